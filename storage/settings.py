"""The [historian] table of the site file."""

import re
from datetime import timedelta
from hashlib import sha256
from pathlib import Path

from pydantic import ByteSize, Field, ValidationInfo, field_validator

from nullwatch.telemetry.settings import Duration, Section, SitePath

_SQLITE = "sqlite:///"
_POSTGRESQL = "postgresql://"
_SERVER_SCHEMES = ("postgresql://", "postgres://", "postgresql+psycopg://")
_FORMS = 'write "sqlite:///historian.db" or "postgresql://user:password@host/database"'
_SIZE = re.compile(r"\s*\d{1,9}(\.\d+)?\s*[kMGT]i?B\s*", re.IGNORECASE)
_SMALLEST_SPOOL = 10**6
_SHORTEST_RETENTION = timedelta(hours=1)  # anything less is likelier a slip than a wish


class HistorianSettings(Section):
    """Where the historian is. The URL may hold a password: show `place` instead."""

    url: str = Field(default=f"{_SQLITE}historian.db", validate_default=True, repr=False)
    spool: SitePath = Field(default=Path("spool"), validate_default=True)
    spool_size: ByteSize = ByteSize(10**9)
    retention: Duration | None = None
    around_alarms: Duration = timedelta(minutes=10)

    @field_validator("spool_size", mode="before")
    @classmethod
    def _has_unit(cls, size: object) -> object:
        if not _SIZE.fullmatch(str(size)):
            raise ValueError(f'{size!r} is not a size; give a number and a unit, as "500MB"')
        return str(size).strip()

    @field_validator("spool_size")
    @classmethod
    def _is_roomy(cls, size: ByteSize) -> ByteSize:
        if size < _SMALLEST_SPOOL:
            raise ValueError('the spool is too small; give it at least "1MB"')
        return size

    @field_validator("retention")
    @classmethod
    def _is_long(cls, retention: timedelta | None) -> timedelta | None:
        if retention is not None and retention < _SHORTEST_RETENTION:
            raise ValueError('keep frames for at least "1h", or leave the key out to keep them all')
        return retention

    @field_validator("url")
    @classmethod
    def _resolve(cls, url: str, info: ValidationInfo) -> str:
        if "\0" in url:
            raise ValueError("the URL holds a NUL character; remove it")
        if url.startswith(_SERVER_SCHEMES):
            url = _POSTGRESQL + url.partition("://")[2]
            _server_parameters(url)
            return url
        if not url.startswith(_SQLITE):
            raise ValueError(f"this is not a SQLite or PostgreSQL URL; {_FORMS}")
        name = url.removeprefix(_SQLITE)
        if name in ("", ":memory:"):
            raise ValueError(f"the historian needs a file; {_FORMS}")
        folder = (info.context or {}).get("folder", "")
        try:
            return f"{_SQLITE}{Path(folder, Path(name).expanduser()).absolute()}"
        except RuntimeError:
            raise ValueError("the ~ names no known home folder; write the whole path") from None

    @property
    def path(self) -> Path | None:
        """The SQLite file, or None for a server."""
        return Path(self.url.removeprefix(_SQLITE)) if self.url.startswith(_SQLITE) else None

    @property
    def place(self) -> str:
        """The file or the server, fit for a message."""
        if self.path:
            return str(self.path)
        login, at, server = self.url.removeprefix(_POSTGRESQL).rpartition("@")
        user = re.split("[:?]", login)[0]
        return f"{_POSTGRESQL}{user}{at}{server.partition('?')[0]}"

    @property
    def password(self) -> str:
        """The URL's password, to be kept out of messages."""
        return "" if self.path else _server_parameters(self.url).get("password", "")

    def spool_folder(self, site: str) -> Path:
        """A site's own part of the spool. The digest tells apart names that look alike."""
        beside_file = self.path and "spool" not in self.model_fields_set
        folder = Path(f"{self.path}-spool") if beside_file else self.spool
        digest = sha256(site.encode(errors="backslashreplace")).hexdigest()[:8]
        return folder / f"{re.sub(r'[^A-Za-z0-9]+', '_', site)[:32]}-{digest}"


def _server_parameters(url: str) -> dict[str, str]:
    """Read by the driver's own rules, which allow several hosts. Its errors quote the URL."""
    from psycopg import ProgrammingError
    from psycopg.conninfo import conninfo_to_dict

    # The rest of such a password would be taken for the host, and so reach messages.
    login, at, _ = url.removeprefix(_POSTGRESQL).partition("@")
    if url.count("@") > 1 or (at and re.search("[/?]", login)):
        raise ValueError("in a URL's name or password, write @ as %40, / as %2F and ? as %3F")
    try:
        parameters = {key: str(value) for key, value in conninfo_to_dict(url).items()}
    except (ProgrammingError, UnicodeError):
        raise ValueError(f"the URL cannot be read; {_FORMS}") from None
    if not re.fullmatch("[0-9,]*", parameters.get("port", "")):
        raise ValueError(f"the URL's port is not a number; {_FORMS}")
    return parameters
