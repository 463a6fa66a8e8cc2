"""What the reader understood of a file, for the user to check."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

from nullwatch.adapter.files.table import quote

MOST_LISTED = 5  # names in one line of the account


@dataclass(frozen=True, slots=True)
class Account:
    """`notes` say what was left out or changed, and why."""

    form: str
    rows: int
    frames: int
    channels: int
    first: str
    last: str
    period: timedelta | None  # the median step; None for a single frame
    zone: str
    notes: tuple[str, ...]

    def lines(self) -> list[str]:
        every = f", every {spoken(self.period)}" if self.period else ""
        return [
            f"Read {counted(self.rows, 'row')} ({self.form}) as {counted(self.frames, 'frame')} "
            f"of {counted(self.channels, 'channel')}.",
            f"From {self.first} to {self.last}{every}; {self.zone}.",
            *self.notes,
        ]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(quote, names[:MOST_LISTED])) + ", …" * (len(names) > MOST_LISTED)


def spoken(period: timedelta) -> str:
    seconds = period.total_seconds()
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds % size == 0:
            return f"{seconds / size:g} {unit}"
    return f"{seconds:g} s" if seconds >= 1 else f"{seconds * 1000:g} ms"
