"""The service.

sources ─▶ frame assembler ─▶ detection worker ─┬▶ alarm outputs
                                   ▲            └▶ historian writer ─▶ spool ─▶ SQL
                                   └── new model ◀── scheduled refit
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, closing, contextmanager
from datetime import UTC, datetime, timedelta
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_limits

from nullwatch.adapter import Assembler, Source, WriteBack
from nullwatch.sidecar.announcing import alarm_server, syslog_feeds
from nullwatch.sidecar.board import Board
from nullwatch.sidecar.data_quality import DataQuality
from nullwatch.sidecar.duty import Duty, stand_by
from nullwatch.sidecar.outputs import AlarmOutput, NodeOutput
from nullwatch.sidecar.recovery import Recovery
from nullwatch.sidecar.refits import Refits
from nullwatch.sidecar.site import Site
from nullwatch.sidecar.sources import open_site
from nullwatch.sidecar.tasks import running
from nullwatch.sidecar.watch import Watch
from nullwatch.storage import Historian, HistorianUnavailableError, Writer
from nullwatch.storage.lease import open_lease
from nullwatch.telemetry import Event

log = logging.getLogger(__name__)

START_OVER = timedelta(seconds=2)  # a database that fails every recovery must not be hammered


async def serve(site_file: Path, outputs: Sequence[AlarmOutput] = ()) -> None:
    """Watch a site until cancelled. The outputs given here join those of the site file."""
    site, sources = open_site(site_file)
    with (
        threadpool_limits(1),  # a refit on every core would starve the frames, and the host
        Historian(site.historian, site.name, patient=True) as historian,
        open_lease(site.historian, site.name, paired=site.pair) as lease,
    ):
        while True:
            duty = await stand_by(lease)
            try:
                await duty.perform(_watch(site, sources, historian, duty, outputs))
            except HistorianUnavailableError as error:  # it failed in the middle of recovery
                log.error("%s; starting over", error)
                await asyncio.sleep(START_OVER.total_seconds())


async def _watch(
    site: Site,
    sources: Sequence[Source],
    historian: Historian,
    duty: Duty,
    outputs: Sequence[AlarmOutput],
) -> None:
    """The flow, for one spell of duty. Each begins from what is stored, as after a restart."""
    async with AsyncExitStack() as stack:
        enter, start = stack.enter_context, stack.enter_async_context
        assembler = Assembler(sources, site.period)
        writer = enter(_writer(historian, duty))
        board = Board(writer.put)
        record = duty.guard(board.record)
        watch = Watch(site, assembler.channels, record)
        recovery = Recovery(historian, writer, board, watch, record)

        enter(syslog_feeds(site, board))
        await recovery.resume()
        enter(_logged_run(site, assembler, writer))
        served = await start(alarm_server(site, board))
        quality = enter(closing(DataQuality(site.period, writer, record)))
        refits = await start(Refits(watch, record))
        outputs = [*await start(_connected(site, sources)), *served, *outputs]
        await start(running(recovery.run()))

        async for frame in await start(aclosing(assembler.frames())):
            status = quality.review(watch.judge(frame), assembler.faults, watch.detector.stuck)
            if not duty.holds() or recovery.model_waits:
                break
            for output in outputs:
                output.show(status)
            refits.schedule_if_due()


@contextmanager
def _writer(historian: Historian, duty: Duty) -> Iterator[Writer]:
    """A writer that leaves the database alone from the moment that the lease is lost."""

    def step_down(cause: str) -> None:
        writer.halt()
        writer.put(Event(datetime.now(UTC), "lease_lost", cause))

    with Writer(historian) as writer:
        duty.on_loss.append(step_down)
        try:
            yield writer
        finally:
            duty.on_loss.remove(step_down)


@asynccontextmanager
async def _connected(site: Site, sources: Sequence[Source]) -> AsyncIterator[list[AlarmOutput]]:
    """Keep the sources connected. Gives the outputs that write to nodes on their servers."""
    named = {source.name: source for source in sources}
    write_backs = [WriteBack(settings, named[settings.source]) for settings in site.alarms.write]
    async with AsyncExitStack() as stack:
        for source in sources:
            await stack.enter_async_context(source)
        async with running(*(each.run() for each in write_backs)):
            yield [NodeOutput(each) for each in write_backs]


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
