"""What the settings of every source have in common."""

from collections.abc import Collection
from datetime import timedelta
from typing import Annotated, ClassVar
from urllib.parse import SplitResult, urlsplit

from pydantic import AfterValidator, field_validator

from nullwatch.telemetry.settings import Duration, Section, SitePath


def _sensible_timeout(timeout: timedelta) -> timedelta:
    if not timedelta(milliseconds=1) <= timeout <= timedelta(minutes=10):
        raise ValueError('give a timeout from "1ms" to "10min"')
    return timeout


Timeout = Annotated[Duration, AfterValidator(_sensible_timeout)]


def plain_url(url: str, schemes: Collection[str]) -> SplitResult | None:
    """The url's parts, if it has one of these schemes, a valid host and port, and no login."""
    try:
        parts = urlsplit(url.strip())
        sound = (parts.hostname or "").encode("idna") and parts.port != 0
    except ValueError:
        return None
    plain = parts.scheme in schemes and "@" not in url and url.isprintable()
    return parts if sound and plain else None


class ServerSettings(Section):
    """A named server and its point list."""

    scheme: ClassVar[str]
    default_port: ClassVar[int]

    name: str
    url: str
    points: SitePath

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not name.strip() or not name.isprintable():
            raise ValueError('give the source a name of printable characters, as "rtu"')
        return name

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        # No message repeats the url, which may hold a password.
        remedy = 'write "modbus://HOST:502" or "opc.tcp://HOST:4840"'
        if "@" in url:
            raise ValueError(f"a user name or password cannot stand in the url; {remedy}")
        try:
            parts = urlsplit(url.strip())
            port, host = parts.port, (parts.hostname or "").encode("idna")
        except ValueError:
            raise ValueError(f"the host or the port (1 to 65535) is not valid; {remedy}") from None
        if parts.scheme != cls.scheme:
            raise ValueError(f"the url names no known protocol; {remedy}")
        if not host or port == 0 or not parts.netloc.isprintable():
            raise ValueError(f"the url needs a host, and a port from 1 to 65535; {remedy}")
        if port is None:
            parts = parts._replace(netloc=f"{parts.netloc.rstrip(':')}:{cls.default_port}")
        return parts.geturl()

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        return urlsplit(self.url).port or self.default_port
