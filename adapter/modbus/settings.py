"""A Modbus source's table in the site file."""

from datetime import timedelta
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from nullwatch.adapter.settings import ServerSettings, Timeout

MOST_REGISTERS = 125  # that the protocol allows in one read
WIDEST_VALUE = 4  # registers; a read must hold a whole 64-bit value


class ModbusSettings(ServerSettings):
    """A Modbus TCP server or gateway."""

    scheme = "modbus"
    default_port = 502

    timeout: Timeout = timedelta(seconds=3)
    max_registers: Annotated[int, Field(ge=WIDEST_VALUE, le=MOST_REGISTERS)] = MOST_REGISTERS
    # Unlisted addresses that one read may span. None by default: some registers clear when read.
    max_gap: Annotated[int, Field(ge=0, le=MOST_REGISTERS)] = 0

    @field_validator("url")
    @classmethod
    def _refuse_path(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.path.strip("/") or parts.query:
            raise ValueError("end the url at the port; a unit id goes in the column 'device'")
        return url
