"""One connection to a Modbus server or line, which matches each reply to its request."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import cast

from nullwatch.adapter.link import LinkError, OnLoss, explain
from nullwatch.adapter.modbus import framing
from nullwatch.adapter.modbus.framing import FUNCTIONS, UNNUMBERED, Reply
from nullwatch.adapter.modbus.ledger import Ledger, marker
from nullwatch.adapter.modbus.plan import Block
from nullwatch.adapter.modbus.refusals import GATEWAY_REFUSALS, SilenceError, data_of
from nullwatch.adapter.modbus.serial_line import SerialLine
from nullwatch.adapter.modbus.settings import ModbusSettings

LAST_TRANSACTION = 0xFFFF
PROBE_PATIENCE = 2  # a probe has the line for this many times as long as the last read took


class Connection(asyncio.Protocol):
    """Reads blocks one at a time, as most devices require."""

    _transport: asyncio.WriteTransport

    def __init__(self, settings: ModbusSettings, ledger: Ledger, on_loss: OnLoss) -> None:
        self.heard: set[int] = set()  # devices that have answered since they were last silent
        self._settings, self._ledger, self._on_loss = settings, ledger, on_loss
        self._rtu = self._unnumbered = settings.rtu
        self._timeout, self._pause = settings.timeout.total_seconds(), settings.quiet_seconds
        self._loop = asyncio.get_running_loop()
        self._buffer = bytearray()
        self._transaction = 0
        self._waiting: tuple[Block, asyncio.Future[Reply | None]] | None = None
        self._fault: str | None = None
        self._free_at = self._last_took = 0.0

    async def read(self, block: Block) -> bytes:
        """The block's data as sent, or RefusalError, SilenceError or LinkError."""
        if self._unnumbered and self._ledger.ambiguous(block):
            await self._exchange(marker(block))
        return data_of(await self._exchange(block), block)

    async def probe(self, block: Block) -> None:
        """Ask a silent device, and do not wait. If it ever answers, it joins `heard`."""
        await self._await_turn()
        self._send(marker(block) if self._unnumbered and self._ledger.ambiguous(block) else block)
        self._free_at = time.monotonic() + self._pause + PROBE_PATIENCE * self._last_took

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast("asyncio.WriteTransport", transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._fail("closed the connection")

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        if self._pause:
            self._free_at = max(self._free_at, time.monotonic() + self._pause)
        try:
            for reply in (framing.rtu_replies if self._rtu else framing.tcp_replies)(self._buffer):
                self._receive(reply)
        except ValueError:
            self._fail("sent a malformed reply")
            self._transport.abort()

    async def _exchange(self, block: Block) -> Reply:
        await self._await_turn()
        began = time.monotonic()
        self._send(block)
        self._waiting = block, (answer := self._loop.create_future())
        timer = self._loop.call_later(self._timeout, self._wake, None)
        try:
            reply: Reply | None = await answer
        finally:
            timer.cancel()
            self._waiting = None
        if reply:
            self._last_took = time.monotonic() - began
            return reply
        if self._fault:
            raise LinkError(self._fault)
        raise SilenceError(
            f"no answer from device {block.device} at {self._settings.url} "
            f"within {self._timeout:g} s"
        )

    async def _await_turn(self) -> None:
        if (wait := self._free_at - time.monotonic()) > 0:
            await asyncio.sleep(wait)

    def _send(self, block: Block) -> None:
        if self._fault:
            raise LinkError(self._fault)
        self._ledger.expect(block)
        if self._rtu:
            self._buffer.clear()  # the stump of a reply would swallow the next one
            self._transport.write(framing.rtu_request(block))
        else:
            self._transaction = self._transaction % LAST_TRANSACTION + 1
            self._transport.write(framing.tcp_request(block, self._transaction))

    def _receive(self, reply: Reply) -> None:
        if reply.refusal not in GATEWAY_REFUSALS:
            self.heard.add(reply.device)
        if reply.transaction == UNNUMBERED:
            self._unnumbered = True
            latest = self._ledger.settle(reply)
        elif latest := reply.transaction == self._transaction:
            self._ledger.clear(reply.device)
        if latest and self._waiting:
            block = self._waiting[0]
            if (reply.device, reply.function) == (block.device, FUNCTIONS[block.table]):
                self._wake(reply)

    def _wake(self, reply: Reply | None) -> None:
        if self._waiting and not self._waiting[1].done():
            self._waiting[1].set_result(reply)

    def _fail(self, what: str) -> None:
        if not self._fault:
            self._fault = f"{self._settings.url} {what}"
            self._on_loss(self._fault)
            self._wake(None)


@asynccontextmanager
async def connect(
    settings: ModbusSettings, line_ledger: Ledger, on_loss: OnLoss
) -> AsyncIterator[Connection]:
    """A late RTU reply can reach the next connection, so the line's ledger outlives each one."""
    connection = Connection(settings, line_ledger if settings.rtu else Ledger(), on_loss)
    try:
        transport = await _open(settings, connection)
    except (OSError, ValueError) as error:
        raise LinkError(f"cannot connect to {settings.url} ({explain(error)})") from None
    try:
        yield connection
    finally:
        transport.abort()
        if isinstance(transport, SerialLine):
            await transport.closed


async def _open(settings: ModbusSettings, connection: Connection) -> asyncio.WriteTransport:
    if settings.serial_port:
        return SerialLine(settings, connection)
    async with asyncio.timeout(settings.timeout.total_seconds()):
        loop = asyncio.get_running_loop()
        return (await loop.create_connection(lambda: connection, settings.host, settings.port))[0]
