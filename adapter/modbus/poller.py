"""One pass over a point list's reads, which adapts to what the devices refuse or ignore."""

import time
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from nullwatch.adapter.backoff import Backoff
from nullwatch.adapter.link import LinkError
from nullwatch.adapter.modbus.connection import Connection
from nullwatch.adapter.modbus.decoding import REGISTER, Decoder
from nullwatch.adapter.modbus.plan import Block, longest_read, plan_reads, positions, split
from nullwatch.adapter.modbus.points import Point
from nullwatch.adapter.modbus.refusals import RefusalError, SilenceError
from nullwatch.adapter.modbus.settings import ModbusSettings
from nullwatch.telemetry import Floats

# Seconds between probes of a silent device. A gateway may hold its line for each one.
FIRST_REST, LONGEST_REST = 1.0, 30.0


class Poller:
    """Fetches raw values. A silent device is left out of polls until it answers a probe."""

    def __init__(self, points: Sequence[Point], settings: ModbusSettings) -> None:
        self.failures: list[tuple[Block, RefusalError]] = []  # of the latest poll
        self._points, self._cap = points, settings.max_registers
        self._plan = plan_reads(points, settings.max_registers, settings.max_gap)
        self._blocks = list(self._plan)
        self._decoder: Decoder | None = None
        self._devices = {point.device for point in points}
        self._silent: dict[int, SilenceError] = {}
        self._probe_at: dict[int, float] = {}
        self._rests: dict[int, Backoff] = defaultdict(lambda: Backoff(FIRST_REST, LONGEST_REST))

    @property
    def fault(self) -> str | None:
        """Why the latest poll gave nothing at all."""
        return str(self.failures[0][1]) if len(self.failures) == len(self._blocks) else None

    def restore_plan(self) -> None:
        """A device that refused long reads may only have been starting up."""
        if self._blocks != self._plan:
            self._blocks, self._decoder = list(self._plan), None

    async def poll(self, connection: Connection) -> Floats:
        """Raw values, NaN where there is none. LinkError if no device answers."""
        self.failures = []
        for device in connection.heard & self._silent.keys():
            del self._silent[device]
        image = np.frombuffer(await self._fetch_all(connection), REGISTER)
        if len(self._silent) == len(self._devices):
            self._silent.clear()  # there is nobody left to make room for
            raise LinkError(self.fault or "no device answers")
        await self._probe(connection)
        if self._decoder is None:
            self._decoder = Decoder(self._points, positions(self._points, self._blocks))
        values = self._decoder.decode(image)
        for block, _ in self.failures:
            values[list(block.members)] = np.nan
        return values

    async def _fetch_all(self, connection: Connection) -> bytes:
        parts: list[bytes] = []
        while (index := len(parts)) < len(self._blocks):
            block = self._blocks[index]
            try:
                parts.append(await self._fetch(connection, block))
            except RefusalError as refusal:
                if refusal.of_range and len(block.members) > 1:
                    self._blocks[index : index + 1] = split(self._points, block)
                    self._decoder = None
                else:
                    self.failures.append((block, refusal))
                    parts.append(bytes(REGISTER.itemsize * block.count))
        return b"".join(parts)

    async def _fetch(self, connection: Connection, block: Block) -> bytes:
        if silence := self._silent.get(block.device):
            raise SilenceError(str(silence))
        if block.count > longest_read(block.table, self._cap):
            raise RefusalError(
                f"the value and its scale register span {block.count} registers, and one read "
                f"holds {self._cap}; check 'scale_register' and 'max_registers'"
            )
        try:
            data = await connection.read(block)
        except SilenceError as error:
            connection.heard.discard(block.device)
            self._silent[block.device] = error
            self._rest(block.device)
            raise
        self._rests.pop(block.device, None)
        return data

    async def _probe(self, connection: Connection) -> None:
        """At most one probe, after the reads, when the line would be idle."""
        due = min(self._silent, key=self._probe_at.__getitem__, default=None)
        if due is not None and self._probe_at[due] <= time.monotonic():
            self._rest(due)
            first = next(point for point in self._points if point.device == due)
            await connection.probe(Block(due, first.table, first.address, first.width))

    def _rest(self, device: int) -> None:
        self._probe_at[device] = time.monotonic() + self._rests[device].next_wait()
