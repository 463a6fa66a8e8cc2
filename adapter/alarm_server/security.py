"""The server's endpoints, its certificate, and the clients' certificates that it trusts."""

import logging
import socket
from datetime import UTC, datetime

from asyncua import ua
from asyncua.server.server import Server
from cryptography import x509

from nullwatch.adapter.alarm_server.settings import AlarmServerSettings
from nullwatch.adapter.opcua.certificates import fingerprint, is_trusted, own_identity

log = logging.getLogger(__name__)

_POLICIES = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")
_MODES = {"sign": ("Sign", "SignAndEncrypt"), "encrypt": ("SignAndEncrypt",)}


async def secure(server: Server, settings: AlarmServerSettings) -> None:
    """Give a server its identity and its endpoints."""
    uri = f"urn:{socket.gethostname()}:nullwatch:alarm-server"
    names = ["NoSecurity"]
    if settings.security != "none":
        identity = own_identity(settings.certificates, "server", uri)
        server.iserver.certificate, server.iserver.private_key = identity.certificate, identity.key
        uri = identity.uri
        names = [f"{policy}_{mode}" for policy in _POLICIES for mode in _MODES[settings.security]]
    await server.set_application_uri(uri)
    server.set_security_policy([ua.SecurityPolicyType[name] for name in names])
    server.set_identity_tokens([ua.AnonymousIdentityToken, ua.UserNameIdentityToken])


def trusts(settings: AlarmServerSettings, presented: bytes | None) -> bool:
    """Whether a channel with this certificate may carry a session."""
    if settings.security == "none":
        return True
    if not presented:
        return False
    trust_list = settings.certificates / "trusted"
    if not is_trusted(presented, trust_list):
        remedy = f"to admit it, copy it into {trust_list}"
    elif x509.load_der_x509_certificate(presented).not_valid_after_utc < datetime.now(UTC):
        remedy = "it has expired, so the client needs a new one"
    else:
        return True
    log.warning("the alarm server refused the certificate %s; %s", fingerprint(presented), remedy)
    return False
