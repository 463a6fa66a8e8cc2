"""Serving frames on both protocols, in step with the wall clock."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack
from datetime import timedelta
from pathlib import Path
from typing import Generic, Protocol, Self, TypeVar

from nullwatch.emulator.modbus import Rtu
from nullwatch.emulator.opcua import AlarmNodes, Ems
from nullwatch.emulator.site_files import Setting, write_site_files
from nullwatch.telemetry import Channel, InputError, Recording

SHORTEST_PERIOD = timedelta(milliseconds=1)


class Recorded(Protocol):
    """Frames, with whatever their feed knows about them."""

    @property
    def recording(self) -> Recording: ...


RunT = TypeVar("RunT", bound=Recorded)
RunT_co = TypeVar("RunT_co", bound=Recorded, covariant=True)


class Feed(Protocol[RunT_co]):
    """Anything that yields runs, such as a `Simulation`. An empty run is its end."""

    @property
    def channels(self) -> tuple[Channel, ...]: ...

    def take(self, frames: int) -> RunT_co: ...


class Emulator(Generic[RunT]):
    """An RTU on Modbus TCP and an EMS on OPC UA, which share a feed's channels between them.

    Entering starts both on frame 0. `split` is the share of the channels that Modbus serves.
    """

    truth: RunT  # the frame being served, as a run of one

    def __init__(
        self,
        simulation: Feed[RunT],
        period: timedelta,
        modbus_port: int = 0,
        opcua_port: int = 0,
        split: float = 0.5,
        host: str = "127.0.0.1",
    ) -> None:
        if not 0 <= split <= 1:
            raise InputError(f"split {split} is out of range; give a share from 0 to 1")
        if period < SHORTEST_PERIOD:
            raise InputError("the period is too short; give 1ms or more")
        self._feed, self._period = simulation, period
        self._cut = round(split * len(simulation.channels))
        self._rtu = Rtu(self._cut, host, modbus_port)
        self._ems = Ems(simulation.channels[self._cut :], host, opcua_port)
        self.frame = -1

    @property
    def modbus_port(self) -> int:
        return self._rtu.port

    @property
    def opcua_port(self) -> int:
        return self._ems.port

    @property
    def modbus_url(self) -> str:
        return f"modbus://{self._rtu.host}:{self._rtu.port}"

    @property
    def opcua_url(self) -> str:
        return f"opc.tcp://{self._ems.host}:{self._ems.port}"

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as started:
            for server in (self._rtu, self._ems):
                await server.start()
                started.push_async_callback(server.stop)
            await self.advance()
            self._started = started.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._started.aclose()

    async def advance(self) -> bool:
        """Serve the next frame now. False if the feed has ended."""
        return await self._show(await asyncio.to_thread(self._feed.take, 1))

    async def run(
        self, frames: int | None = None, on_frame: Callable[[RunT, int], None] | None = None
    ) -> None:
        """Advance once a period, until cancelled or `frames` have been served in all.

        Frames change half-way between the epoch-aligned ticks, so that a poll on the tick sees
        one whole frame. `on_frame` gets each frame with that tick's time, in ns; it is called
        in a thread, as the truth may be slow to work out. No frame is skipped to catch up.
        """
        period = self._period // timedelta(microseconds=1) * 1000
        tick = _nearest_tick(period)
        while True:
            if on_frame:
                await asyncio.to_thread(on_frame, self.truth, tick)
            last = frames is not None and self.frame + 1 >= frames
            upcoming = None if last else await asyncio.to_thread(self._feed.take, 1)
            # The bound keeps a clock that was set back from stalling the servers.
            await asyncio.sleep(min(tick + period // 2 - time.time_ns(), 2 * period) / 1e9)
            if upcoming is None or not await self._show(upcoming):
                return
            nearest = _nearest_tick(period)
            tick = tick + period if nearest == tick else nearest  # a timer may fire early

    async def alarm_nodes(self) -> AlarmNodes:
        """What clients have written to the FDIA nodes."""
        return await self._ems.alarm_nodes()

    def write_site(
        self, folder: Path, site: str = "emulator", detection: Mapping[str, Setting] | None = None
    ) -> Path:
        """Write a site file and point lists for the running servers, and give the file's path."""
        channels = self._feed.channels
        return write_site_files(
            folder,
            {"site": site, "period": self._period},
            (self.modbus_url, channels[: self._cut]),
            (self.opcua_url, channels[self._cut :]),
            detection or {},
        )

    async def _show(self, run: RunT) -> bool:
        if not len(run.recording.values):
            return False
        # Nothing is awaited until both servers have the frame, so no request can fall between.
        values = run.recording.values[0]
        self._rtu.show(values[: self._cut])
        self._ems.show(values[self._cut :])
        self.frame, self.truth = self.frame + 1, run
        await self._ems.notify()
        return True


def _nearest_tick(period: int) -> int:
    return (time.time_ns() + period // 2) // period * period
