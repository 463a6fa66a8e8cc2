"""The service.

sources ─▶ frame assembler ─▶ detection worker ─┬▶ alarm outputs
                                   ▲            └▶ historian writer ─▶ SQL
                                   └── new model ◀── scheduled refit
"""

import asyncio
import logging
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_limits

from nullwatch.adapter import Assembler, Source, WriteBack
from nullwatch.sidecar.announcing import alarm_server, syslog_feeds
from nullwatch.sidecar.board import Board
from nullwatch.sidecar.health import SourceHealth
from nullwatch.sidecar.inbox import RELEARN_REQUESTED, Inbox
from nullwatch.sidecar.outputs import AlarmOutput, NodeOutput
from nullwatch.sidecar.refits import Refits
from nullwatch.sidecar.site import Site
from nullwatch.sidecar.sources import open_site
from nullwatch.sidecar.stuck import StuckMeters
from nullwatch.sidecar.tasks import running
from nullwatch.sidecar.watch import Watch
from nullwatch.storage import Historian, Writer
from nullwatch.telemetry import Event

log = logging.getLogger(__name__)


async def serve(site_file: Path, outputs: Sequence[AlarmOutput] = ()) -> None:
    """Watch a site until cancelled. The outputs given here join those of the site file."""
    site, sources = open_site(site_file)
    assembler = Assembler(sources, site.period)

    async with AsyncExitStack() as stack:
        # A refit that took every core would starve the frames, and the host's other work.
        stack.enter_context(threadpool_limits(1))
        historian = stack.enter_context(Historian(site.historian, site.name))
        writer = stack.enter_context(Writer(historian))
        board = Board(writer.put)
        await asyncio.to_thread(board.restore, historian)
        stack.enter_context(syslog_feeds(site, board))
        watch = Watch(site, assembler.channels, board.record)
        stack.enter_context(_logged_run(site, assembler, writer))
        inbox = Inbox(historian, {RELEARN_REQUESTED: watch.relearn}, board)
        await inbox.deliver()  # what was asked while the service was stopped
        await asyncio.to_thread(watch.resume, historian)
        served = await stack.enter_async_context(alarm_server(site, board))

        health = SourceHealth(site.period, board.record)
        stack.callback(lambda: health.close(datetime.now(UTC)))
        stuck = StuckMeters(board.record)
        stack.callback(lambda: stuck.update(datetime.now(UTC), ()))
        refits = await stack.enter_async_context(Refits(watch, writer.put))
        for source in sources:
            await stack.enter_async_context(source)
        write_backs = _write_backs(site, sources)
        await stack.enter_async_context(running(inbox.run(), *(each.run() for each in write_backs)))
        outputs = [*map(NodeOutput, write_backs), *served, *outputs]

        async for frame in assembler.frames():
            status = watch.judge(frame)
            outages = health.update(frame.time, assembler.faults)
            if faults := outages + stuck.update(frame.time, watch.detector.stuck):
                status = replace(status, changes=(*status.changes, *faults))
            for output in outputs:
                output.show(status)
            refits.schedule_if_due()


def _write_backs(site: Site, sources: Sequence[Source]) -> list[WriteBack]:
    named = {source.name: source for source in sources}
    return [WriteBack(settings, named[settings.source]) for settings in site.alarms.write]


@contextmanager
def _logged_run(site: Site, assembler: Assembler, writer: Writer) -> Iterator[None]:
    """Put the start and the stop in the log and in the historian."""
    size = f"{len(assembler.channels)} channels every {site.period.total_seconds():g} s"
    writer.put(Event(datetime.now(UTC), "start", f"nullwatch {version('nullwatch')}, {size}"))
    log.info("watching site %s: %s", site.name, size)
    try:
        yield
    finally:
        losses = f"{assembler.missed_ticks} ticks missed, {writer.dropped} records dropped"
        writer.put(Event(datetime.now(UTC), "stop", losses))
        log.info("stopped: %s", losses)
