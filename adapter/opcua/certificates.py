"""Our own application certificate, and the certificates that we trust."""

import hashlib
import os
import socket
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from nullwatch.telemetry import InputError

KEY_BITS = 2048  # every current policy takes it
LIFETIME = timedelta(days=3650)
CLOCK_SLACK = timedelta(days=1)  # a peer whose clock is behind must not find it too new
LARGEST_FILE = 2**20  # bytes; a certificate or a key has a few thousand
DER = serialization.Encoding.DER


@dataclass(frozen=True, slots=True)
class Identity:
    """A certificate with its key. An application must call itself by `uri`."""

    certificate: x509.Certificate
    key: rsa.RSAPrivateKey
    certificate_path: Path
    key_path: Path

    @property
    def der(self) -> bytes:
        return self.certificate.public_bytes(DER)

    @property
    def uri(self) -> str:
        with suppress(x509.ExtensionNotFound, IndexError):
            names = self.certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
            return names.value.get_values_for_type(x509.UniformResourceIdentifier)[0]
        raise InputError(
            f"{self.certificate_path}: names no application URI; "
            "use a certificate with one in its subjectAltName"
        )


def fingerprint(der: bytes) -> str:
    """SHA-256, spelled as OpenSSL prints it."""
    return hashlib.sha256(der).digest().hex(":").upper()


def is_trusted(der: bytes, trust_list: Path) -> bool:
    """Whether the folder holds this very certificate. Other kinds of file are passed over."""
    for path in trust_list.glob("*"):
        with suppress(InputError):
            if read_certificate(path).public_bytes(DER) == der:
                return True
    return False


def own_identity(folder: Path, name: str, uri: str) -> Identity:
    """Load NAME.der and NAME.key. On first use they are made, for the application `uri`."""
    certificate_path, key_path = folder / f"{name}.der", folder / f"{name}.key"
    try:
        if not certificate_path.exists():
            (folder / "trusted").mkdir(parents=True, exist_ok=True)
            if not key_path.exists():
                _write_key(key_path)
            certificate_path.write_bytes(_sign(_read_key(key_path), name, uri).public_bytes(DER))
    except OSError as error:
        raise InputError(
            f"{folder}: cannot keep a certificate here ({error.strerror}); "
            "set 'certificates' to a folder that nullwatch may write"
        ) from None
    return load_identity(certificate_path, key_path)


def load_identity(certificate_path: Path, key_path: Path) -> Identity:
    certificate, key = read_certificate(certificate_path), _read_key(key_path)
    if certificate.public_key() != key.public_key():
        raise InputError(f"{key_path}: is not the key of {certificate_path}; give a matching pair")
    return Identity(certificate, key, certificate_path, key_path)


def read_certificate(path: Path) -> x509.Certificate:
    content = _read(path)
    for load in (x509.load_der_x509_certificate, x509.load_pem_x509_certificate):
        with suppress(ValueError):
            return load(content)
    raise InputError(f"{path}: is not a certificate; give one in DER or PEM form")


def _read_key(path: Path) -> rsa.RSAPrivateKey:
    content = _read(path)
    for load in (serialization.load_pem_private_key, serialization.load_der_private_key):
        with suppress(ValueError, TypeError):  # TypeError: it has a passphrase
            if isinstance(key := load(content, None), rsa.RSAPrivateKey):
                return key
    raise InputError(f"{path}: is not a usable key; give an RSA key, PEM or DER, no passphrase")


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(LARGEST_FILE)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def _write_key(path: Path) -> None:
    pem = rsa.generate_private_key(65537, KEY_BITS).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(pem)


def _sign(key: rsa.RSAPrivateKey, name: str, uri: str) -> x509.Certificate:
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"nullwatch {name}")])
    public, now = key.public_key(), datetime.now(UTC)
    host = socket.gethostname().encode("idna").decode()
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,  # the standard asks it of a self-signed certificate
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    builder = x509.CertificateBuilder(
        subject, subject, public, x509.random_serial_number(), now - CLOCK_SLACK, now + LIFETIME
    )
    for extension in (
        x509.SubjectAlternativeName([x509.UniformResourceIdentifier(uri), x509.DNSName(host)]),
        x509.BasicConstraints(ca=False, path_length=None),
        usage,
        x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]),
        x509.SubjectKeyIdentifier.from_public_key(public),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(public),
    ):
        builder = builder.add_extension(extension, critical=extension is usage)
    return builder.sign(key, hashes.SHA256())
