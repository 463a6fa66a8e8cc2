"""The thread between the frame path and the database."""

import logging
import threading
from collections import deque
from datetime import UTC, datetime, timedelta
from itertools import islice
from typing import Self

from sqlalchemy.exc import StatementError

from nullwatch.storage.historian import Historian
from nullwatch.storage.records import JudgedFrame, Record
from nullwatch.telemetry import Event, NullwatchError, SavedModel

log = logging.getLogger(__name__)

_CAPACITY = 128 * 2**20  # bytes of frames: six hours of 500 channels at one frame a second
_RECORD_BYTES = 1024  # roughly, a record's Python objects
_BATCH = 256  # records: enough to spread the cost of a commit, few enough to free the lock soon
_RETRY = timedelta(seconds=1)


class Writer:
    """Stores records in order, in the background. Leaving the context writes what waits.

    Frames may fill `capacity` bytes. Alarms, models and events may fill as much again, so
    that a long outage costs frames first.
    """

    def __init__(
        self, historian: Historian, *, capacity: int = _CAPACITY, retry: timedelta = _RETRY
    ) -> None:
        self.dropped = 0  # records lost: no room, refused, or still unwritten at exit
        self.fault: str | None = None  # why the database is unavailable, while it is
        self._historian = historian
        self._capacity = capacity
        self._retry = retry
        self._queue: deque[Record] = deque()  # a record stays here until it is stored
        self._bytes = 0
        self._logged = self._recorded = 0  # of those dropped
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="historian-writer", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closing.set()
            self._changed.notify_all()
        self._thread.join()
        self.dropped += len(self._queue)
        self._log_losses()

    @property
    def backlog(self) -> int:
        """How many records wait."""
        return len(self._queue)

    def put(self, record: Record) -> None:
        """Queue a record, or count it as dropped. Never waits for the database."""
        room = self._capacity if isinstance(record, JudgedFrame) else 2 * self._capacity
        with self._changed:
            if self._bytes >= room or self._closing.is_set():
                self.dropped += 1
                return
            self._queue.append(record)
            self._bytes += _weight(record)
            self._changed.notify_all()

    def flush(self, within: timedelta) -> bool:
        """Block until nothing waits; False if that takes longer than `within`."""
        with self._changed:
            return self._changed.wait_for(lambda: not self._queue, within.total_seconds())

    def _run(self) -> None:
        while batch := self._next_batch():
            last_try = self._closing.is_set()
            try:
                self._store(batch)
                self._record_losses()
            except NullwatchError as error:
                self._set_fault(str(error))
                if last_try:
                    return
                self._closing.wait(self._retry.total_seconds())
            else:
                self._set_fault(None)

    def _next_batch(self) -> list[Record]:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._closing.is_set())
            return list(islice(self._queue, _BATCH))

    def _store(self, batch: list[Record]) -> None:
        """Halve a refused batch until the record at fault stands alone, and drop only that."""
        refused = 0
        try:
            self._historian.write(batch)
        except (StatementError, OverflowError) as error:
            if half := len(batch) // 2:
                self._store(batch[:half])
                self._store(batch[half:])
                return
            cause = str(error).partition("\n")[0]
            log.error("the historian refused a record (%s): %s", type(batch[0]).__name__, cause)
            refused = 1
        with self._changed:
            self.dropped += refused
            self._bytes -= sum(_weight(self._queue.popleft()) for _ in batch)
            self._changed.notify_all()

    def _set_fault(self, fault: str | None) -> None:
        if fault and fault != self.fault:
            log.warning("%s; records wait in memory meanwhile", fault)
        elif self.fault and not fault:
            log.info("the historian is available again")
        self.fault = fault
        if self._logged == self._recorded:  # once in an outage; the total follows at its end
            self._log_losses()

    def _record_losses(self) -> None:
        """Explain a hole in the history, in the history itself."""
        if lost := self.dropped - self._recorded:
            self._log_losses()
            detail = f"{lost} records could not be stored"
            self._historian.write([Event(datetime.now(UTC), "records_dropped", detail)])
            self._recorded += lost

    def _log_losses(self) -> None:
        if self.dropped > self._logged:
            self._logged = self.dropped
            log.error("records are lost to the historian: %d since the start", self._logged)


def _weight(record: Record) -> int:
    if isinstance(record, JudgedFrame):
        return _RECORD_BYTES + record.frame.values.nbytes + record.frame.quality.nbytes
    return _RECORD_BYTES + (len(record.payload) if isinstance(record, SavedModel) else 0)
