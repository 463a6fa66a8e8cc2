"""The emulated RTU: each channel is a float32, high word first, in two input registers."""

from typing import TYPE_CHECKING

import numpy as np

from nullwatch.emulator.ports import PortError, check_port
from nullwatch.telemetry import Floats, InputError

if TYPE_CHECKING:
    from pymodbus.constants import ExcCodes

DEVICE = 1
WORDS = 2  # registers a channel
MOST_CHANNELS = 32_000  # what one device's 65,536 registers hold, rounded down
READ_INPUT_REGISTERS = 4


class Rtu:
    """A Modbus TCP server that answers reads from the latest frame, and refuses all else."""

    def __init__(self, channels: int, host: str, port: int) -> None:
        if channels > MOST_CHANNELS:
            raise InputError(
                f"Modbus can serve {MOST_CHANNELS} channels, not {channels}; lower the split"
            )
        self.host, self.port = host, port
        self.show(np.full(channels, np.nan))

    def show(self, values: Floats) -> None:
        self._words = values.astype(">f4").view(">u2")

    async def start(self) -> None:
        from pymodbus.server import ModbusTcpServer
        from pymodbus.simulator import DataType, SimData, SimDevice

        # pymodbus wants all four tables, with something in each.
        coils, discrete = ([SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2))
        holding, inputs = (
            [SimData(0, count=count, values=0, datatype=DataType.REGISTERS)]
            for count in (1, max(len(self._words), 1))
        )
        device = SimDevice(DEVICE, (coils, discrete, holding, inputs), action=self._answer)
        port = check_port("Modbus", self.host, self.port)
        self._server = ModbusTcpServer(device, address=(self.host, port))
        if not await self._server.listen():
            raise PortError("Modbus", self.host, port, "just taken")
        self.port = port

    async def stop(self) -> None:
        await self._server.shutdown()  # type: ignore[no-untyped-call]

    async def _answer(
        self, function: int, _first: int, address: int, count: int, registers: list[int], _: object
    ) -> "ExcCodes | None":
        """Fill the registers as they are read, so that a new frame costs one array conversion."""
        from pymodbus.constants import ExcCodes

        if function != READ_INPUT_REGISTERS:
            return ExcCodes.ILLEGAL_FUNCTION
        if address + count > len(self._words):
            return ExcCodes.ILLEGAL_ADDRESS
        registers[address : address + count] = self._words[address : address + count].tolist()
        return None
