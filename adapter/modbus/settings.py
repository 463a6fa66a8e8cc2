"""A Modbus source's table in the site file."""

from datetime import timedelta
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from nullwatch.adapter.settings import ServerSettings, Timeout
from nullwatch.telemetry.settings import Duration

MOST_REGISTERS = 125  # that the protocol allows in one read
WIDEST_VALUE = 4  # registers; a read must hold a whole 64-bit value
SERIAL_SCHEME = "modbus-serial:"
LONGEST_PAUSE = timedelta(seconds=10)
# RTU frames are parted by 3.5 characters of 11 bits, and by 1.75 ms at least.
FRAME_GAP_BITS, SHORTEST_FRAME_GAP = 38.5, 0.00175


class ModbusSettings(ServerSettings):
    """A Modbus server, gateway or serial line."""

    scheme = "modbus"
    default_port = 502

    timeout: Timeout = timedelta(seconds=3)
    max_registers: Annotated[int, Field(ge=WIDEST_VALUE, le=MOST_REGISTERS)] = MOST_REGISTERS
    # Unlisted addresses that one read may span. None by default: some registers clear when read.
    max_gap: Annotated[int, Field(ge=0, le=MOST_REGISTERS)] = 0
    pause: Duration = timedelta(0)
    framing: Literal["tcp", "rtu"] | None = None  # by default, the url's own
    order: Literal["ABCD", "CDAB", "BADC", "DCBA"] | None = None
    device: Annotated[int, Field(ge=0, le=255)] = 1
    baud: Annotated[int, Field(ge=50, le=4_000_000)] = 19200
    parity: Literal["none", "even", "odd"] = "even"
    stop_bits: Literal[1, 2] = 1

    @property
    def serial_port(self) -> str | None:
        return self.url.removeprefix(SERIAL_SCHEME) if self.url.startswith(SERIAL_SCHEME) else None

    @property
    def rtu(self) -> bool:
        return self.framing == "rtu" or self.serial_port is not None

    @property
    def quiet_seconds(self) -> float:
        """The least time from a reply to the next request."""
        gap = max(FRAME_GAP_BITS / self.baud, SHORTEST_FRAME_GAP) if self.serial_port else 0
        return max(gap, self.pause.total_seconds())

    @field_validator("pause")
    @classmethod
    def _check_pause(cls, pause: timedelta) -> timedelta:
        if pause > LONGEST_PAUSE:
            raise ValueError('give a pause of at most "10s"')
        return pause

    @model_validator(mode="after")
    def _check_line(self) -> Self:
        if self.serial_port and self.framing == "tcp":
            raise ValueError("a serial line carries RTU frames; remove 'framing'")
        if not self.serial_port and self.model_fields_set & {"baud", "parity", "stop_bits"}:
            raise ValueError("'baud', 'parity' and 'stop_bits' need a serial url; remove them")
        return self

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if url.strip().lower().startswith(SERIAL_SCHEME):
            port = url.strip()[len(SERIAL_SCHEME) :].removeprefix("//")
            if not port or not port.isprintable() or "@" in port:
                raise ValueError('write "modbus-serial:/dev/ttyUSB0" or "modbus-serial:COM3"')
            return SERIAL_SCHEME + port
        url = super()._check_url(url)
        parts = urlsplit(url)
        if parts.path.strip("/") or parts.query:
            raise ValueError("end the url at the port; a unit id goes in the column 'device'")
        return url
