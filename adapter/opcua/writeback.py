"""Shows the alarm state on nodes of a source's own server."""

from __future__ import annotations

import asyncio
import logging
import math
import time
from typing import TYPE_CHECKING

from nullwatch.adapter.link import LinkError
from nullwatch.adapter.opcua.settings import WriteBackSettings
from nullwatch.adapter.source import Source
from nullwatch.telemetry import InputError

if TYPE_CHECKING:  # asyncua is slow to import, so it waits until a write-back is made
    from nullwatch.adapter.opcua.connection import Connection
    from nullwatch.adapter.opcua.targets import Target, Value

log = logging.getLogger(__name__)

SHORTEST_BEAT = 0.5  # seconds; under one, so that frames a second apart each beat despite jitter
RETRY_WAIT = 1.0  # seconds before a node that refused is troubled again


class WriteBack:
    """Writes what has changed, over the source's connection. The latest state wins."""

    def __init__(self, settings: WriteBackSettings, source: Source) -> None:
        from nullwatch.adapter.opcua.source import OpcUaSource
        from nullwatch.adapter.opcua.targets import find_target

        if not isinstance(source, OpcUaSource):
            raise InputError(
                f"alarms.write: source {source.name!r} is not OPC UA, and nullwatch never writes "
                "to Modbus; name a source whose url begins with opc.tcp://"
            )
        self._find_target = find_target
        self._link = source.link
        self._nodes = settings.nodes
        self._wanted: dict[str, Value] = {}
        self._beats, self._last_beat = 0, -math.inf
        self._wake = asyncio.Event()
        self._writing = asyncio.Lock()
        self._problems: dict[str, str] = {}
        # What is known of the nodes holds for one connection only.
        self._known_on: Connection | None = None
        self._targets: dict[str, Target] = {}
        self._written: dict[str, Value] = {}
        self._retry_at: dict[str, float] = {}
        self._link.on_connect.append(self._wake.set)

    def show(self, active: bool, score: float, message: str) -> None:
        """Call for each frame, on the event loop. The heartbeat stops when the calls do."""
        if (now := time.monotonic()) - self._last_beat >= SHORTEST_BEAT:
            self._beats, self._last_beat = self._beats + 1, now
        self._wanted = {
            "active": bool(active),
            "score": 0.0 if math.isnan(score) else float(score),  # NaN would always seem changed
            "message": message,
            "heartbeat": self._beats,
        }
        self._wake.set()

    async def run(self) -> None:
        """Keep the nodes up to date until cancelled."""
        while True:
            await self._wake.wait()
            self._wake.clear()
            await self.flush()

    async def flush(self) -> None:
        """Write the latest state now, if the server can be reached."""
        async with self._writing:
            try:
                connection = await self._link.connection()
            except LinkError:
                return  # the next connection wakes us
            if connection is not self._known_on:
                self._known_on, self._targets, self._written, self._retry_at = (
                    connection,
                    {},
                    {},
                    {},
                )
            wanted = self._wanted
            try:
                for role in self._nodes:
                    if role in wanted and self._is_due(role, wanted[role]):
                        self._report(role, await self._write(connection, role, wanted[role]))
            except LinkError as error:
                self._link.drop(connection, str(error))

    async def survey(self) -> tuple[str, ...]:
        """Check that each node exists, is writable and has a fitting type. Nothing is written."""
        try:
            async with self._link:
                connection = await self._link.connection()
                found = {
                    role: await self._find_target(connection, role, node)
                    for role, node in self._nodes.items()
                }
        except LinkError as error:
            return (f"alarms.write: the nodes were not checked: {error}; mend the source first",)
        return tuple(self._place(role, why) for role, why in found.items() if isinstance(why, str))

    def _is_due(self, role: str, value: Value) -> bool:
        return self._written.get(role) != value and time.monotonic() >= self._retry_at.get(role, 0)

    async def _write(self, connection: Connection, role: str, value: Value) -> str | None:
        # Taken out until the write succeeds: a node that refuses may have changed its type.
        target = self._targets.pop(role, None) or await self._find_target(
            connection, role, self._nodes[role]
        )
        if isinstance(target, str):
            return target
        self._written.pop(role, None)
        if not (problem := await target.write(connection, value)):
            self._targets[role], self._written[role] = target, value
        return problem

    def _report(self, role: str, problem: str | None) -> None:
        before = self._problems.pop(role, None)
        if problem:
            self._problems[role] = problem
            self._retry_at[role] = time.monotonic() + RETRY_WAIT
            if problem != before:
                log.warning("%s", self._place(role, problem))
        elif before:
            log.info("%s", self._place(role, "written again"))

    def _place(self, role: str, problem: str) -> str:
        return f"alarms.write, {role} = {self._nodes[role].text!r}: {problem}"
