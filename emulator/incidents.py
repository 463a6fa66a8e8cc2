"""What can be scheduled, attacks and honest events alike, and its text form."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from nullwatch.telemetry import InputError
from nullwatch.telemetry.errors import suggest

LONGEST_HISTORY = 20_000  # frames that an attacker may record: they are held in memory
LARGEST_SIZE = 1e6  # past any real meter's range, and still far inside a float32


class IncidentKind(StrEnum):
    """Seven attacks, then three honest events."""

    PSEUDO_NULL = "pseudo-null"
    CLASSIC = "classic"
    BLIND = "blind"
    BIAS = "bias"
    RAMP = "ramp"
    REPLAY = "replay"
    FREEZE = "freeze"
    OUTAGE = "outage"
    REDISPATCH = "redispatch"
    DROPOUT = "dropout"

    @property
    def is_attack(self) -> bool:
        return self not in (IncidentKind.OUTAGE, IncidentKind.REDISPATCH, IncidentKind.DROPOUT)


_OPTIONS = {
    IncidentKind.PSEUDO_NULL: ("shift", "tau", "jitter"),
    IncidentKind.CLASSIC: ("bus", "size"),
    IncidentKind.BLIND: ("size", "history"),
    IncidentKind.BIAS: ("channel", "size"),
    IncidentKind.RAMP: ("channel", "size"),
    IncidentKind.REPLAY: ("channel", "history"),
    IncidentKind.FREEZE: ("channel",),
    IncidentKind.OUTAGE: ("branch",),
    IncidentKind.REDISPATCH: ("bus", "size"),
    IncidentKind.DROPOUT: ("channel", "share"),
}
_RANGES = {
    "shift": (0, 1),
    "tau": (0, math.inf),
    "jitter": (0, 10),
    "size": (-LARGEST_SIZE, LARGEST_SIZE),
    "share": (0, 1),
    "history": (1, LONGEST_HISTORY),
}
# The fewest earlier frames that an attack can be built from.
_NEEDS_HISTORY = {IncidentKind.BLIND: 10, IncidentKind.REPLAY: 1, IncidentKind.FREEZE: 1}
_FORM = re.compile(r"\s*([^@\s]+)\s*@\s*(\d{1,12})\s*(?:\+\s*(\d{1,12})\s*)?(?::(.*))?")


@dataclass(frozen=True, slots=True)
class Incident:
    """An attack or event from frame `start`. An option left out takes its kind's default."""

    kind: IncidentKind
    start: int
    frames: int | None = None  # None: for good
    channel: str | None = None
    bus: str | None = None
    branch: str | None = None
    size: float | None = None  # in the channel's unit
    shift: float | None = None  # as a share of the length of the vector of bus angles
    tau: float | None = None  # p.u. a radian
    jitter: float | None = None  # as a share of the shift
    share: float | None = None  # of the channels
    history: int | None = None  # frames

    def __post_init__(self) -> None:
        if problems := [*self._timing_problems(), *self._option_problems()]:
            raise InputError(*(f"{self}: {problem}" for problem in problems))

    def __str__(self) -> str:
        return f"{self.kind}@{self.start}" + ("" if self.frames is None else f"+{self.frames}")

    @property
    def stop(self) -> float:
        """The first frame after it."""
        return math.inf if self.frames is None else self.start + self.frames

    def covers(self, frame: int) -> bool:
        return self.start <= frame < self.stop

    def _timing_problems(self) -> Iterator[str]:
        needed = _NEEDS_HISTORY.get(self.kind, 0)
        earliest = max(needed, self.history or 0)
        if self.start < earliest:
            reason = "it is built from earlier frames" if earliest else "frames count from 0"
            yield f"{reason}; start it at frame {earliest} or later"
        if self.history is not None and 0 < self.history < needed:
            yield f"history is too short to learn from; give {needed} frames or more"
        if self.frames is not None and self.frames < 1:
            yield "it lasts no time; give a length of 1 frame or more"
        if self.frames is None and self.kind == IncidentKind.RAMP:
            yield f"a ramp needs a length, as {self}+600"

    def _option_problems(self) -> Iterator[str]:
        for key in ("channel", "bus", "branch", *_RANGES):
            if (value := getattr(self, key)) is None:
                continue
            if key not in _OPTIONS[self.kind]:
                yield f"{key} does not apply; use {' or '.join(_OPTIONS[self.kind])}"
            elif key in _RANGES and not _RANGES[key][0] <= value <= _RANGES[key][1]:
                low, high = _RANGES[key]
                yield f"{key}={value:g} is out of range; give a value from {low:g} to {high:g}"
        if self.channel is not None and self.share is not None:
            yield "give channel or share, not both"


def parse_incident(text: str) -> Incident:
    """Read KIND@START[+FRAMES][:KEY=VALUE,…], as "bias@900+120:channel=Line1-2.P,size=5"."""
    if not (match := _FORM.fullmatch(text)):
        raise InputError(
            f"{text!r} is not an incident; write KIND@START+FRAMES, as pseudo-null@900+120, "
            "with any options after a colon, as bias@900+120:channel=Line1-2.P,size=5"
        )
    name, start, frames, options = match.groups()
    kinds = {kind.value: kind for kind in IncidentKind}
    if (kind := kinds.get(name.lower())) is None:
        raise InputError(f"{text!r}: {name!r} is not a kind of incident; {suggest(name, kinds)}")
    length = int(frames) if frames else None
    return Incident(kind, int(start), length, **_parse_options(text, kind, options))


def _parse_options(text: str, kind: IncidentKind, options: str | None) -> dict[str, Any]:
    values: dict[str, Any] = {}
    problems = []
    for option in filter(str.strip, (options or "").split(",")):
        key, _, value = (part.strip() for part in option.partition("="))
        if key not in _OPTIONS[kind]:
            problems.append(f"{kind} has no option {key!r}; {suggest(key, _OPTIONS[kind])}")
        elif key in values:
            problems.append(f"{key} is given twice; keep one")
        else:
            try:
                values[key] = _parse_value(key, value)
            except ValueError:
                wanted = "a whole number" if key == "history" else "a number, as 0.05"
                problems.append(f"{key}={value!r} cannot be read; give {wanted}")
    if problems:
        raise InputError(*(f"{text!r}: {problem}" for problem in problems))
    return values


def _parse_value(key: str, value: str) -> str | float:
    if key not in _RANGES:
        return value
    if key in ("shift", "jitter", "share") and value.endswith("%"):
        return float(value[:-1]) / 100
    if key == "history" and not re.fullmatch(r"\d{1,12}", value):
        raise ValueError(value)
    return int(value) if key == "history" else float(value)
