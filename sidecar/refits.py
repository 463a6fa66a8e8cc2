"""The schedule of refits, which run beside the frames and never delay one."""

import asyncio
import logging
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Self

from apscheduler.schedulers.asyncio import AsyncIOScheduler

from nullwatch.detection import Refit, RefitError
from nullwatch.sidecar.watch import Watch
from nullwatch.telemetry import Event

log = logging.getLogger(__name__)


class Refits:
    """Runs one refit at a time. They fall due by frames, so an outage does not bring one on."""

    def __init__(self, watch: Watch, record: Callable[[Event], None]) -> None:
        self._watch = watch
        self._record = record
        self._scheduler = AsyncIOScheduler(timezone=UTC)
        self._idle = asyncio.Event()
        self._idle.set()
        self._failing = False

    async def __aenter__(self) -> Self:
        self._scheduler.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.finished()  # a thread cannot be cancelled, so its model may as well be kept
        self._scheduler.shutdown()

    async def finished(self) -> None:
        """Wait until no refit is under way."""
        await self._idle.wait()

    def schedule_if_due(self) -> None:
        if self._idle.is_set() and self._watch.detector.refit_due:
            self._idle.clear()
            # Planned now: by the time that the job starts, a relearn may have emptied the window.
            refit = self._watch.detector.plan_refit()
            # By default APScheduler drops a job that starts a second late.
            self._scheduler.add_job(
                self._refit, args=[refit], name="refit", misfire_grace_time=None
            )

    async def _refit(self, refit: Refit) -> None:
        try:
            self._watch.install(await asyncio.to_thread(refit.run))
            self._failing = False
        except RefitError as error:
            if not self._failing:
                log.warning("no new model: %s", error)
                self._record(Event(datetime.now(UTC), "refit_failed", str(error)))
            self._failing = True
        finally:
            self._idle.set()
