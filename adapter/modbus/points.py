"""Modbus point lists: where each value lies, and how it is encoded."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nullwatch.adapter.files.points import PointList, Row, read_point_list
from nullwatch.adapter.files.table import quote

COLUMNS = ("table", "address", "reference", "type", "order", "device", "invalid")
TABLES = {"4": "holding", "3": "input", "0": "coil", "1": "discrete"}  # by a reference's 1st digit
BIT_TABLES = ("coil", "discrete")
TYPES = ("float32", "float64", "int16", "uint16", "int32", "uint32", "int64", "uint64")
ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
LAST_ADDRESS = 65535
LAST_DEVICE = 255


@dataclass(frozen=True, slots=True)
class Point:
    """A value in a device. A bit is held like a `uint16` register that reads 0 or 1."""

    address: int
    table: str = "holding"
    type: str = "float32"
    order: str = "ABCD"
    device: int = 1
    invalid: int | None = None  # the bit pattern that means "no reading"

    @property
    def width(self) -> int:
        return np.dtype(self.type).itemsize // 2

    @property
    def end(self) -> int:
        return self.address + self.width


def read_points(path: Path) -> tuple[PointList, list[Point]]:
    return read_point_list(path, COLUMNS, ("address", "reference"), _point)


def _point(row: Row) -> Point:
    table, address = _location(row)
    order = row.choice("order", ORDERS, "ABCD")
    if table in BIT_TABLES:
        if row["type"].lower() not in ("", "bool"):
            row.complain("type", f"the {table} table holds single bits; leave the type empty")
        kind, order = "uint16", "ABCD"
    else:
        kind = row.choice("type", TYPES, "float32")
    device = row.whole_number("device", LAST_DEVICE, 1)
    invalid = row.parse("invalid", lambda cell: _bit_pattern(row, cell, kind), None)
    point = Point(address, table, kind, order, device, invalid)
    if point.end > LAST_ADDRESS + 1:
        row.complain(
            "address" if row["address"] else "reference",
            f"a {kind} here runs past the last register; check the address and the type",
        )
    return point


def _location(row: Row) -> tuple[str, int]:
    table = row.choice("table", TABLES.values(), "")
    if bool(row["address"]) == bool(row["reference"]):
        row.complain(
            "address",
            f"has {'both an address and' if row['address'] else 'neither an address nor'} a "
            "reference; give one: an address counts from 0, a reference is written as 40001",
        )
    if not row["reference"]:
        return table or "holding", row.whole_number("address", LAST_ADDRESS, 0)
    implied, address = row.parse("reference", _reference, (table or "holding", 0))
    if table and table != implied:
        row.complain("table", f"the reference lies in the {implied} table; leave this cell empty")
    return implied, address


def _reference(cell: str) -> tuple[str, int]:
    match = re.fullmatch(r"([0134])([0-9]{4,5})", cell)
    if not match or not 1 <= int(match[2]) <= LAST_ADDRESS + 1:
        raise ValueError(
            f"{quote(cell)} is not a reference; write five or six digits, counting from 00001 "
            "(coil), 10001 (discrete), 30001 (input) or 40001 (holding), or use 'address'"
        )
    return TABLES[match[1]], int(match[2]) - 1


def _bit_pattern(row: Row, cell: str, kind: str) -> int:
    """Manuals give the marker as a number (-32768) or as its bits (0x8000, 32768)."""
    dtype = np.dtype(kind)
    patterns = 1 << 8 * dtype.itemsize
    if re.fullmatch(r"0x[0-9a-f]+", cell, re.IGNORECASE):
        if (pattern := int(cell, 16)) < patterns:
            return pattern
    elif dtype.kind == "f":
        with np.errstate(over="ignore"):
            marker = np.array(row.table.number(cell), dtype)
        if np.isfinite(marker) or cell.lstrip("+-").isalpha():
            return int(marker.view(f"u{dtype.itemsize}"))
    elif re.fullmatch(r"[-+]?[0-9]{1,20}", cell) and -patterns // 2 <= int(cell) < patterns:
        return int(cell) % patterns
    raise ValueError(f"{quote(cell)} does not fit a {kind}; give the raw value, before scaling")
