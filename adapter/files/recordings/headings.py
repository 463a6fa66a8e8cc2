"""Names and units, from one row of headings or several."""

import re
from collections import Counter
from collections.abc import Sequence

from nullwatch.adapter.files.recordings.clock import is_date
from nullwatch.telemetry import Channel

FORMULA_STARTS = ("=", "+", "-", "@", "'")  # an apostrophe before these keeps them text in Excel
MERGED_FILL = 0.5  # a row with fewer names is a title, or names groups of columns
TIME_WORD = re.compile(r"time|dat[eu]|zeit|fecha|epoch|elapsed|^(t|ts|utc|sec|seconds)$", re.I)

_UNIT = re.compile(
    r"[kmg]?(w|wh|var|varh|va|v|a|hz|ohm)(rms)?|amps?|volts?|p\.?u\.?|deg(rees?)?|°[cf]?|rad|%|-"
    r"|hz/s|m/s|ms|s|sec",
    re.I,
)
_BRACKETS = re.compile(r"(.*\S)(\s*)(?:\[([^\[\]]*)\]|\(([^()]*)\))")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e]+")
_PLAIN_UNITS = {"-": "", "°": "deg", "deg": "deg", "degree": "deg", "degrees": "deg"}


def as_text(cell: str) -> str:
    """The cell as a spreadsheet must see it, so as not to run it as a formula."""
    return "'" + cell if cell.startswith((*FORMULA_STARTS, "\t", "\r")) else cell


def heading_of(channel: Channel) -> str:
    """The heading that is read back as this channel."""
    if channel.unit or _split(channel.name).name != channel.name:
        return as_text(f"{channel.name} [{channel.unit}]")
    return as_text(channel.name)


def tidy(cell: str) -> str:
    """A name on one line, without the apostrophe that kept it text."""
    name = " ".join(filter(None, map(str.strip, _CONTROL.split(cell))))
    return name.removeprefix("'") if name[1:].startswith(FORMULA_STARTS) else name


def channels_of(headings: Sequence[str], units: Sequence[str]) -> list[Channel]:
    """Brackets give the unit, and stay in the name only where they alone tell two apart."""
    split = [_split(heading) for heading in headings]
    counts = Counter(channel.name for channel in split)
    return [
        Channel(heading if counts[own.name] > 1 else own.name, own.unit or _plain_unit(unit))
        for heading, own, unit in zip(headings, split, units, strict=True)
    ]


def read_header(rows: list[list[str]], time: int, used: list[int]) -> tuple[list[str], list[str]]:
    """Each column's heading and unit. `used` are the columns, besides the time, that hold data."""
    rows = [[tidy(cell) for cell in row] for row in rows]
    rows = [row for row in rows if any(row[i] for i in used) and not _is_remark(row, used)] or rows
    unit_rows = [row for row in rows[1:] if _holds_units(row, time, used)]
    units = max(unit_rows, key=lambda row: _known_units(row, used), default=[""] * len(rows[0]))
    rows = [row for row in rows if row is not units]
    timed = (row for row in rows if _is_time(row[time]) and _fill(row, used) >= MERGED_FILL)
    main = next(timed, max(rows, key=lambda row: _fill(row, used)))
    at = rows.index(main)
    headings = _spread(main, time) if rows[at + 1 :] else main
    for index in [*range(at + 1, len(rows)), *reversed(range(at))]:
        pair = (headings, rows[index]) if index > at else (_spread(rows[index], time), headings)
        joined = [" ".join(parts).strip() for parts in zip(*pair, strict=True)]
        if len({joined[i] for i in used}) > len({headings[i] for i in used}):
            headings = [*joined[:time], headings[time], *joined[time + 1 :]]
    return [name if any(row[i] for row in rows) else "" for i, name in enumerate(headings)], units


def _split(heading: str) -> Channel:
    """Feeder (north) and Tag[3] are names; P (MW) and Flow [t/h] have units."""
    if match := _BRACKETS.fullmatch(heading):
        name, space, square, curved = match.groups()
        if _UNIT.fullmatch(square or curved or "") or (space and square is not None):
            return Channel(name, _plain_unit(square or curved or ""))
    return Channel(heading)


def _plain_unit(cell: str) -> str:
    unit = cell[1:-1] if cell[:1] + cell[-1:] in ("[]", "()") else cell
    return _PLAIN_UNITS.get(unit.lower(), unit)


def _is_time(heading: str) -> bool:
    return TIME_WORD.search(heading) is not None


def _is_remark(row: list[str], used: list[int]) -> bool:
    return row[0].startswith("# ") or any(is_date(row[i]) and not row[i].isdigit() for i in used)


def _fill(row: list[str], used: list[int]) -> float:
    return sum(bool(row[i]) for i in used) / max(len(used), 1)


def _known_units(row: list[str], used: list[int]) -> int:
    return sum(bool(_UNIT.fullmatch(row[i]) or row[i].startswith(("[", "("))) for i in used)


def _holds_units(row: list[str], time: int, used: list[int]) -> bool:
    most = 2 * _known_units(row, used) >= sum(bool(row[i]) for i in used)
    names_time = _is_time(row[time]) and not _UNIT.fullmatch(row[time])
    return "unit" in row[time].lower() or (most and not names_time)


def _spread(row: list[str], time: int) -> list[str]:
    """A merged cell is saved in its first column only."""
    spread = row.copy()
    for i in range(time + 2, len(row)):
        spread[i] = row[i] or spread[i - 1]
    return spread
