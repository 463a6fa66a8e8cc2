"""The `data_quality` alarms: lost sources, stuck meters and the historian's troubles."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from nullwatch.sidecar.health import SourceHealth
from nullwatch.sidecar.historian_health import HistorianHealth
from nullwatch.sidecar.outputs import Status
from nullwatch.sidecar.stuck import StuckMeters
from nullwatch.storage import Record, Writer


class DataQuality:
    """Follows all three, frame by frame."""

    def __init__(self, period: timedelta, writer: Writer, record: Callable[[Record], None]) -> None:
        self._writer = writer
        self._sources = SourceHealth(period, record)
        self._meters = StuckMeters(record)
        self._historian = HistorianHealth(record)

    def review(self, status: Status, faults: Mapping[str, str], stuck: tuple[str, ...]) -> Status:
        """The status, with the alarms that this frame opened or ended here."""
        changes = (
            *self._sources.update(status.time, faults),
            *self._meters.update(status.time, stuck),
            *self._historian.update(status.time, self._writer.fault, self._writer.dropped),
        )
        return replace(status, changes=status.changes + changes) if changes else status

    def close(self) -> None:
        """End the open alarms: once the service stops, nothing is known about their causes."""
        now = datetime.now(UTC)
        self._sources.close(now)
        self._meters.update(now, ())
        self._historian.close(now)
