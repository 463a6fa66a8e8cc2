"""The ways in which a read can fail while the connection stands."""

import numpy as np

from nullwatch.adapter.modbus.decoding import REGISTER
from nullwatch.adapter.modbus.framing import Reply
from nullwatch.adapter.modbus.plan import Block
from nullwatch.adapter.modbus.points import BIT_TABLES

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
GATEWAY_REFUSALS = (10, 11)  # the gateway speaks for a device that did not


class RefusalError(Exception):
    """A read gave no values."""

    def __init__(self, reason: str, *, of_range: bool = False) -> None:
        super().__init__(reason)
        self.of_range = of_range


class SilenceError(RefusalError):
    """A device did not answer in time, or its gateway says so."""


def data_of(reply: Reply, block: Block) -> bytes:
    """A reply's registers. Each bit is widened to a register."""
    if (code := reply.refusal) is not None:
        reason = REFUSALS.get(code, "the device refuses the read; see its manual")
        error = SilenceError if code in GATEWAY_REFUSALS else RefusalError
        raise error(f"{reason} (exception {code})", of_range=code in RANGE_REFUSALS)
    if len(reply.data) != block.size:
        reason = f"the device sent {len(reply.data)} bytes for {block.size}; check 'type'"
        raise RefusalError(reason, of_range=True)
    if block.table not in BIT_TABLES:
        return reply.data
    bits = np.unpackbits(np.frombuffer(reply.data, np.uint8), count=block.count, bitorder="little")
    return bits.astype(REGISTER).tobytes()
