"""Turns a source's outage into one `data_quality` alarm, and a lost and a restored event."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from nullwatch.sidecar.variables import conceal
from nullwatch.telemetry import Alarm, AlarmKind, Event

# A reconnection or a lost poll or two is routine, and no reason to call an operator.
SHORTEST_OUTAGE = timedelta(seconds=3)
ROUTINE_GAP_FRAMES = 2


@dataclass(slots=True)
class _Outage:
    began: datetime
    last_fault: datetime
    alarm: Alarm | None = None


class SourceHealth:
    """The same delay holds an alarm back and holds it on, so that a flapping link raises one."""

    def __init__(self, period: timedelta, record: Callable[[Alarm | Event], None]) -> None:
        self._delay = max(SHORTEST_OUTAGE, ROUTINE_GAP_FRAMES * period)
        self._record = record
        self._outages: dict[str, _Outage] = {}

    def update(self, time: datetime, faults: Mapping[str, str]) -> list[Alarm]:
        """Take one frame's faults by source, and return the alarms that opened or ended."""
        changes = []
        for source, fault in faults.items():
            outage = self._outages.setdefault(source, _Outage(time, time))
            outage.last_fault = time
            if outage.alarm is None and time - outage.began >= self._delay:
                outage.alarm = self._lose(source, outage.began, conceal(fault))
                changes.append(outage.alarm)
        for source in self._outages.keys() - faults.keys():
            outage = self._outages[source]
            if outage.alarm is None:
                del self._outages[source]
            elif time - outage.last_fault >= self._delay:
                del self._outages[source]
                self._record(Event(time, "source_restored", source))
                changes.append(self._end(outage.alarm, time))
        return changes

    def close(self, time: datetime) -> None:
        """End the open alarms: once the service stops, nothing is known about any source."""
        for outage in self._outages.values():
            if outage.alarm:
                self._end(outage.alarm, time)
        self._outages.clear()

    def _lose(self, source: str, since: datetime, fault: str) -> Alarm:
        alarm = Alarm(AlarmKind.DATA_QUALITY, since, f"Source {source} gives no values: {fault}")
        self._record(Event(since, "source_lost", f"{source}: {fault}"))
        self._record(alarm)
        return alarm

    def _end(self, alarm: Alarm, time: datetime) -> Alarm:
        ended = replace(alarm, ended_at=time)
        self._record(ended)
        return ended
