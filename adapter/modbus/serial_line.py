"""A serial port as an asyncio transport. Threads do the waiting, as Windows requires."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import serial

from nullwatch.adapter.modbus.settings import ModbusSettings

PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}
READ_WAIT = 0.05  # seconds; the longest that closing waits for the reader


class SerialLine(asyncio.WriteTransport):
    """Holds the port exclusively: a second master would garble the line."""

    def __init__(self, settings: ModbusSettings, protocol: asyncio.Protocol) -> None:
        super().__init__()
        self._port = serial.Serial(
            settings.serial_port,
            settings.baud,
            parity=PARITIES[settings.parity],
            stopbits=settings.stop_bits,
            timeout=READ_WAIT,
            write_timeout=settings.timeout.total_seconds(),
            exclusive=True,
        )
        self._protocol = protocol
        self._open = True
        self._loop = asyncio.get_running_loop()
        self._threads = ThreadPoolExecutor(2, "modbus-serial")  # one reads, one writes
        self.closed = self._loop.run_in_executor(self._threads, self._listen)
        protocol.connection_made(self)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if self._open:
            self._threads.submit(self._send, bytes(data))

    def abort(self) -> None:
        self._open = False
        self._threads.shutdown(wait=False)

    def _send(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError:
            self._open = False

    def _listen(self) -> None:
        fault = None
        try:
            with self._port:
                while self._open:
                    if data := self._port.read(self._port.in_waiting or 1):
                        self._loop.call_soon_threadsafe(self._protocol.data_received, data)
        except OSError as error:
            fault = error
        self._loop.call_soon_threadsafe(self._protocol.connection_lost, fault)
