"""The one reconnection loop of a source."""

import asyncio
import os
import socket
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, suppress
from typing import Generic, Self, TypeVar

from nullwatch.adapter.backoff import LONGEST_WAIT, Backoff

Connection = TypeVar("Connection")
OnLoss = Callable[[str], None]


class LinkError(Exception):
    """The connection could not be made, or is of no further use. The message says why."""


def explain(error: Exception) -> str:
    """A network error in a few words."""
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, socket.gaierror):
        return "the host name is not known"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return repr(str(error) or type(error).__name__)[1:-1]  # a server's text, with controls escaped


class Link(Generic[Connection]):
    """Keeps one connection up while entered. Entries nest, and share that connection.

    `connect` is given a function to call if the connection finds itself closed.
    """

    def __init__(self, connect: Callable[[OnLoss], AbstractAsyncContextManager[Connection]]):
        self.on_connect: list[Callable[[], None]] = []
        self._connect = connect
        self._connection: Connection | None = None
        self._fault = "not connected"
        self._backoff = Backoff()
        self._entries = 0
        self._loop: asyncio.Task[None] | None = None
        self._tried = asyncio.Event()
        self._lost = asyncio.Event()

    async def __aenter__(self) -> Self:
        self._entries += 1
        if self._entries == 1:
            self._tried = asyncio.Event()
            self._loop = asyncio.create_task(self._stay_connected())
            self._loop.add_done_callback(lambda _: self._tried.set())
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._entries -= 1
        if self._entries == 0 and (loop := self._loop):
            self._loop = None
            self._lose("not connected")
            loop.cancel()
            await asyncio.wait([loop])
            with suppress(asyncio.CancelledError):
                loop.result()

    async def connection(self) -> Connection:
        """The live connection, or LinkError. Only the very first attempt is waited for."""
        if loop := self._loop:
            await self._tried.wait()
            if loop.done() and not loop.cancelled():
                loop.result()  # a bug in the loop must not pass for a dead server
        if self._connection is None:
            raise LinkError(self._fault)
        return self._connection

    def confirm(self) -> None:
        """Note a useful answer. Connecting proves little: some servers accept and say nothing."""
        self._backoff.reset()

    def drop(self, connection: Connection, fault: str) -> None:
        """Give up a connection, unless it has been replaced already."""
        if connection is self._connection:
            self._lose(fault)

    def _lose(self, fault: str) -> None:
        if self._connection is not None or not self._entries:
            self._connection, self._fault = None, fault
        self._lost.set()

    async def _stay_connected(self) -> None:
        while self._entries:
            try:
                await self._hold_connection()
            except LinkError as error:
                self._fault = str(error)
            self._tried.set()
            if self._entries:
                await asyncio.sleep(self._backoff.next_wait())

    async def _hold_connection(self) -> None:
        lost = self._lost = asyncio.Event()

        def on_loss(fault: str) -> None:
            if lost is self._lost:
                self._lose(fault)

        async with self._connect(on_loss) as connection:
            if lost.is_set():
                raise LinkError("the server closed the connection at once")
            self._connection, since = connection, time.monotonic()
            self._tried.set()
            for notify in self.on_connect:
                notify()
            await lost.wait()
        if time.monotonic() - since > LONGEST_WAIT:  # closed for being idle between slow polls
            self._backoff.reset()
