"""A Modbus server or serial line as a source."""

import asyncio
from functools import partial
from typing import Self

import numpy as np

from nullwatch.adapter.link import Link, LinkError
from nullwatch.adapter.modbus.connection import connect
from nullwatch.adapter.modbus.hints import diagnose
from nullwatch.adapter.modbus.ledger import Ledger
from nullwatch.adapter.modbus.points import read_points
from nullwatch.adapter.modbus.poller import Poller
from nullwatch.adapter.modbus.settings import ModbusSettings
from nullwatch.adapter.source import Reading, Survey
from nullwatch.telemetry import Floats, Quality


class ModbusSource:
    """Polls a point list in merged reads."""

    def __init__(self, settings: ModbusSettings) -> None:
        self._list, self._points = read_points(settings.points, settings.order, settings.device)
        self.name = settings.name
        self.channels = self._list.channels
        self._poller = Poller(self._points, settings)
        self._polling = asyncio.Lock()
        self._link = Link(partial(connect, settings, Ledger()))
        self._link.on_connect.append(self._poller.restore_plan)

    async def __aenter__(self) -> Self:
        await self._link.__aenter__()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._link.__aexit__()

    async def read(self) -> Reading:
        async with self._polling:
            try:
                return self._reading(await self._poll())
            except LinkError as error:
                return Reading.failed(len(self.channels), str(error))

    async def survey(self) -> Survey:
        async with self, self._polling:
            try:
                raw = await self._poll()
                return Survey(self._reading(raw), await self._problems(raw))
            except LinkError as error:
                remedy = "check the url, 'framing', 'device', and that the server is running"
                failed = Reading.failed(len(self.channels), str(error))
                return Survey(failed, (f"source {self.name!r}: {error}; {remedy}",))

    async def _poll(self) -> Floats:
        connection = await self._link.connection()
        try:
            raw = await self._poller.poll(connection)
        except (LinkError, asyncio.CancelledError) as error:
            # After a pulled cable, the connection looks open for ever.
            self._link.drop(connection, str(error) or "a read was abandoned")
            raise
        self._link.confirm()
        return raw

    def _reading(self, raw: Floats) -> Reading:
        if fault := self._poller.fault:
            return Reading.failed(len(raw), fault)
        return Reading.of(self._list.scaled(raw), np.full(len(raw), Quality.GOOD, np.uint8))

    async def _problems(self, raw: Floats) -> tuple[str, ...]:
        refusals = {index: why for block, why in self._poller.failures for index in block.members}
        connection = await self._link.connection()
        problems = []
        for index, (point, value) in enumerate(zip(self._points, raw.tolist(), strict=True)):
            if problem := await diagnose(connection, point, value, refusals.get(index)):
                problems.append(f"{self._list.place(index)}: {problem}")
        return tuple(problems)
