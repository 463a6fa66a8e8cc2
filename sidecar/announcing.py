"""Connects the board to the outputs that follow episodes: syslog and our own OPC UA server."""

from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager
from functools import partial

from nullwatch.adapter.alarm_server import AlarmServer, Episode
from nullwatch.adapter.syslog import Syslog
from nullwatch.sidecar.board import Board
from nullwatch.sidecar.outputs import AlarmOutput, ServerOutput
from nullwatch.sidecar.site import Site
from nullwatch.sidecar.users import Users


@contextmanager
def syslog_feeds(site: Site, board: Board) -> Iterator[None]:
    """Tell each collector when an alarm is raised, ends or is acknowledged."""
    with ExitStack() as stack:
        for settings in site.alarms.syslog:
            board.listeners.append(partial(_tell, stack.enter_context(Syslog(settings, site.name))))
        yield


def _tell(syslog: Syslog, before: Episode | None, after: Episode) -> None:
    if before is None:
        syslog.send("raised", after.alarm)
    if after.alarm.ended_at and not (before and before.alarm.ended_at):
        syslog.send("ended", after.alarm)
    if after.acknowledged_by is not None and not (before and before.acknowledged_by is not None):
        syslog.send("acknowledged", after.alarm, after.acknowledged_by, after.note)


@asynccontextmanager
async def alarm_server(site: Site, board: Board) -> AsyncIterator[list[AlarmOutput]]:
    """Serve the board if the site file asks for it. Gives the outputs that need each frame."""
    if site.alarms.server is None:
        yield []
        return
    server = AlarmServer(site.alarms.server, site.name, Users(site.users).admits, board.acknowledge)
    for episode in board.episodes:
        server.announce(episode)
    board.listeners.append(lambda _, episode: server.announce(episode))
    async with server:
        yield [ServerOutput(server)]
