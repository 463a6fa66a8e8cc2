"""Kepware's tag export, turned into the rows of a point list."""

import re
from collections.abc import Iterator

from nullwatch.adapter.files.points import Row
from nullwatch.adapter.files.table import Table, quote

TYPES = {
    "boolean": "bool",
    "short": "int16",
    "word": "uint16",
    "long": "int32",
    "dword": "uint32",
    "llong": "int64",
    "qword": "uint64",
    "float": "float32",
    "double": "float64",
}
RANGE_COLUMNS = ("raw low", "raw high", "scaled low", "scaled high")
HEADINGS = {"name": "tag name", "reference": "address", "type": "data type", "scale": "scaling"}


def is_export(table: Table) -> bool:
    return {"tag name", "address", "data type"} <= {name.lower() for name in table.header}


def rows(table: Table) -> Iterator[Row]:
    """The usable tags. Each of the others gets a complaint."""
    header = [name.lower() for name in table.header]
    for line, cells in table.rows():
        tag = Row(table, line, dict(zip(header, cells, strict=False)))
        if tag["tag name"].startswith(";") or not _usable(tag):  # Kepware's comment mark
            continue
        scale, offset = _scaling(tag)
        sign = -1 if tag.choice("negate value", ("0", "1"), "0") == "1" else 1
        point = {
            "name": tag["tag name"],
            "reference": tag["address"],
            "type": TYPES[tag["data type"].lower()],
            "unit": tag["eng units"],
            "scale": f"{sign * scale:.17e}",  # exact, and never like a thousands separator
            "offset": f"{sign * offset:.17e}",
        }
        yield Row(table, line, point, HEADINGS)


def _usable(tag: Row) -> bool:
    address, kind = tag["address"], tag["data type"]
    if not re.fullmatch(r"[0134][0-9]{4,5}", address):
        column = "address"
        problem = (
            f"{quote(address)} is not five or six digits, as 40001 or 000001 "
            "(bits of registers, arrays and strings cannot be read)"
        )
    elif kind.lower() not in TYPES:
        column, problem = "data type", f"{quote(kind)} is not one of: {', '.join(TYPES)}"
    elif (kind.lower() == "boolean") != (address[0] in "01"):
        column, problem = "data type", f"a {quote(kind)} cannot lie at {address}"
    else:
        return True
    tag.complain(column, f"tag {quote(tag['tag name'])}: {problem}; change it or remove the row")
    return False


def _scaling(tag: Row) -> tuple[float, float]:
    if tag.choice("scaling", ("None", "Linear"), "None") == "None":
        return 1, 0
    raw_low, raw_high, low, high = (tag.number(column, 0) for column in RANGE_COLUMNS)
    if raw_low == raw_high or low == high or not all(tag[column] for column in RANGE_COLUMNS):
        tag.complain("scaling", "a range is empty; give a raw and a scaled low and high")
        return 1, 0
    scale = (high - low) / (raw_high - raw_low)
    return scale, low - scale * raw_low
