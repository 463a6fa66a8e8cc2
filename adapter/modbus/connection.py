"""One TCP connection to a Modbus server. It can build read requests and no others."""

import logging
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from nullwatch.adapter.link import LinkError, OnLoss
from nullwatch.adapter.modbus.plan import Block
from nullwatch.adapter.modbus.points import BIT_TABLES
from nullwatch.adapter.modbus.settings import ModbusSettings

REQUESTS: dict[str, Callable[..., ModbusPDU]] = {
    "holding": ReadHoldingRegistersRequest,
    "input": ReadInputRegistersRequest,
    "coil": ReadCoilsRequest,
    "discrete": ReadDiscreteInputsRequest,
}
REFUSALS = {
    1: "the device does not serve this table; check 'table'",
    2: "the device has no such address; check 'table', 'type' and 'address' (it counts from 0)",
    3: "the device refuses a read of this length; check 'type'",
    4: "the device reports a failure; check 'device', and the device itself",
    6: "the device is busy; try a longer period",
    10: "the gateway has no path to the device; check 'device'",
    11: "the device does not answer its gateway; check 'device' and the wiring",
}
RANGE_REFUSALS = (2, 3)  # a shorter read may yet succeed


class SilenceError(LinkError):
    """The connection stands, but a device did not answer in time."""


class RefusalError(Exception):
    """The server answered, but not with the values."""

    def __init__(self, reason: str, *, of_range: bool) -> None:
        super().__init__(reason)
        self.of_range = of_range


class Connection:
    """Reads blocks one at a time, as most devices require."""

    def __init__(self, client: AsyncModbusTcpClient, settings: ModbusSettings) -> None:
        self._client = client
        self._settings = settings
        self._requests: dict[tuple[int, str, int, int], ModbusPDU] = {}

    async def read(self, block: Block) -> Sequence[int]:
        """After a LinkError the connection must be dropped, for a late reply may be on its way."""
        try:
            reply: ModbusPDU = await self._client.execute(False, self._request(block))
        except ConnectionException:
            raise LinkError(f"{self._settings.url} closed the connection") from None
        except ModbusException:
            raise SilenceError(
                f"no answer from device {block.device} at {self._settings.url} "
                f"within {self._settings.timeout.total_seconds():g} s"
            ) from None
        if reply.isError():
            code = reply.exception_code
            reason = REFUSALS.get(code, "the device refuses the read; see its manual")
            raise RefusalError(f"{reason} (exception {code})", of_range=code in RANGE_REFUSALS)
        values = reply.bits[: block.count] if block.table in BIT_TABLES else reply.registers
        if len(values) != block.count:
            reason = f"the device sent {len(values)} values for {block.count}; check 'type'"
            raise RefusalError(reason, of_range=True)
        return values

    def _request(self, block: Block) -> ModbusPDU:
        key = (block.device, block.table, block.address, block.count)
        if key not in self._requests:
            self._requests[key] = REQUESTS[block.table](
                address=block.address, count=block.count, dev_id=block.device
            )
        return self._requests[key]


@asynccontextmanager
async def connect(settings: ModbusSettings, on_loss: OnLoss) -> AsyncIterator[Connection]:
    # pymodbus logs each failed attempt with a hex dump. Our faults say the same, once.
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

    def trace(connected: bool) -> None:
        if connected:
            return
        on_loss(f"{settings.url} closed the connection")
        # pymodbus would leave a read under way to wait out its timeout.
        if not (reply := client.ctx.response_future).done():
            reply.set_exception(ConnectionException("closed"))
            reply.exception()  # there may be no read to retrieve it

    client = AsyncModbusTcpClient(
        settings.host,
        port=settings.port,
        timeout=settings.timeout.total_seconds(),
        retries=0,  # the next tick is the retry
        reconnect_delay=0,  # the link reconnects
        trace_connect=trace,
    )
    _hang_up_on_garbage(client, lambda: on_loss(f"{settings.url} sent a malformed reply"))
    try:
        if not await client.connect():
            raise LinkError(f"cannot connect to {settings.url}")
        yield Connection(client, settings)
    finally:
        client.close()


def _hang_up_on_garbage(client: AsyncModbusTcpClient, report: Callable[[], None]) -> None:
    """pymodbus lets a decoding error escape to asyncio, which logs a traceback for each one."""
    decode = client.ctx.callback_data

    def guarded(data: bytes, addr: tuple[object, ...] | None = None) -> int:
        try:
            return decode(data, addr)
        except ModbusException as error:
            report()
            client.ctx.connection_lost(error)
            return len(data)

    client.ctx.callback_data = guarded  # type: ignore[method-assign]
