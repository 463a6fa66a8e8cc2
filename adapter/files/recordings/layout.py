"""Where a file's header ends, and which columns hold the times, the tags and the values."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from nullwatch.adapter.files.recordings.clock import is_date, is_time_of_day
from nullwatch.adapter.files.recordings.headings import TIME_WORD, read_header, tidy
from nullwatch.adapter.files.recordings.numbers import is_number
from nullwatch.adapter.files.recordings.options import ReadOptions
from nullwatch.adapter.files.recordings.sheets import TEXT_CELLS, Sheet, check_width
from nullwatch.adapter.files.recordings.text import SAMPLE_ROWS, Row
from nullwatch.adapter.files.table import quote
from nullwatch.telemetry import InputError
from nullwatch.telemetry.errors import suggest

LEADING_COLUMNS = 12  # where dates are looked for, besides the last column

_TAG = re.compile(r"(tag|point|channel|signal|item|sensor|variable)[ _]?(name|id|path)?|name", re.I)
_VALUE = re.compile(r"_?(value|val|reading|wert|valeur|valor)( ?[\[(].*)?", re.I)
_HOUR = re.compile(r"(hour|hr|he)([ _]?(end|ending|beginning))?", re.I)

Cells = list[str]


@dataclass(frozen=True, slots=True)
class Layout:
    """Columns count from 0. A long file has a `tag` column and one column of `values`."""

    first_line: int
    headings: Cells
    units: Cells
    named: int  # columns up to the last heading
    dated: bool
    time: int
    time_of_day: int | None
    values: list[int]
    tag: int | None = None

    def time_cell(self, cells: Cells) -> str:
        """The time as one text, though the date and the hour may have a column each."""
        day = cells[self.time] if self.time < len(cells) else ""
        if self.time_of_day is None or self.time_of_day >= len(cells):
            return day
        hour = cells[self.time_of_day].strip()
        day = re.sub(r"[ T]00:00[:.0]*$", "", day.strip())
        return f"{day} {hour}:00" if hour.isdigit() else f"{day} {hour}"

    def column(self, pattern: str) -> int | None:
        """The first column whose heading is like this."""
        return next(
            (i for i, h in enumerate(self.headings) if re.fullmatch(pattern, h, re.I)), None
        )


def find_layout(path: Path, sheet: Sheet, options: ReadOptions) -> Layout:
    """Judged from the top of the file."""
    lines, rows = _sample(path, sheet)
    time, dated = _time_column(path, rows, options.time_column)
    timed = [(is_date if dated else is_number)(row[time]) for row in rows]
    start = _first_frame(rows, timed, time)
    if timed[0] and any(map(is_number, rows[0][time + 1 :])):
        raise InputError(
            f"{path}, line {lines[0]}: this row holds values; put a row of column names above it"
        )
    if start is None:
        raise InputError(
            f"{path}: holds no frames; below the header, each row needs a time, as "
            "2026-01-05 14:30:00 or in seconds, and values; --time-column names the column of times"
        )
    body = [row for row, has_time in zip(rows[start:], timed[start:], strict=True) if has_time]
    others = [i for i in range(len(rows[0])) if i != time]
    used = [i for i in others if rows[start - 1][i] or any(row[i] for row in body)]
    headings, units = read_header(rows[:start], time, used)
    hour = _hour_column(body, headings, time) if dated else None
    values = [i for i in others if i != hour]
    named = max(i for i, heading in enumerate(headings) if heading or i == time) + 1
    wide = Layout(lines[start], headings, units, named, dated, time, hour, values)
    return _long_if_tagged(path, wide, body, options)


def _sample(path: Path, sheet: Sheet) -> tuple[list[int], list[Cells]]:
    sample: list[Row] = []
    width = 0
    for line, cells in islice((row for row in sheet.rows() if any(row[1])), SAMPLE_ROWS):
        check_width(path, width := max(width, len(cells)))
        sample.append((line, [cell.strip() for cell in cells]))
        if len(sample) * width > TEXT_CELLS:
            break
    if width < 2:
        raise InputError(
            f"{path}: holds no frames; give a header and rows of a time and values, "
            "separated by commas, semicolons or tabs"
        )
    return [line for line, _ in sample], [row + [""] * (width - len(row)) for _, row in sample]


def _time_column(path: Path, rows: list[Cells], name: str | None) -> tuple[int, bool]:
    def dated(i: int) -> bool:
        dates = sum(is_date(row[i]) for row in rows)
        return dates > sum(is_number(row[i]) and not is_date(row[i]) for row in rows)

    if name is not None:
        for row in rows:
            if name.casefold() in (names := [tidy(cell).casefold() for cell in row]):
                return (index := names.index(name.casefold())), dated(index)
        raise InputError(f"--time-column: {path} has no column {quote(name)}; check its header")
    width = len(rows[0])
    leading = [*range(min(width, LEADING_COLUMNS)), width - 1]
    counted = [i for i in leading if any(is_number(row[i]) for row in rows)]
    named = [i for i in leading if any(TIME_WORD.search(row[i]) for row in rows if row[1])]
    for index in filter(dated, leading):
        # An energy counter can pass through 20260105 too.
        if index == 0 or index in named or not is_number(rows[len(rows) // 2][index]):
            return index, True
    return next((i for i in named if i in counted or i == 0), 0), False


def _first_frame(rows: list[Cells], timed: list[bool], time: int) -> int | None:
    """A title may hold a date too, but then the widest row of names is still to come."""
    frames = [n for n in range(1, len(rows)) if timed[n]]
    valued = (n for n in frames if any(map(is_number, rows[n][:time] + rows[n][time + 1 :])))
    above = [n for n in range(next(valued, len(rows))) if not timed[n]]
    header = max(above, key=lambda n: sum(map(bool, rows[n])), default=0)
    return next((n for n in frames if n > header), None)


def _mostly(test: Callable[[str], bool], body: list[Cells], column: int) -> bool:
    cells = [row[column] for row in body if row[column]]
    return 2 * sum(map(test, cells)) > len(cells)


def _hour_column(body: list[Cells], headings: Cells, time: int) -> int | None:
    if any(re.search(r"[1-9]\d?:\d\d|:0?[1-9]", row[time]) for row in body):
        return None
    beside = [i for i in (time + 1, time - 1) if 0 <= i < len(headings)]
    hours = (i for i in beside if _mostly(is_time_of_day, body, i) or _HOUR.fullmatch(headings[i]))
    return next(hours, None)


def _long_if_tagged(path: Path, wide: Layout, body: list[Cells], options: ReadOptions) -> Layout:
    names = wide.headings
    numeric = [i for i in wide.values if any(is_number(row[i]) for row in body)]
    texts = [i for i in sorted({*wide.values} - {*numeric}) if _mostly(_is_label, body, i)]
    tags = [i for i in wide.values if _TAG.fullmatch(names[i])]
    values = [i for i in wide.values if _VALUE.fullmatch(names[i])]
    times = len({wide.time_cell(row) for row in body})
    sharing = [i for i in texts if len({(wide.time_cell(r), r[i]) for r in body}) >= 1.5 * times]
    varied = [i for i in tags if i in texts and len({row[i] for row in body}) > 1]
    if not (options.tag_column or options.value_column or (tags and values) or sharing or varied):
        return wide
    sharing = [i for i in sharing if wide.column("units?") != i]
    tag = _choose(path, "--tag-column", options.tag_column, names, tags or sharing or texts)
    rest = [i for i in values or numeric if i != tag]
    value = _choose(path, "--value-column", options.value_column, names, rest)
    return replace(wide, tag=tag, values=[value])


def _is_label(cell: str) -> bool:
    return not is_date(cell)


def _choose(path: Path, option: str, name: str | None, names: Cells, likely: Sequence[int]) -> int:
    if name is not None:
        if name.casefold() not in (folded := [heading.casefold() for heading in names]):
            raise InputError(
                f"{option}: {path} has no column {quote(name)}; {suggest(name, names)}"
            )
        return folded.index(name.casefold())
    if len(likely) != 1:
        choices = ", ".join(
            quote(names[i]) for i in (likely or range(len(names)))[:LEADING_COLUMNS]
        )
        raise InputError(f"{path}: has a row for each value; give {option} with one of: {choices}")
    return likely[0]
