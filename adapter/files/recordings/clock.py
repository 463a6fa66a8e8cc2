"""Cells as times, in nanoseconds."""

import re
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from functools import lru_cache

from nullwatch.adapter.files.recordings.numbers import CellError, Numbers

SECOND = 10**9
HOUR = 3600 * SECOND
DAY = 24 * HOUR
TIME_LIMIT = 2**63 - 2 * DAY  # an int64, less room for any zone: the years 1678 to 2261
EARLIEST_EPOCH = 3e8  # seconds, in 1979: a smaller number counts from the recording's start
SERIAL_DAYS = (25569, 73051)  # 1970 and 2100, as a spreadsheet counts days

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "est": -5, "edt": -4}
_ZONE_HOURS |= {"cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_STEPS = {"ns": 1, "us": 10**3, "µs": 10**3, "ms": 10**6, "min": 60 * SECOND, "h": HOUR}
_STEPS |= {"minute": 60 * SECOND, "minutes": 60 * SECOND, "hour": HOUR, "hours": HOUR}
_STEPS |= dict.fromkeys(("s", "sec", "seconds", "elapsed"), SECOND)
_NAME = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_DATE = (
    rf"\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d{{1,4}}[-/. ]{{0,2}}{_NAME}[-/., ]{{0,2}}\d{{2,4}}"
    rf"|{_NAME}\.? \d\d?,? \d{{4}}"
)
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.?m\.?)?"
_ZONE = rf" ?({'|'.join(_ZONE_HOURS)})? ?(?:([-+])(\d\d?):?(\d\d)?)?"
_MOMENT = re.compile(rf"(?:[a-z]{{3,9}},? )??({_DATE})(?:(?:[T_:]|,? +){_CLOCK}{_ZONE})?", re.I)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[T ]?([0-2]\d):?(\d\d)?:?(\d\d(?:\.\d+)?)?(Z?))?"
)
_TIME_OF_DAY = re.compile(_CLOCK + _ZONE, re.I)
_PARTS = re.compile(r"\d+|[a-z]+")


def _match(cell: str) -> re.Match[str] | None:
    cell = cell.strip().replace("\u202f", " ")
    if (match := _MOMENT.fullmatch(cell)) or not (compact := _COMPACT.fullmatch(cell)):
        return match
    spelled = "{}-{}-{} {}:{}:{}".format(*compact.groups("00"))
    return _MOMENT.fullmatch(spelled + (compact[7] or ""))


def is_date(cell: str) -> bool:
    return _match(cell) is not None


def is_time_of_day(cell: str) -> bool:
    return _TIME_OF_DAY.fullmatch(cell.strip()) is not None


class Calendar:
    """Reads dates. A time that names no zone is left as the wall clock showed it."""

    elapsed = False

    def __init__(self, order: str | None, cells: Iterable[str]) -> None:
        self._order = order or _shown_order(cells)

    def read(self, cell: str) -> tuple[int, bool] | None:
        """The time and whether it is a wall clock's; None for a cell that holds no time."""
        if not (match := _match(cell)):
            return None
        day, hour, minute, second, fraction, half, zone, sign, ahead, part = match.groups("")
        hours, minutes, seconds = int(hour or 0), int(minute or 0), int(second or 0)
        if hours > (12 if half else 24) or minutes > 59 or seconds > 60:
            raise CellError(cell, "is not a time of day; correct it")
        if half:
            hours = hours % 12 + 12 * (half in "pP")
        if zone:
            hours -= _ZONE_HOURS[zone.lower()]
        if sign:
            minutes -= int(sign + "1") * (int(ahead) * 60 + int(part or 0))
        time = _midnight(day, self._order) + (hours * 3600 + minutes * 60 + seconds) * SECOND
        return _in_range(cell, time + int(fraction[:9].ljust(9, "0"))), not (zone or sign)


class Stopwatch:
    """Reads numbers: since 1970 in seconds to nanoseconds, since the start, or days in Excel."""

    def __init__(self, first: float, heading: str, numbers: Numbers) -> None:
        self._numbers = numbers
        words = re.findall(r"[a-zµ]+", heading.lower())
        dated = any(word.startswith("dat") or word == "timestamp" for word in words)
        timed = any(word in _STEPS for word in words)
        self._serial = not timed and SERIAL_DAYS[0] < first < SERIAL_DAYS[1]
        if self._serial and not dated:
            raise CellError(
                str(first), "may count seconds or Excel's days; head it 'time [s]' or 'date'"
            )
        epochs = [n for n in (1, 10**3, 10**6, SECOND) if first * n >= EARLIEST_EPOCH * SECOND]
        self.elapsed = not (epochs or self._serial)
        named = next((_STEPS[word] for word in words if word in _STEPS), SECOND)
        self._step = epochs[0] if epochs else named

    def read(self, cell: str) -> tuple[int, bool] | None:
        """The time and whether it is a wall clock's; None for a cell that holds no time."""
        if (plain := self._numbers.plain(cell)) is None:
            return None
        _in_range(cell, float(plain) * (DAY / 2 if self._serial else self._step))
        if self._serial:
            time = round((Decimal(plain) - SERIAL_DAYS[0]) * DAY / 10**6) * 10**6
            return _in_range(cell, time), True
        return round(Decimal(plain) * self._step), False


def _in_range(cell: str, time: float) -> int:
    if abs(time) >= TIME_LIMIT:
        raise CellError(cell, "is out of range; give seconds, or a date in 1678 to 2261")
    return int(time)


def _own_order(day: str) -> str | None:
    """The order that this date has by its spelling alone."""
    first, second, _ = _PARTS.findall(day.lower())
    if first.isalpha():
        return "mdy"
    if len(first) > 2:
        return "ymd"
    return "dmy" if second.isalpha() else None


def _shown_order(cells: Iterable[str]) -> str | None:
    """A number over 12 shows which is the day. Dots are used only with the day first."""
    dotted = False
    for match in filter(None, map(_match, cells)):
        if _own_order(match[1]):
            return None
        first, second, year = _PARTS.findall(match[1])
        dotted = "." in match[1]
        if int(first) <= 12 < int(second):
            return "mdy"
        if int(first) > 12 and len(year) > 2:  # 26/01/05 may begin with the year
            return "dmy"
    return "dmy" if dotted else None


@lru_cache(maxsize=4096)
def _midnight(day: str, order: str | None) -> int:
    if not (order := _own_order(day) or order):
        raise CellError(day, "may have the day or the month first; give --date-order dmy or mdy")
    parts = dict(zip(order, _PARTS.findall(day.lower()), strict=True))
    try:
        year, month = int(parts["y"]), parts["m"]
        year += (2000 if year < 70 else 1900) * (len(parts["y"]) <= 2)
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return (date(year, number, int(parts["d"])) - date(1970, 1, 1)).days * DAY
    except ValueError:
        raise CellError(day, f"is no date in the order {order}; check --date-order") from None
