"""Modbus point lists: where each value lies, and how it is encoded."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from nullwatch.adapter.files.points import LARGEST_MB, PointList, Row, own_rows, parse_rows
from nullwatch.adapter.files.table import Table, quote
from nullwatch.adapter.modbus import kepware
from nullwatch.telemetry import InputError

COLUMNS = ("table", "address", "reference", "type", "order", "device", "invalid", "scale_register")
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
    sentinels: bool = True  # whether the extremes of its type mean that too
    scale_register: int | None = None  # the address of a power of ten that multiplies it

    @property
    def width(self) -> int:
        return np.dtype(self.type).itemsize // 2

    @property
    def start(self) -> int:
        """With `end`, the span that one read must hold: the value and its scale register."""
        scale = self.scale_register
        return self.address if scale is None else min(self.address, scale)

    @property
    def end(self) -> int:
        return max(self.address + self.width, (self.scale_register or 0) + 1)


def read_points(
    path: Path, order: str | None = None, device: int = 1
) -> tuple[PointList, list[Point]]:
    """Read a point list or a Kepware export. `order` and `device` fill in for empty cells."""
    table = Table(path, LARGEST_MB)
    exported = kepware.is_export(table)
    rows = kepware.rows(table) if exported else own_rows(table, COLUMNS, ("address", "reference"))
    problems: list[str] = []
    if exported and not order:
        problems.append(
            f"{path}: a Kepware export gives no word order; set 'order' for this source in the "
            'site file: "CDAB" if the device has First Word Low enabled in Kepware, else "ABCD"'
        )
    try:
        listed = parse_rows(table, rows, partial(_point, order=order or "ABCD", device=device))
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(*problems)
    return listed


def _point(row: Row, order: str, device: int) -> Point:
    table, address = _location(row)
    order = row.choice("order", ORDERS, order)
    if table in BIT_TABLES:
        if row["type"].lower() not in ("", "bool"):
            row.complain("type", f"the {table} table holds single bits; leave the type empty")
        kind, order = "uint16", "ABCD"
    else:
        kind = row.choice("type", TYPES, "float32")
    device = row.whole_number("device", LAST_DEVICE, device)
    sentinels = row["invalid"].lower() != "none"
    invalid = row.parse("invalid", partial(_bit_pattern, row, kind), None) if sentinels else None
    scale_register = _scale_register(row, table)
    point = Point(address, table, kind, order, device, invalid, sentinels, scale_register)
    if scale_register is not None and address <= scale_register < address + point.width:
        row.complain("scale_register", "lies within the value itself; check both addresses")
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


def _scale_register(row: Row, table: str) -> int | None:
    """Written as the point's own place is: an address, or a reference."""
    if not row["scale_register"]:
        return None
    if row["reference"]:
        its_table, address = row.parse("scale_register", _reference, (table, LAST_ADDRESS))
    else:
        its_table, address = table, row.whole_number("scale_register", LAST_ADDRESS, LAST_ADDRESS)
    if its_table != table or table in BIT_TABLES:
        row.complain("scale_register", "cannot be read with the value; use one table of registers")
    return address


def _reference(cell: str) -> tuple[str, int]:
    match = re.fullmatch(r"([0134])([0-9]{4,5})", cell)
    if not match or not 1 <= int(match[2]) <= LAST_ADDRESS + 1:
        raise ValueError(
            f"{quote(cell)} is not a reference; write five or six digits, counting from 00001 "
            "(coil), 10001 (discrete), 30001 (input) or 40001 (holding), or use 'address'"
        )
    return TABLES[match[1]], int(match[2]) - 1


def _bit_pattern(row: Row, kind: str, cell: str) -> int:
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
