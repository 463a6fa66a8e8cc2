"""What a user can say about a file that does not say it itself."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from re import fullmatch
from typing import Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from nullwatch.adapter.files.table import quote
from nullwatch.telemetry import InputError
from nullwatch.telemetry.settings import parse_duration

CHOICES = {"date_order": ("dmy", "mdy", "ymd"), "decimal": ("point", "comma")}


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """Each field settles one ambiguity. None leaves it to the file."""

    sheet: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time_column: str | None = None
    tag_column: str | None = None
    value_column: str | None = None
    timezone: tzinfo | None = None
    align: timedelta | None = None

    @classmethod
    def parse(cls, typed: Mapping[str, str | None]) -> Self:
        """From the command line's words, by field name."""
        words = {name: word for name, word in typed.items() if word is not None}
        problems = []
        for name, choices in CHOICES.items():
            if name in words:
                words[name] = words[name].lower()
                if words[name] not in choices:
                    problems.append(f"--{name.replace('_', '-')}: use one of: {', '.join(choices)}")
        if not _is_encoding(words.get("encoding", "utf-8")):
            problems.append(f"--encoding: {quote(words['encoding'])} is not known; try cp1251")
        zone = align = None
        if "timezone" in words and not (zone := _zone(name := words.pop("timezone"))):
            problems.append(f"--timezone: {quote(name)} is not known; write Europe/Rome or +01:00")
        try:
            if "align" in words and not (align := parse_duration(words.pop("align"))):
                problems.append("--align: give more than zero")
        except ValueError as error:
            problems.append(f"--align: {error}")
        if problems:
            raise InputError(*problems)
        return cls(**words, timezone=zone, align=align)


def _is_encoding(name: str) -> bool:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return True


def _zone(name: str) -> tzinfo | None:
    with suppress(ZoneInfoNotFoundError, ValueError, OSError):
        if offset := fullmatch(r"(?i)(?:UTC)?([-+])(\d\d?)(?::?(\d\d))?", name):
            shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(-shift if offset[1] == "-" else shift)
        return ZoneInfo("UTC" if name.upper() == "UTC" else name)
    return None
