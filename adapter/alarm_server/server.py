"""The server's life: a thread and an event loop of its own, so that no client delays a frame."""

import asyncio
import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from typing import Self
from uuid import UUID

from asyncua import ua
from asyncua.common.node import Node
from asyncua.server.server import Server
from asyncua.ua.object_ids import ObjectIds

from nullwatch.adapter.alarm_server.access import Doorkeeper, GuardedServer
from nullwatch.adapter.alarm_server.conditions import Conditions, Episode
from nullwatch.adapter.alarm_server.methods import Methods
from nullwatch.adapter.alarm_server.security import secure, trusts
from nullwatch.adapter.alarm_server.settings import AlarmServerSettings
from nullwatch.adapter.alarm_server.status import (
    NAMESPACE,
    Summary,
    add_status,
    browse_name,
    node_id,
    write_status,
)
from nullwatch.telemetry import NullwatchError

log = logging.getLogger(__name__)

_LARGEST_REQUEST = 2**20  # bytes; asyncua's own limit is a hundred times that


class AlarmServer:
    """Serves while entered. `acknowledge` is called in the loop that entered it."""

    def __init__(
        self,
        settings: AlarmServerSettings,
        site: str,
        admits: Callable[[str, str], bool],
        acknowledge: Callable[[UUID, str, str], bool],
    ) -> None:
        self._settings = settings
        self._site = site
        self._admits = admits
        self._acknowledge = acknowledge
        # Only the latest state of each thing waits, so a busy server makes no backlog.
        self._episodes: dict[UUID, Episode] = {}
        self._summary: Summary | None = None
        self._frames = 0
        self._lock = threading.Lock()
        self._changed = asyncio.Event()
        self._publishing = asyncio.Lock()
        self._stopping = False
        self._loop: asyncio.AbstractEventLoop | None = None

    async def __aenter__(self) -> Self:
        self._home = asyncio.get_running_loop()
        listening: Future[None] = Future()
        listening.set_running_or_notify_cancel()
        self._thread = asyncio.create_task(asyncio.to_thread(self._run, listening))
        try:
            either = [asyncio.wrap_future(listening), self._thread]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        finally:
            if not listening.done() or asyncio.current_task().cancelling():  # type: ignore[union-attr]
                await self.__aexit__()
        log.info("serving alarms at %s", self._settings.url)
        if self._settings.is_exposed:
            log.warning("the alarm server has no security: passwords cross the network in clear")
        return self

    async def __aexit__(self, *_: object) -> None:
        self._stopping = True
        self._wake()
        await self._thread

    def show(self, summary: Summary) -> None:
        """Take the status after a frame. Never waits for a client."""
        if self._thread.done():
            self._thread.result()  # a dead server must not pass for a quiet one
        with self._lock:
            self._summary = summary
            self._frames += 1
        self._wake()

    def announce(self, episode: Episode) -> None:
        """Take the new state of an episode. Never waits for a client."""
        with self._lock:
            self._episodes[episode.alarm.key] = episode
        self._wake()

    def _wake(self) -> None:
        if self._loop:
            with suppress(RuntimeError):  # the server has stopped
                self._loop.call_soon_threadsafe(self._changed.set)

    def _run(self, listening: Future[None]) -> None:
        asyncio.run(self._serve(listening))

    async def _serve(self, listening: Future[None]) -> None:
        self._loop = asyncio.get_running_loop()
        await self._build()
        await self._publish()
        try:
            await self._server.start()
        except OSError as error:
            raise NullwatchError(
                f"alarms.server cannot listen at {self._settings.url}: {error.strerror}; "
                "stop the program that has the port, or give a free one on an address of this host"
            ) from None
        listening.set_result(None)
        try:
            while not self._stopping:
                await self._changed.wait()
                self._changed.clear()
                await self._publish()
        finally:
            await self._server.stop()

    async def _build(self) -> None:
        guarded = GuardedServer(Doorkeeper(self._admits, partial(trusts, self._settings)))
        self._server = server = Server(guarded)
        server.name, server.product_uri = "nullwatch", "urn:nullwatch"
        server.application_type = ua.ApplicationType.Server
        server.limits.max_message_size = _LARGEST_REQUEST
        server.set_endpoint(self._settings.url)
        await server.init()
        release, now = version("nullwatch"), datetime.now(UTC)
        await server.set_build_info(server.product_uri, server.name, server.name, release, "", now)
        await secure(server, self._settings)
        self._conditions = Conditions(server, await _add_site(server), self._site)
        guarded.methods = Methods(self._conditions, self._acknowledge_at_home)

    async def _publish(self) -> None:
        async with self._publishing:
            with self._lock:
                episodes, self._episodes = self._episodes, {}
                summary, self._summary, frames = self._summary, None, self._frames
            for episode in episodes.values():
                await self._conditions.show(episode)
            if summary:
                await write_status(self._server, summary, frames)

    async def _acknowledge_at_home(self, key: UUID, user: str, note: str) -> bool:
        async def ask() -> bool:
            return self._acknowledge(key, user, note)

        accepted = await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(ask(), self._home))
        await self._publish()  # the caller's next read sees the new state
        return accepted


async def _add_site(server: Server) -> Node:
    await server.register_namespace(NAMESPACE)
    site = await server.nodes.objects.add_object(node_id("Site"), browse_name("nullwatch"))
    await server.nodes.server.add_reference(site, ObjectIds.HasEventSource)
    await server.nodes.server.set_event_notifier([ua.EventNotifier.SubscribeToEvents])
    await add_status(server, site)
    return site
