"""From the spool into the database: in order, and once."""

import logging
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta

from sqlalchemy.exc import StatementError

from nullwatch.storage.codec import encode, encode_layout
from nullwatch.storage.historian import Historian
from nullwatch.storage.records import JudgedFrame, Record
from nullwatch.storage.spool import Spool
from nullwatch.telemetry import Event

log = logging.getLogger(__name__)

# A replica may be promoted without the last commits, so they stay in the spool for this long.
_REPLICA_LAG = timedelta(minutes=1)


class Forwarder:
    """For one thread at a time."""

    def __init__(self, spool: Spool, historian: Historian, lose: Callable[[int], None]) -> None:
        self._spool, self._historian, self._lose = spool, historian, lose
        self._hold = timedelta(0) if historian.settings.path else _REPLICA_LAG
        self._server_start: datetime | None = None

    def follow_server(self) -> None:
        """Offer the held records again if another server answers, or the same one restarted."""
        started = self._historian.server_start()
        if started != self._server_start:
            self._server_start = started
            for lane in self._spool.lanes:
                lane.rewind()

    def forward(self) -> None:
        """Store a batch from each lane; alarms first, so that their models' payloads are kept."""
        for lane in self._spool.lanes:
            if batch := lane.take():
                refused = self.store(batch.records)
                if batch.damaged:
                    self._report(f"{batch.damaged} bytes of the spool were damaged", batch.data)
                for record, cause in refused:
                    what = f"the historian refused a record ({type(record).__name__}: {cause})"
                    self._report(what, _alone(record))
                bad = {id(record) for record, _ in refused}
                self._spool.memo.note([r for r in batch.records if id(r) not in bad])
                self._lose(len(refused))
                batch.segment.flawed |= bool(batch.damaged or refused)
                lane.done(batch)
        self._spool.release(self._hold)

    def store(self, records: Sequence[Record]) -> list[tuple[Record, str]]:
        """Halve a refused batch until each record at fault stands alone, and return those."""
        try:
            self._historian.write(records)
        except (StatementError, OverflowError, TypeError, ValueError) as error:
            if half := len(records) // 2:
                return self.store(records[:half]) + self.store(records[half:])
            return [(record, str(error).partition("\n")[0]) for record in records]
        return []

    def _report(self, problem: str, data: bytes) -> None:
        detail = f"{problem}; {self._spool.set_aside(data)}"
        log.error("%s", detail)
        self._spool.append(Event(datetime.now(UTC), "records_set_aside", detail))


def _alone(record: Record) -> bytes:
    layout = encode_layout(record.channels) if isinstance(record, JudgedFrame) else b""
    return layout + encode(record)
