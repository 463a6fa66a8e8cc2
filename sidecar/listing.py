"""Alarms as the commands list them, in a table or as JSON."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from math import isfinite
from typing import Protocol

from nullwatch.sidecar.terminal import print_table, say
from nullwatch.sidecar.times import EPOCH

Fields = Mapping[str, object]


class Episode(Protocol):
    """What an alarm that was just found and one from the historian have in common."""

    @property
    def kind(self) -> str: ...
    @property
    def started_at(self) -> datetime: ...
    @property
    def ended_at(self) -> datetime | None: ...
    @property
    def peak_score(self) -> float | None: ...
    @property
    def suspects(self) -> tuple[str, ...]: ...
    @property
    def explanation(self) -> str: ...


def alarm_fields(alarm: Episode, elapsed: bool = False) -> Fields:
    """An alarm in JSON's types, under the column names of the `alarms` view."""
    peak = alarm.peak_score
    return {
        "kind": str(alarm.kind),
        "started_at": time_field(alarm.started_at, elapsed),
        "ended_at": time_field(alarm.ended_at, elapsed),
        "peak_score": peak if peak is not None and isfinite(peak) else None,
        "suspects": list(alarm.suspects),
        "explanation": alarm.explanation,
    }


def time_field(time: datetime | None, elapsed: bool = False) -> str | float | None:
    """ISO 8601, or seconds if the recording has only those."""
    if time is None:
        return None
    if elapsed:
        return (time - EPOCH).total_seconds()
    return time.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def print_alarms(alarms: Sequence[Fields]) -> None:
    if not alarms:
        say("No alarms.")
        return
    headings = list(alarms[0])
    print_table(headings, ([_cell(name, alarm[name]) for name in headings] for alarm in alarms))


def _cell(name: str, value: object) -> str:
    if value is None:
        return "open" if name == "ended_at" else ""
    if isinstance(value, list):
        return ", ".join(value)
    return f"{value:.2f}" if name == "peak_score" else str(value)
