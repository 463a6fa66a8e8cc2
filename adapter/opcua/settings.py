"""The site file's tables for an OPC UA source, and for alarm nodes on its server."""

import re
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator

from nullwatch.adapter.opcua.points import Node, parse_node
from nullwatch.adapter.settings import ServerSettings, Timeout
from nullwatch.telemetry.settings import Section, SitePath

# In the order of writing, so that whoever reacts to `active` finds the details in place.
ROLES = ("message", "score", "active", "heartbeat")

NodeText = Annotated[str, AfterValidator(lambda text: parse_node(text).text)]


def _fingerprint(text: str) -> str:
    if not re.fullmatch(r"[0-9A-Fa-f]{64}", digits := re.sub(r"[\s:-]", "", text)):
        raise ValueError("give the certificate's SHA-256 fingerprint, of 64 hexadecimal digits")
    return bytes.fromhex(digits).hex(":").upper()


class OpcUaSettings(ServerSettings):
    """An OPC UA server."""

    scheme = "opc.tcp"
    default_port = 4840

    timeout: Timeout = timedelta(seconds=5)
    subscribe: Timeout | None = None  # the sampling interval; without it, nodes are polled
    security: Literal["none", "sign", "encrypt"] | None = None
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] | None = None
    server_fingerprint: Annotated[str, AfterValidator(_fingerprint)] | None = None
    certificates: SitePath = Field(default=Path("certificates"), validate_default=True)
    user: str | None = Field(default=None, min_length=1)
    password: SecretStr | None = None
    password_file: SitePath | None = None
    user_certificate: SitePath | None = None
    user_key: SitePath | None = None

    @property
    def secured(self) -> bool:
        """A key that makes sense only with security turns it on."""
        if self.security:
            return self.security != "none"
        return any((self.policy, self.server_fingerprint, self.user, self.user_certificate))

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        passwords = (self.password is not None) + (self.password_file is not None)
        needs_security = self.user or self.user_certificate or self.server_fingerprint
        rules = {
            "give 'user' together with one of 'password' and 'password_file'": (
                passwords == bool(self.user)
            ),
            "give 'user_certificate' and 'user_key' together": (
                bool(self.user_certificate) == bool(self.user_key)
            ),
            "log in by 'user' or by 'user_certificate', not both": (
                not (self.user and self.user_certificate)
            ),
            'a login, a policy or a fingerprint needs security; set it to "encrypt"': (
                self.secured or not (needs_security or self.policy)
            ),
        }
        if broken := [rule for rule, kept in rules.items() if not kept]:
            raise ValueError("; ".join(broken))
        return self


class WriteBackSettings(Section):
    """The only nodes that nullwatch may write on a source's server."""

    source: str
    active: NodeText | None = None
    score: NodeText | None = None
    message: NodeText | None = None
    heartbeat: NodeText | None = None

    @property
    def nodes(self) -> dict[str, Node]:
        return {role: parse_node(text) for role in ROLES if (text := getattr(self, role))}

    @model_validator(mode="after")
    def _check_nodes(self) -> Self:
        if not self.nodes:
            raise ValueError(f"names no node; give one or more of: {', '.join(sorted(ROLES))}")
        if len(set(self.nodes.values())) < len(self.nodes):
            raise ValueError("names one node twice; give each key a node of its own")
        return self
