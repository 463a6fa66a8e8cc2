"""An OPC UA server as a source."""

import logging
from datetime import timedelta
from functools import partial
from typing import Self

import numpy as np
from asyncua import ua
from asyncua.ua.status_codes import StatusCodes

from nullwatch.adapter.link import Link, LinkError
from nullwatch.adapter.opcua.connection import Connection, connect, content, request
from nullwatch.adapter.opcua.points import WHOLE, Node, read_points
from nullwatch.adapter.opcua.security import Credentials, exposure
from nullwatch.adapter.opcua.settings import OpcUaSettings
from nullwatch.adapter.opcua.subscription import Subscription
from nullwatch.adapter.source import Reading, Survey
from nullwatch.telemetry import Floats, Quality

log = logging.getLogger(__name__)

SEVERITY_SHIFT = 30  # a status code's top two bits: good, uncertain, bad, reserved
BY_SEVERITY = np.array([Quality.GOOD, Quality.UNCERTAIN, Quality.BAD, Quality.BAD], np.uint8)
CODE_BITS = 0xFFFF0000  # the rest are flags
STALE_CODES = (
    StatusCodes.UncertainLastUsableValue,
    StatusCodes.UncertainNoCommunicationLastUsableValue,
)


class OpcUaSource:
    """Reads the nodes of a point list. Write-back borrows its `link`."""

    def __init__(self, settings: OpcUaSettings) -> None:
        self._list, points = read_points(settings.points)
        places: dict[Node, int] = {}  # a node is read once, however many points it holds
        self._places = np.array([places.setdefault(node, len(places)) for node, _ in points])
        self._elements = np.array([element for _, element in points])
        self._nodes = list(places)
        self._arrays: dict[int, list[int]] = {}  # the channels in each array node
        for index in np.flatnonzero(self._elements != WHOLE).tolist():
            self._arrays.setdefault(int(self._places[index]), []).append(index)
        self._settings = settings
        self._subscription: Subscription | None = None
        self.name = settings.name
        self.channels = self._list.channels
        self.link = Link(partial(connect, settings, Credentials.load(settings)))
        self._resolved_for: list[str] | None = None  # the namespace table behind the next two
        self._found: list[int] = []
        self._requests: list[ua.ReadValueId] = []
        if warning := exposure(settings):
            log.warning("%s", warning)

    async def __aenter__(self) -> Self:
        await self.link.__aenter__()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.link.__aexit__()

    async def read(self) -> Reading:
        try:
            return self._reading(await self._poll(self._settings.subscribe))
        except LinkError as error:
            return Reading.failed(len(self.channels), str(error))

    async def survey(self) -> Survey:
        try:
            async with self:
                results = await self._poll(None)
        except LinkError as error:
            advised = "; " in str(error)  # a refusal brings its own remedy
            remedy = "" if advised else "; check the url, 'security', and that the server runs"
            reading = Reading.failed(len(self.channels), str(error))
            return Survey(reading, (f"source {self.name!r}: {error}{remedy}",))
        raw = self._raw(results)
        problems = (
            f"{self._list.place(index)}: {problem}"
            for index in range(len(self.channels))
            if (problem := self._doubt(results.get(int(self._places[index])), raw[index]))
        )
        return Survey(self._reading(results), tuple(problems))

    async def _poll(self, interval: timedelta | None) -> dict[int, ua.DataValue]:
        connection = await self.link.connection()
        try:
            if len(self._found) < len(self._nodes):
                await connection.learn_namespaces()  # a starting server adds them one by one
            self._resolve(connection)
            found = self._found
            results = dict(zip(found, await self._fetch(connection, interval), strict=True))
        except LinkError as error:
            self.link.drop(connection, str(error))
            raise
        self.link.confirm()
        return results

    async def _fetch(
        self, connection: Connection, interval: timedelta | None
    ) -> list[ua.DataValue]:
        if interval is None:
            return await connection.read(self._requests)
        current = self._subscription
        if current is None or current.connection is not connection:
            current = Subscription(connection, self._requests, self._settings.timeout)
            self._subscription = current
            await current.start(interval)
        elif current.requests is not self._requests:
            raise LinkError("the server's namespaces have changed, so we subscribe anew")
        return await current.read()

    def _resolve(self, connection: Connection) -> None:
        if connection.namespaces != self._resolved_for:
            ids = [connection.resolve(node) for node in self._nodes]
            self._found = [index for index, node in enumerate(ids) if node is not None]
            self._requests = [request(node) for node in ids if node is not None]
            self._resolved_for = connection.namespaces

    def _reading(self, results: dict[int, ua.DataValue]) -> Reading:
        codes = np.full(len(self._nodes), StatusCodes.Bad, np.uint32)
        codes[list(results)] = [r.StatusCode.value if r.StatusCode else 0 for r in results.values()]
        quality = BY_SEVERITY[codes >> SEVERITY_SHIFT]
        quality[np.isin(codes & CODE_BITS, STALE_CODES)] = Quality.STALE
        if (quality == Quality.BAD).all():
            return Reading.failed(len(self.channels), "every node is missing or bad")
        return Reading.of(self._list.scaled(self._raw(results)), quality[self._places])

    def _raw(self, results: dict[int, ua.DataValue]) -> Floats:
        by_node = np.full(len(self._nodes), np.nan)
        by_node[list(results)] = [_number(content(result)) for result in results.values()]
        raw: Floats = by_node[self._places]
        for place, channels in self._arrays.items():
            numbers = _numbers(content(results[place]) if place in results else None)
            padded = np.append(numbers, np.nan)  # for every element past the end
            raw[channels] = padded[np.minimum(self._elements[channels], len(numbers))]
        return raw

    def _doubt(self, result: ua.DataValue | None, raw: float) -> str | None:
        if result is None:
            known = ", ".join(map(repr, self._resolved_for or ()))
            return f"the server has no such namespace; use one of: {known}"
        status = result.StatusCode or ua.StatusCode()
        if status.value == StatusCodes.BadNodeIdUnknown:
            return "the server has no such node; check 'node'"
        if status.value >> SEVERITY_SHIFT:
            return f"the server reports {status.name}; check the node on the server"
        if np.isfinite(raw):
            return None
        if isinstance(value := content(result), list):
            return f"holds an array of {len(value)}; 'element', from 0, must name a number in it"
        return f"holds {value!r:.60}; name a variable with one finite number, and no 'element'"


def _number(value: object) -> float:
    return value if isinstance(value, float | int) else np.nan


def _numbers(value: object) -> Floats:
    if not isinstance(value, list):
        return np.empty(0)
    plain = set(map(type, value)) <= {float, int, bool}
    return np.array(value if plain else [_number(each) for each in value], np.float64)
