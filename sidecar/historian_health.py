"""One `data_quality` alarm for a lost historian, and one for records that are being dropped."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime

from nullwatch.sidecar.health import SHORTEST_OUTAGE
from nullwatch.sidecar.variables import conceal
from nullwatch.telemetry import Alarm, AlarmKind

DROPPING = (
    "Records are being dropped, and will be missing from the historian: the spool is full, or they "
    "cannot be stored. Restore the historian, or give the spool more room."
)


class HistorianHealth:
    """Each alarm ends only after a calm spell, so that a flapping database raises one."""

    def __init__(self, record: Callable[[Alarm], None]) -> None:
        self._record = record
        self._open: dict[str, Alarm] = {}
        self._failing_since: datetime | None = None
        self._last_trouble: datetime | None = None
        self._dropped = 0

    def update(self, time: datetime, fault: str | None, dropped: int) -> list[Alarm]:
        """Take the writer's fault and count of losses, and return the alarms that changed."""
        dropping, self._dropped = dropped > self._dropped, dropped
        self._failing_since = (self._failing_since or time) if fault else None
        changes = self._raise("dropping", time, DROPPING) if dropping else []
        if fault and self._failing_since and time - self._failing_since >= SHORTEST_OUTAGE:
            why = f"Records wait in the spool, and detection goes on: {conceal(fault)}"
            changes += self._raise("lost", self._failing_since, why)
        if fault or dropping:
            self._last_trouble = time
        elif self._last_trouble and time - self._last_trouble >= SHORTEST_OUTAGE:
            changes += self.close(time)
        return changes

    def close(self, time: datetime) -> list[Alarm]:
        """End the open alarms, and return them."""
        ended = [replace(each, ended_at=max(time, each.started_at)) for each in self._open.values()]
        self._open.clear()
        for alarm in ended:
            self._record(alarm)
        return ended

    def _raise(self, trouble: str, since: datetime, explanation: str) -> list[Alarm]:
        if trouble in self._open:
            return []
        self._open[trouble] = alarm = Alarm(AlarmKind.DATA_QUALITY, since, explanation)
        self._record(alarm)
        return [alarm]
