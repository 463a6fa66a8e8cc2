"""The people who may acknowledge alarms over the network."""

import codecs
import hashlib
import hmac
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from pydantic import SecretStr, field_validator, model_validator

from nullwatch.telemetry import InputError
from nullwatch.telemetry.settings import Section, SitePath

_LARGEST_FILE = 4096  # bytes; anything larger is some other file


class UserSettings(Section):
    """One `[[user]]` table."""

    name: str
    password: SecretStr | None = None
    password_file: SitePath | None = None

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not name.strip() or not name.isprintable():
            raise ValueError('give the user a name of printable characters, as "day-shift"')
        return name

    @model_validator(mode="after")
    def _check_password(self) -> Self:
        if bool(self.password) == bool(self.password_file):
            raise ValueError('give either password = "${VARIABLE}", not empty, or password_file')
        return self


class Users:
    """Checks logins. There is no user but those given."""

    def __init__(self, users: Iterable[UserSettings]) -> None:
        self._digests = {user.name: _digest(_password_of(user)) for user in users}

    def admits(self, name: str, password: str) -> bool:
        """Digests are of one length, so the time taken says nothing about the password."""
        matches = hmac.compare_digest(_digest(password), self._digests.get(name, _NOBODY))
        return matches and name in self._digests


def _digest(password: str) -> bytes:
    return hashlib.sha256(password.encode(errors="surrogatepass")).digest()


_NOBODY = _digest("")


def _password_of(user: UserSettings) -> str:
    if user.password_file:
        return _read_password(user.password_file)
    return user.password.get_secret_value() if user.password else ""


def _read_password(path: Path) -> str:
    remedy = "password_file takes a UTF-8 file whose only line is the password"
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        password = content.decode("utf-16" if is_wide else "utf-8-sig").strip()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; {remedy}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: not UTF-8; {remedy}") from None
    if not password or not password.isprintable() or len(content) > _LARGEST_FILE:
        raise InputError(f"{path}: not one line of text; {remedy}")
    return password
