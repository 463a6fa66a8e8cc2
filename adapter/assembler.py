"""Merges the readings of several sources into frames, one for each tick of the clock."""

import asyncio
import logging
import time
from collections.abc import AsyncGenerator, Callable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from itertools import accumulate, pairwise

import numpy as np

from nullwatch.adapter.source import Reading, Source
from nullwatch.telemetry import Frame, InputError, Quality

log = logging.getLogger(__name__)

DEADLINE = 0.8  # of a period; the rest is for judging the frame before the next tick
MOST_GAP_FRAMES = 100  # a longer silence is a clock step or a suspended machine, and is skipped
LONGEST_PAUSE = 2  # periods between frames while a clock that was set back catches up
SHORTEST_SLEEP = 0.001  # seconds; timers may fire early, and waiting out the rest must not spin
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
LATE = "no answer before the frame was due"


class Assembler:
    """Polls sources that the caller has entered. `clock` gives nanoseconds since the epoch.

    Frame times only ever rise. If the clock is set back, frames go on at half their rate,
    stamped ahead of it, until it has caught up: to wait for it would leave the grid unwatched.
    """

    def __init__(
        self, sources: Sequence[Source], period: timedelta, clock: Callable[[], int] = time.time_ns
    ) -> None:
        _refuse_duplicates(sources)
        self.channels = tuple(channel for source in sources for channel in source.channels)
        self.faults: Mapping[str, str] = {}
        self.missed_ticks = 0
        self._sources = tuple(sources)
        edges = accumulate((len(source.channels) for source in sources), initial=0)
        self._columns = [slice(*pair) for pair in pairwise(edges)]
        self._period = period
        self._period_ns = period // timedelta(microseconds=1) * 1000
        self._clock = clock
        self._reads: dict[int, asyncio.Task[Reading]] = {}
        self._tick = 0  # periods since the epoch

    async def frames(self) -> AsyncGenerator[Frame, None]:
        """Endless frames, each as soon as every source has answered or its deadline has passed."""
        self._tick = max(self._tick, self._clock() // self._period_ns)
        try:
            while True:
                self._tick += 1
                await self._wait_for_tick()
                self._skip_long_silence()
                yield await self._assemble()
        finally:
            reads, self._reads = list(self._reads.values()), {}
            for read in reads:
                read.cancel()
            await asyncio.gather(*reads, return_exceptions=True)

    def _seconds_to_tick(self) -> float:
        return (self._tick * self._period_ns - self._clock()) / 1e9

    async def _wait_for_tick(self) -> None:
        steady = asyncio.get_running_loop().time
        latest = steady() + LONGEST_PAUSE * self._period.total_seconds()
        while True:
            wait = min(self._seconds_to_tick(), latest - steady())
            await asyncio.sleep(max(wait, SHORTEST_SLEEP) if wait > 0 else 0)
            if wait <= 0:
                return

    def _skip_long_silence(self) -> None:
        behind = self._clock() // self._period_ns - self._tick
        if behind > MOST_GAP_FRAMES:
            log.warning("The clock jumped ahead by %s; no frames cover it", behind * self._period)
            self.missed_ticks += behind
            self._tick += behind

    async def _assemble(self) -> Frame:
        frame = Frame(
            EPOCH + self._tick * self._period,
            np.full(len(self.channels), np.nan),
            np.full(len(self.channels), Quality.BAD, np.uint8),
        )
        allowance = DEADLINE * self._period.total_seconds() + min(self._seconds_to_tick(), 0)
        if allowance <= 0:
            self.missed_ticks += 1  # no source is to blame, so `faults` stays as it is
            return frame
        readings = await self._poll(allowance)
        faults = {}
        for index, (source, columns) in enumerate(zip(self._sources, self._columns, strict=True)):
            if (reading := readings.get(index)) is None:
                faults[source.name] = LATE
                continue
            frame.values[columns], frame.quality[columns] = reading.values, reading.quality
            if reading.fault:
                faults[source.name] = reading.fault
        self.faults = faults
        return frame

    async def _poll(self, allowance: float) -> dict[int, Reading]:
        """Ask each source that is not still busy. A late read runs to its end, and is discarded."""
        self._collect()
        asked = {
            index: asyncio.create_task(source.read())
            for index, source in enumerate(self._sources)
            if index not in self._reads
        }
        self._reads |= asked
        if asked:
            await asyncio.wait(asked.values(), timeout=allowance)
        return {index: reading for index, reading in self._collect().items() if index in asked}

    def _collect(self) -> dict[int, Reading]:
        done = [index for index, read in self._reads.items() if read.done()]
        return {index: self._reads.pop(index).result() for index in done}


def _refuse_duplicates(sources: Sequence[Source]) -> None:
    owners: dict[str, Source] = {}
    problems = [
        f"channel {channel.name!r} is in the point lists of both {owner.name!r} and "
        f"{source.name!r}; rename it in one of them"
        for source in sources
        for channel in source.channels
        if (owner := owners.setdefault(channel.name, source)) is not source
    ]
    if problems:
        raise InputError(*problems)
