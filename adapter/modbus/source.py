"""A Modbus TCP server as a source."""

import asyncio
import time
from collections import defaultdict
from functools import partial
from typing import Self

import numpy as np

from nullwatch.adapter.backoff import Backoff
from nullwatch.adapter.link import Link, LinkError
from nullwatch.adapter.modbus.connection import Connection, RefusalError, SilenceError, connect
from nullwatch.adapter.modbus.decoding import REGISTER, Decoder, Image, plausible, plausible_orders
from nullwatch.adapter.modbus.plan import Block, plan_reads, positions, split
from nullwatch.adapter.modbus.points import read_points
from nullwatch.adapter.modbus.settings import ModbusSettings
from nullwatch.adapter.source import Reading, Survey
from nullwatch.telemetry import Quality

# Seconds for which a silent device is passed over. Each try stalls its neighbours for a timeout.
FIRST_REST, LONGEST_REST = 5.0, 60.0


class ModbusSource:
    """Polls a point list in merged reads."""

    def __init__(self, settings: ModbusSettings) -> None:
        self._list, self._points = read_points(settings.points)
        self.name = settings.name
        self.channels = self._list.channels
        plan = plan_reads(self._points, settings.max_registers, settings.max_gap)
        self._blocks = list(plan)
        self._positions = positions(self._points, plan)
        self._decoder = Decoder(self._points, self._positions)
        self._image: Image = np.zeros(sum(block.count for block in plan), REGISTER)
        self._failures: list[tuple[Block, str]] = []  # of the latest poll
        self._devices = {point.device for point in self._points}
        self._resting_until: dict[int, float] = {}
        self._rests: dict[int, Backoff] = defaultdict(lambda: Backoff(FIRST_REST, LONGEST_REST))
        self._polling = asyncio.Lock()
        self._link = Link(partial(connect, settings))
        self._link.on_connect.append(partial(self._restore_plan, plan))

    async def __aenter__(self) -> Self:
        await self._link.__aenter__()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._link.__aexit__()

    async def read(self) -> Reading:
        async with self._polling:
            try:
                await self._poll(await self._link.connection())
            except LinkError as error:
                self._failures = []
                return Reading.failed(len(self.channels), str(error))
        if len(self._failures) == len(self._blocks):
            return Reading.failed(len(self.channels), self._failures[0][1])
        quality = np.full(len(self.channels), Quality.GOOD, np.uint8)
        for block, _ in self._failures:
            quality[list(block.members)] = Quality.BAD
        return Reading.of(self._list.scaled(self._decoder.decode(self._image)), quality)

    async def survey(self) -> Survey:
        async with self:
            reading = await self.read()
        if reading.fault and not self._failures:
            remedy = "check the url, the column 'device', and that the server is running"
            return Survey(reading, (f"source {self.name!r}: {reading.fault}; {remedy}",))
        failed = {index: why for block, why in self._failures for index in block.members}
        raw = self._decoder.decode(self._image).tolist()
        problems = (
            f"{self._list.place(index)}: {problem}"
            for index, value in enumerate(raw)
            if (problem := failed.get(index) or self._doubt(index, value))
        )
        return Survey(reading, tuple(problems))

    def _restore_plan(self, plan: list[Block]) -> None:
        """A device that refused long reads may only have been starting up."""
        self._blocks = list(plan)

    async def _poll(self, connection: Connection) -> None:
        self._failures = []
        blocks, index = self._blocks, 0
        while index < len(blocks):
            block = blocks[index]
            try:
                await self._fetch(connection, block)
            except RefusalError as refusal:
                if refusal.of_range and len(block.members) > 1:
                    blocks[index : index + 1] = split(self._points, block)
                    continue
                self._failures.append((block, str(refusal)))
            index += 1
        self._link.confirm()

    async def _fetch(self, connection: Connection, block: Block) -> None:
        if time.monotonic() < self._resting_until.get(block.device, 0):
            raise RefusalError(f"device {block.device} is silent; check 'device'", of_range=False)
        try:
            values = await connection.read(block)
        except LinkError as error:
            # Some gateways send every reply with transaction id 0, which pymodbus accepts for any
            # request. Only a new connection makes sure that a late reply is never heard.
            self._link.drop(connection, str(error))
            if isinstance(error, SilenceError):
                self._rest(block.device)
            raise
        except asyncio.CancelledError:
            self._link.drop(connection, "a read was abandoned")
            raise
        self._image[block.position : block.position + block.count] = values
        self._rests.pop(block.device, None)

    def _rest(self, device: int) -> None:
        """Keep one dead device from starving the others behind its gateway."""
        now = time.monotonic()
        self._resting_until[device] = now + self._rests[device].next_wait()
        if all(self._resting_until.get(other, 0) > now for other in self._devices):
            self._resting_until.clear()  # there is nobody left to make room for

    def _doubt(self, index: int, value: float) -> str | None:
        """What looks wrong with a raw value that did arrive."""
        point = self._points[index]
        if not np.isfinite(value):
            return "reads as NaN, infinity or its 'invalid' value; check the meter and 'order'"
        if not point.type.startswith("float") or plausible(value):
            return None
        orders = plausible_orders(point, self._positions[index], self._image)
        hints = ", ".join(f"{order} gives {other:.6g}" for order, other in orders.items())
        remedy = f"check 'order': {hints}" if hints else "check 'address' and 'type'"
        return f"reads as {value:.3g} in order {point.order}; {remedy}"
