"""The thread between the frame path and the database."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from time import monotonic
from typing import Self

from nullwatch.storage.database import HistorianUnavailableError
from nullwatch.storage.forwarder import Forwarder
from nullwatch.storage.historian import Historian
from nullwatch.storage.recall import stand_in, standing_records
from nullwatch.storage.records import JudgedFrame, Record
from nullwatch.storage.spool import Spool
from nullwatch.telemetry import Event, NullwatchError

log = logging.getLogger(__name__)

_RETRY = timedelta(seconds=1)
_GATHER_SECONDS = 0.25  # frames share a commit; anything else is stored at once
_CATCH_UP_SECONDS = 5  # at a start or a stop; whatever is left stays in the spool
_RETENTION_EVERY_SECONDS = 600
_RETENTION_SLICE_SECONDS = 0.05  # of each round, so that new records never wait long


class Writer:
    """Puts each record in the spool, and stores it from there in the background."""

    def __init__(self, historian: Historian, *, retry: timedelta = _RETRY) -> None:
        self.dropped = 0  # records lost: no room, refused, or only in memory at the stop
        self.fault: str | None = None  # why the database is unavailable, while it is
        self._historian = historian
        self._retry = retry
        self._recorded = 0  # of those dropped
        self._disk_fault: str | None = None
        self._stop_by: float | None = None
        self._closed = self._halted = False
        self._expiry: Iterator[None] = iter(())
        self._expiry_due = monotonic()
        self._counting = threading.Lock()
        self._forwarding = threading.Lock()
        self._wake = threading.Event()
        self._progress = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="historian-writer", daemon=True)

    def __enter__(self) -> Self:
        settings = self._historian.settings
        self._spool = Spool(settings.spool_folder(self._historian.site), settings.spool_size)
        self._forwarder = Forwarder(self._spool, self._historian, self._lose)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop_by = monotonic() + _CATCH_UP_SECONDS
        self._wake.set()
        self._thread.join()
        self._record_losses()
        self._closed = True
        self._lose(self._spool.close(keep_held=bool(self.fault)))
        if self.backlog:
            log.warning("records wait in %s for the next start", self._spool.folder)

    @property
    def backlog(self) -> int:
        """How many records wait."""
        return sum(lane.backlog for lane in self._spool.lanes)

    def put(self, record: Record) -> None:
        """Make a record safe from a crash, or count it as dropped. Never waits for the database."""
        if self._closed or not self._spool.append(record):
            self._lose(1)
        elif not (isinstance(record, JudgedFrame) or self.fault):
            self._wake.set()

    def flush(self, within: timedelta) -> bool:
        """Block until nothing waits; False if that takes longer than `within`."""
        self._wake.set()
        with self._progress:
            return self._progress.wait_for(lambda: not self.backlog, within.total_seconds())

    def halt(self) -> None:
        """Begin no further batch: the site is now another sidecar's."""
        self._halted = True

    @contextmanager
    def recall(self) -> Iterator[Historian]:
        """What to resume from: the historian, or in an outage a stand-in that has no frames."""
        with self._progress:
            self._progress.wait_for(lambda: self.fault or not self.backlog, _CATCH_UP_SECONDS)
        spool, current = self._spool, False
        with self._forwarding:
            waiting = spool.findings.waiting() + spool.models.waiting()
            if not self.fault:
                with suppress(HistorianUnavailableError):
                    if waiting:  # the lanes will offer them again, to no effect
                        self._forwarder.store(waiting)
                    spool.memo.reset(standing_records(self._historian))
                    current = True
            remembered = [] if current else spool.memo.records()
        if current:
            yield self._historian
        else:
            with stand_in(self._historian.site, remembered + waiting) as past:
                yield past

    def _run(self) -> None:
        while not self._halted:
            stop_by = self._stop_by
            if stop_by and self.fault and not self._historian.settings.path:
                return  # a server that is down may take many seconds to say so again
            self._wake.clear()
            self._round()
            if stop_by and (self.fault or not self.backlog or monotonic() > stop_by):
                return
            if self.fault:
                self._wake.wait(self._retry.total_seconds())
            elif not (self._stop_by or any(lane.is_behind for lane in self._spool.lanes)):
                self._wake.wait(_GATHER_SECONDS)

    def _round(self) -> None:
        try:
            with self._forwarding:
                if self.backlog or self.fault:
                    self._forwarder.follow_server()
                    self._forwarder.forward()
                self._set_fault(None)
            self._record_losses()
            self._expire_frames()
        except NullwatchError as error:
            self._set_fault(str(error))
            for lane in self._spool.lanes:
                lane.sync()
        self._watch_disk()
        with self._progress:
            self._progress.notify_all()

    def _expire_frames(self) -> None:
        if self._spool.findings.size or self._stop_by:  # a waiting alarm may have frames to keep
            return
        until = monotonic() + _RETENTION_SLICE_SECONDS
        for _ in self._expiry:
            if monotonic() > until:
                return
        if monotonic() >= self._expiry_due:
            self._expiry_due = monotonic() + _RETENTION_EVERY_SECONDS
            self._expiry = self._historian.expire_frames(datetime.now(UTC))

    def _set_fault(self, fault: str | None) -> None:
        if fault and fault != self.fault:
            log.warning("%s; records wait in the spool meanwhile", fault)
        elif self.fault and not fault:
            log.info("the historian is available again")
        self.fault = fault

    def _watch_disk(self) -> None:
        fault = next((lane.fault for lane in self._spool.lanes if lane.fault), None)
        if fault and not self._disk_fault:
            message = "spool %s takes nothing (%s); records wait in memory, so check its disk"
            log.error(message, self._spool.folder, fault)
        self._disk_fault = fault

    def _lose(self, records: int) -> None:
        with self._counting:
            first = records and self.dropped == self._recorded  # the total follows in an event
            self.dropped += records
        if first:
            log.error(
                "records are being lost: the spool is full, or the historian refuses them; "
                "restore the database, or raise historian.spool_size"
            )

    def _record_losses(self) -> None:
        """Explain a hole in the history, in the history itself."""
        if lost := self.dropped - self._recorded:
            detail = f"{lost} records could not be stored"
            if self._spool.append(Event(datetime.now(UTC), "records_dropped", detail)):
                self._recorded += lost
                log.error("records are lost to the historian: %d since the start", self._recorded)
