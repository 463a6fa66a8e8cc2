"""One `data_quality` alarm for the meters that the detector has set aside as stuck."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime

from nullwatch.telemetry import Alarm, AlarmKind

NAMED = 5


class StuckMeters:
    """The alarm is open for as long as any meter is stuck, and names those that are."""

    def __init__(self, record: Callable[[Alarm], None]) -> None:
        self._record = record
        self._stuck: tuple[str, ...] = ()
        self._alarm: Alarm | None = None

    def update(self, time: datetime, stuck: tuple[str, ...]) -> list[Alarm]:
        """Take the channels that are stuck now, and return the alarm if it changed."""
        if stuck == self._stuck:
            return []
        alarm = self._alarm or Alarm(AlarmKind.DATA_QUALITY, time, "")
        if stuck:
            more = f" and {len(stuck) - NAMED} more" if len(stuck) > NAMED else ""
            why = f"Stuck at one value, and no longer judged: {', '.join(stuck[:NAMED])}{more}."
            alarm = replace(alarm, explanation=why, suspects=stuck[:NAMED])
        else:
            alarm = replace(alarm, ended_at=time)
        self._stuck, self._alarm = stuck, alarm if stuck else None
        self._record(alarm)
        return [alarm]
