"""What the point lists of all protocols share: names, units, scaling and error reports."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import TypeVar

import numpy as np

from nullwatch.adapter.files.table import Table, quote
from nullwatch.telemetry import Channel, Floats, InputError
from nullwatch.telemetry.errors import suggest

COMMON_COLUMNS = ("name", "unit", "scale", "offset", "area")
LARGEST_MB = 50  # some hundreds of thousands of points
NEAR_MISS = 0.65  # likeness of two headings: 'scaling' is 0.67 like 'scale'

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e]")

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class _AreaChannel(Channel):
    area: str = ""


def area_of(channel: Channel) -> str:
    """The area that its point list puts a channel in; empty for none."""
    return channel.area if isinstance(channel, _AreaChannel) else ""


@dataclass(frozen=True, slots=True)
class Row:
    """One line of a point list. A wrong cell is reported and read as its default."""

    table: Table
    line: int
    cells: dict[str, str]
    headings: Mapping[str, str] = field(default_factory=dict)  # another tool's names for columns

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")

    def complain(self, column: str, problem: str) -> None:
        self.table.complain(self.line, problem, self.headings.get(column, column))

    def parse(self, column: str, parser: Callable[[str], T], default: T) -> T:
        try:
            return parser(self[column]) if self[column] else default
        except ValueError as error:
            self.complain(column, str(error))
            return default

    def choice(self, column: str, choices: Collection[str], default: str) -> str:
        def parser(cell: str) -> str:
            known = {choice.lower(): choice for choice in choices}
            if cell.lower() not in known:
                raise ValueError(f"{quote(cell)} is not known; use one of: {', '.join(choices)}")
            return known[cell.lower()]

        return self.parse(column, parser, default)

    def whole_number(self, column: str, highest: int, default: int) -> int:
        def parser(cell: str) -> int:
            try:
                # A column with empty cells comes out of many tools as floats.
                number = int(cell.removesuffix(".0"), 16 if cell.lower().startswith("0x") else 10)
            except ValueError:
                number = -1
            if not 0 <= number <= highest:
                raise ValueError(f"{quote(cell)} does not fit; give a whole number, 0 to {highest}")
            return number

        return self.parse(column, parser, default)

    def number(self, column: str, default: float) -> float:
        def parser(cell: str) -> float:
            if not math.isfinite(number := self.table.number(cell)):
                raise ValueError(f"{quote(cell)} is not finite; give an ordinary number")
            return number

        return self.parse(column, parser, default)


class PointList:
    """A source's channels, and the scaling of their raw values."""

    def __init__(self, path: Path, rows: Sequence[Row]) -> None:
        self.path = path
        self.channels = tuple(map(_channel, rows))
        self._lines = [row.line for row in rows]
        self._scales = np.array([row.number("scale", 1) for row in rows], np.float64)
        self._offsets = np.array([row.number("offset", 0) for row in rows], np.float64)
        for index in np.flatnonzero(self._scales == 0).tolist():
            rows[index].complain("scale", "0 would erase the reading; leave it empty for 1")

    def scaled(self, raw: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            return raw * self._scales + self._offsets

    def place(self, index: int) -> str:
        """Where a point was written, to begin a message about it."""
        return f"{self.path}, line {self._lines[index]}, point {quote(self.channels[index].name)}"


def read_point_list(
    path: Path, columns: Sequence[str], locators: Sequence[str], parse: Callable[[Row], T]
) -> tuple[PointList, list[T]]:
    """Read a list whose protocol adds `columns`, and needs one of the `locators` among them."""
    table = Table(path, LARGEST_MB)
    return parse_rows(table, own_rows(table, columns, locators), parse)


def own_rows(table: Table, columns: Sequence[str], locators: Sequence[str]) -> Iterable[Row]:
    """The rows of a list in nullwatch's own columns."""
    header = [name.lower() for name in table.header]
    _check_header(table, header, [*COMMON_COLUMNS, *columns], locators)
    return (Row(table, n, dict(zip(header, cells, strict=False))) for n, cells in table.rows())


def parse_rows(
    table: Table, rows: Iterable[Row], parse: Callable[[Row], T]
) -> tuple[PointList, list[T]]:
    """Check the names, parse each row, and raise all of the table's problems."""
    named, parsed = [], []
    for row in _named_rows(rows):
        named.append(row)
        parsed.append(parse(row))
    points = PointList(table.path, named)
    table.raise_problems()
    if not named:
        raise InputError(f"{table.path}: lists no points; add a row for each one below the header")
    return points, parsed


def _channel(row: Row) -> Channel:
    name, unit, area = row["name"], row["unit"], row["area"]
    if _CONTROL.search(area):
        row.complain("area", f"{quote(area)} holds a control character; remove it")
    return _AreaChannel(name, unit, area) if area else Channel(name, unit)


def _check_header(
    table: Table, header: list[str], known: list[str], locators: Sequence[str]
) -> None:
    line = table.header_line
    for index, name in enumerate(header):
        # A near miss is a slip that would lose a setting. Any other column is the user's own.
        if name not in known and _resembles(name, known):
            table.complain(line, f"unknown column; {suggest(name, known)}", table.header[index])
        elif name in known and name in header[:index]:
            table.complain(line, "this column appears twice; remove one", name)
    missing = [needed for needed in (["name"], locators) if not set(needed) & set(header)]
    for needed in missing:
        table.complain(line, f"no column {' or '.join(map(repr, needed))}; add it to the header")
    if missing:
        table.raise_problems()  # each row would only repeat it


def _resembles(name: str, known: list[str]) -> bool:
    words = re.findall(r"[a-z]+", name)
    return bool(get_close_matches(name, known, cutoff=NEAR_MISS) or {*words} & {*known})


def _named_rows(rows: Iterable[Row]) -> Iterable[Row]:
    first_lines: dict[str, int] = {}
    for row in rows:
        table, line, name = row.table, row.line, row["name"]
        if row[""]:
            table.complain(line, f"{quote(row[''])} has no column name above it; add one")
        if not name:
            row.complain("name", "is empty; give the point a name")
        elif _CONTROL.search(name):
            row.complain("name", f"{quote(name)} holds a control character; remove it")
        elif (first := first_lines.setdefault(name, line)) != line:
            row.complain("name", f"{quote(name)} is also on line {first}; rename one of them")
        yield row
