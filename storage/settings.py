"""The [historian] table of the site file."""

from pathlib import Path

from pydantic import Field, ValidationInfo, field_validator
from sqlalchemy import make_url
from sqlalchemy.exc import ArgumentError

from nullwatch.telemetry.settings import Section

_SQLITE = "sqlite:///"
_POSTGRESQL = ("postgresql://", "postgres://", "postgresql+psycopg://")
_FORMS = 'write "sqlite:///historian.db" or "postgresql://user:password@host/database"'


class HistorianSettings(Section):
    """Where the historian is. The URL may hold a password: show `place` instead."""

    url: str = Field(default=f"{_SQLITE}historian.db", validate_default=True, repr=False)

    @field_validator("url")
    @classmethod
    def _resolve(cls, url: str, info: ValidationInfo) -> str:
        if "\0" in url:
            raise ValueError("the URL holds a NUL character; remove it")
        if url.startswith(_POSTGRESQL):
            _check_server_url(url)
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
        return make_url(self.url).set(query={}).render_as_string(hide_password=True)


def _check_server_url(url: str) -> None:
    # The rest of such a password would be taken for the host, and so reach messages.
    if url.count("@") > 1:
        raise ValueError("the URL holds more than one @; in a name or password, write it as %40")
    try:
        make_url(url)
    except (ArgumentError, ValueError):
        raise ValueError(f"the URL cannot be read; {_FORMS}") from None
