"""Standing by until the lease is ours, and stepping down as soon as it is in doubt."""

import asyncio
import logging
from collections.abc import Callable
from datetime import timedelta

from nullwatch.sidecar.tasks import Work
from nullwatch.storage import Record
from nullwatch.storage.lease import Lease

log = logging.getLogger(__name__)

GLANCE = timedelta(milliseconds=100)  # between looks at the lease; well inside a successor's margin


async def stand_by(lease: Lease) -> "Duty":
    """Do nothing until this sidecar may act. Each reason for waiting is logged once."""
    told = set()
    while obstacle := lease.obstacle:
        if obstacle not in told:
            told.add(obstacle)
            log.warning("standing by: %s", obstacle)
        await asyncio.sleep(GLANCE.total_seconds())
    return Duty(lease)


class Duty:
    """One unbroken spell as the acting sidecar. It never revives: another may have acted."""

    def __init__(self, lease: Lease) -> None:
        self.on_loss: list[Callable[[str], None]] = []
        self._lease = lease
        self._lost = False

    def holds(self) -> bool:
        """Ask before each act. A process that was frozen wakes with no other sign of it."""
        if not self._lost and (obstacle := self._lease.obstacle):
            self._lost = True
            log.error("stepping down: %s", obstacle)
            for notify in self.on_loss:
                notify(obstacle)
        return not self._lost

    def guard(self, record: Callable[[Record], None]) -> Callable[[Record], None]:
        """`record`, for as long as the duty holds. After that, open alarms are the successor's."""
        return lambda each: record(each) if self.holds() else None

    async def perform(self, work: Work) -> None:
        """Run `work` until it ends or the lease is lost."""
        task = asyncio.create_task(work)
        try:
            while self.holds() and not task.done():
                await asyncio.wait([task], timeout=GLANCE.total_seconds())
        finally:
            task.cancel()
            await asyncio.wait([task])
            if not task.cancelled():
                task.result()
