"""Verifies a server, and only then gives the client its keys and its login."""

import ipaddress
import socket
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies as policies
from cryptography import x509

from nullwatch.adapter.link import LinkError
from nullwatch.adapter.opcua.certificates import (
    Identity,
    fingerprint,
    is_trusted,
    load_identity,
    own_identity,
)
from nullwatch.adapter.opcua.settings import OpcUaSettings
from nullwatch.telemetry import InputError

POLICIES: dict[str, Callable[..., Any]] = {  # the strongest first
    "Aes256Sha256RsaPss": policies.SecurityPolicyAes256Sha256RsaPss,
    "Aes128Sha256RsaOaep": policies.SecurityPolicyAes128Sha256RsaOaep,
    "Basic256Sha256": policies.SecurityPolicyBasic256Sha256,
}
LONGEST_PASSWORD = 4096  # bytes
DER_HEADER = 4  # bytes of a certificate's tag and length
Mode = ua.MessageSecurityMode


class SecurityError(LinkError):
    """A connection that fails on security. The message holds the remedy."""


class CarefulClient(Client):
    """A client that sends no password in the clear, whatever the server asks for."""

    def server_policy(self, token_type: ua.UserTokenType) -> ua.UserTokenPolicy:
        policy = super().server_policy(token_type)
        readable = policy.SecurityPolicyUri in (None, "", policies.SecurityPolicyNone.URI)
        encrypted = self.security_policy.Mode == Mode.SignAndEncrypt
        if token_type == ua.UserTokenType.UserName and readable and not encrypted:
            raise SecurityError(
                'the server wants the password in the clear; set security to "encrypt"'
            )
        return policy


@dataclass(frozen=True, slots=True, repr=False)
class Credentials:
    """What a secured source proves itself with."""

    settings: OpcUaSettings
    application: Identity
    user: Identity | None
    password: str | None

    @classmethod
    def load(cls, settings: OpcUaSettings) -> Self | None:
        if not settings.secured:
            return None
        user = password = None
        if settings.user_certificate and settings.user_key:
            user = load_identity(settings.user_certificate, settings.user_key)
        if settings.password_file:
            password = _read_password(settings.password_file)
        elif settings.password:
            password = settings.password.get_secret_value()
        uri = f"urn:{socket.gethostname().encode('idna').decode()}:nullwatch:client"
        return cls(settings, own_identity(settings.certificates, "client", uri), user, password)

    async def secure(self, client: Client) -> None:
        """The channel is bound to the verified certificate, so only its owner can answer."""
        mode = Mode.Sign if self.settings.security == "sign" else Mode.SignAndEncrypt
        name, chain = self._choose(await client.connect_and_get_server_endpoints(), mode)
        ours = self.application
        client.application_uri = ours.uri
        client.security_policy = POLICIES[name](
            self._verify(chain), ours.certificate, ours.key, mode
        )
        client.uaclient.set_security(client.security_policy)
        if self.user:
            client.user_certificate, client.user_private_key = self.user.certificate, self.user.key
        elif self.settings.user:
            client.set_user(self.settings.user)
            client.set_password(self.password or "")

    def _choose(self, endpoints: list[ua.EndpointDescription], mode: Mode) -> tuple[str, bytes]:
        offered = {(_policy_name(each), each.SecurityMode): each for each in endpoints}
        for name in [self.settings.policy] if self.settings.policy else list(POLICIES):
            if endpoint := offered.get((name, mode)):
                return name, endpoint.ServerCertificate or b""
        offers = ", ".join(f"{name!r} with {each.name.rstrip('_')}" for name, each in offered)
        raise SecurityError(
            f"{self.settings.url} offers only {offers}; make 'security' and 'policy' match the "
            f"server, with one of: {', '.join(POLICIES)}"
        )

    def _verify(self, chain: bytes) -> x509.Certificate:
        url, pin = self.settings.url, self.settings.server_fingerprint
        der = chain[: DER_HEADER + int.from_bytes(chain[2:DER_HEADER])]  # its issuers may follow
        try:
            certificate = x509.load_der_x509_certificate(der)
        except (ValueError, x509.InvalidVersion):
            raise SecurityError(f"{url} sent no valid certificate; give the server one") from None
        found, trust_list = fingerprint(der), self.settings.certificates / "trusted"
        if not (found == pin if pin else is_trusted(der, trust_list)):
            other_way = "" if pin else f", or copy the certificate into {trust_list}"
            raise SecurityError(
                f"the certificate of {url} is not {'the pinned one' if pin else 'trusted'}; if the "
                f'server itself shows this fingerprint, set server_fingerprint = "{found}"'
                f"{other_way}"
            )
        if (end := certificate.not_valid_after_utc) < datetime.now(UTC) and not pin:
            raise SecurityError(
                f"the certificate of {url} expired on {end:%Y-%m-%d}; renew it, or accept it "
                f'with server_fingerprint = "{found}"'
            )
        return certificate


def exposure(settings: OpcUaSettings) -> str | None:
    """The warning that an unsecured connection to another host deserves."""
    try:
        local = ipaddress.ip_address(settings.host).is_loopback
    except ValueError:
        local = settings.host == "localhost"
    if local or settings.secured:
        return None
    return (
        f"source {settings.name!r}: the connection to {settings.url} is not secured, so anyone on "
        'the path can read and change its values; set security = "encrypt"'
    )


def _policy_name(endpoint: ua.EndpointDescription) -> str:
    return (endpoint.SecurityPolicyUri or "").rpartition("#")[2].replace("_", "")


def _read_password(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(LONGEST_PASSWORD + 1)
        wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))  # as PowerShell writes
        password = content.decode("utf-16" if wide else "utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    except UnicodeError:
        password = ""
    if not password or "\n" in password or len(content) > LONGEST_PASSWORD:
        raise InputError(f"{path}: holds no password; write it alone on one line, in UTF-8")
    return password
