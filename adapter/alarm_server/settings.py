"""The site file's `[alarms.server]` table."""

from ipaddress import ip_address
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, StrictBool, field_validator, model_validator

from nullwatch.adapter.settings import plain_url
from nullwatch.telemetry.settings import Section, SitePath

_DEFAULT_PORT = 4841  # the standard's 4840 is likely to be the EMS's


class AlarmServerSettings(Section):
    """Where our own server listens, and how well a connection must be protected."""

    url: str = f"opc.tcp://127.0.0.1:{_DEFAULT_PORT}"
    security: Literal["none", "sign", "encrypt"] = "none"
    allow_insecure: StrictBool = False
    certificates: SitePath = Field(default="certificates/alarm-server", validate_default=True)

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if not (parts := plain_url(url, ["opc.tcp"])):
            raise ValueError('write the address to listen on, as "opc.tcp://127.0.0.1:4841"')
        if parts.port is None:
            parts = parts._replace(netloc=f"{parts.netloc.rstrip(':')}:{_DEFAULT_PORT}")
        return parts.geturl()

    @model_validator(mode="after")
    def _check_exposure(self) -> Self:
        if self.is_exposed and not self.allow_insecure:
            raise ValueError(
                'other hosts could connect with no security; add security = "encrypt", '
                "or accept the risk with allow_insecure = true"
            )
        return self

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def is_exposed(self) -> bool:
        """Unsecured, and not on loopback."""
        try:
            is_local = ip_address(self.host).is_loopback
        except ValueError:
            is_local = self.host == "localhost"
        return self.security == "none" and not is_local
