"""The schedule of refits, which run beside the frames and never delay one."""

import asyncio
import gc
import logging
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Self

from apscheduler.schedulers.asyncio import AsyncIOScheduler

from nullwatch.detection import Refit, RefitError
from nullwatch.sidecar.areas import Area
from nullwatch.sidecar.refit_process import RefitProcess
from nullwatch.sidecar.watch import Watch
from nullwatch.telemetry import Event

log = logging.getLogger(__name__)

MOST_FOR_A_THREAD = 100  # channels; a smaller site's refit is not worth a process's memory


class Refits:
    """Runs one refit at a time. They fall due by frames, so an outage does not bring one on."""

    def __init__(self, watch: Watch, record: Callable[[Event], None]) -> None:
        self._watch = watch
        self._record = record
        self._scheduler = AsyncIOScheduler(timezone=UTC)
        self._idle = asyncio.Event()
        self._idle.set()
        self._failing: set[Area] = set()
        channels = sum(len(area.channels) for area in watch.detector.all)
        self._process = RefitProcess() if channels > MOST_FOR_A_THREAD else None

    async def __aenter__(self) -> Self:
        self._scheduler.start()
        # Refits bring on full collections, and to sweep every imported module takes whole ticks.
        gc.freeze()
        return self

    async def __aexit__(self, *_: object) -> None:
        gc.unfreeze()
        await self.finished()  # a thread cannot be cancelled, so its model may as well be kept
        self._watch.save_models()
        self._scheduler.shutdown()
        if self._process:
            self._process.close()

    async def finished(self) -> None:
        """Wait until no refit is under way."""
        await self._idle.wait()

    def schedule_if_due(self) -> None:
        if not self._idle.is_set():
            return
        if not self._watch.detector.refit_due:
            self._watch.save_models()  # a round may end on a refit that failed
        else:
            self._idle.clear()
            # Planned now: by the time that the job starts, a relearn may have emptied the window.
            refit = self._watch.detector.plan_refit()
            # By default APScheduler drops a job that starts a second late.
            self._scheduler.add_job(
                self._refit, args=[refit], name="refit", misfire_grace_time=None
            )

    async def _refit(self, refit: Refit) -> None:
        area = self._watch.detector.planned
        try:
            fit = self._process.run(refit) if self._process else asyncio.to_thread(refit.run)
            self._watch.install(await fit)
            self._failing.discard(area)
        except RefitError as error:
            if area not in self._failing:
                log.warning("no new model: %s", area.label(str(error)))
                self._record(Event(datetime.now(UTC), "refit_failed", area.label(str(error))))
            self._failing.add(area)
        finally:
            self._idle.set()
