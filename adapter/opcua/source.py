"""An OPC UA server as a source."""

from functools import partial
from typing import Self

import numpy as np
from asyncua import ua
from asyncua.ua.status_codes import StatusCodes

from nullwatch.adapter.link import Link, LinkError
from nullwatch.adapter.opcua.connection import Connection, connect, content, request
from nullwatch.adapter.opcua.points import read_points
from nullwatch.adapter.opcua.settings import OpcUaSettings
from nullwatch.adapter.source import Reading, Survey
from nullwatch.telemetry import Quality

SEVERITY_SHIFT = 30  # a status code's top two bits: good, uncertain, bad, reserved
BY_SEVERITY = np.array([Quality.GOOD, Quality.UNCERTAIN, Quality.BAD, Quality.BAD], np.uint8)
CODE_BITS = 0xFFFF0000  # the rest are flags
STALE_CODES = (
    StatusCodes.UncertainLastUsableValue,
    StatusCodes.UncertainNoCommunicationLastUsableValue,
)


class OpcUaSource:
    """Polls the nodes of a point list. Write-back borrows its `link`."""

    def __init__(self, settings: OpcUaSettings) -> None:
        self._list, self._nodes = read_points(settings.points)
        self.name = settings.name
        self.channels = self._list.channels
        self.link = Link(partial(connect, settings))
        self._resolved_for: list[str] | None = None  # the namespace table behind the next two
        self._found: list[int] = []
        self._requests: list[ua.ReadValueId] = []

    async def __aenter__(self) -> Self:
        await self.link.__aenter__()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.link.__aexit__()

    async def read(self) -> Reading:
        try:
            return self._reading(await self._poll())
        except LinkError as error:
            return Reading.failed(len(self.channels), str(error))

    async def survey(self) -> Survey:
        try:
            async with self:
                results = await self._poll()
        except LinkError as error:
            remedy = "check the url, and that the server runs and allows security mode None"
            reading = Reading.failed(len(self.channels), str(error))
            return Survey(reading, (f"source {self.name!r}: {error}; {remedy}",))
        problems = (
            f"{self._list.place(index)}: {problem}"
            for index in range(len(self.channels))
            if (problem := self._doubt(results.get(index)))
        )
        return Survey(self._reading(results), tuple(problems))

    async def _poll(self) -> dict[int, ua.DataValue]:
        connection = await self.link.connection()
        try:
            if len(self._found) < len(self._nodes):
                await connection.learn_namespaces()  # a starting server adds them one by one
            self._resolve(connection)
            results = dict(zip(self._found, await connection.read(self._requests), strict=True))
        except LinkError as error:
            self.link.drop(connection, str(error))
            raise
        self.link.confirm()
        return results

    def _resolve(self, connection: Connection) -> None:
        if connection.namespaces != self._resolved_for:
            ids = [connection.resolve(node) for node in self._nodes]
            self._found = [index for index, node in enumerate(ids) if node is not None]
            self._requests = [request(node) for node in ids if node is not None]
            self._resolved_for = connection.namespaces

    def _reading(self, results: dict[int, ua.DataValue]) -> Reading:
        found = list(results)
        raw = np.full(len(self.channels), np.nan)
        raw[found] = [_number(result) for result in results.values()]
        codes = np.full(len(self.channels), StatusCodes.Bad, np.uint32)
        codes[found] = [r.StatusCode.value if r.StatusCode else 0 for r in results.values()]
        quality = BY_SEVERITY[codes >> SEVERITY_SHIFT]
        quality[np.isin(codes & CODE_BITS, STALE_CODES)] = Quality.STALE
        if (quality == Quality.BAD).all():
            return Reading.failed(len(self.channels), "every node is missing or bad")
        return Reading.of(self._list.scaled(raw), quality)

    def _doubt(self, result: ua.DataValue | None) -> str | None:
        if result is None:
            known = ", ".join(map(repr, self._resolved_for or ()))
            return f"the server has no such namespace; use one of: {known}"
        status = result.StatusCode or ua.StatusCode()
        if status.value == StatusCodes.BadNodeIdUnknown:
            return "the server has no such node; check 'node'"
        if status.value >> SEVERITY_SHIFT:
            return f"the server reports {status.name}; check the node on the server"
        if not np.isfinite(_number(result)):
            return f"holds {content(result)!r:.60}; name a variable that holds one finite number"
        return None


def _number(result: ua.DataValue) -> float:
    value = content(result)
    return value if isinstance(value, float | int) else np.nan
