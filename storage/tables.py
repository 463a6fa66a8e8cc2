"""The private tables as queries see them. The migrations create them."""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    JSON,
    Column,
    DateTime,
    Dialect,
    Double,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    Uuid,
)
from sqlalchemy.types import TypeEngine


def storable(text: str) -> str:
    """Text with a visible stand-in for what SQL text cannot hold: NUL, and lone surrogates."""
    return text.replace("\0", "\N{SYMBOL FOR NULL}").encode(errors="backslashreplace").decode()


class AnyText(TypeDecorator[str]):
    """Text that no character can make the database refuse or cut short."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return None if value is None else storable(value)


class Instant(TypeDecorator[datetime]):
    """A UTC time: timestamptz on PostgreSQL, ISO 8601 text of one width on SQLite."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def load_dialect_impl(self, dialect: Dialect) -> TypeEngine[Any]:
        return Text() if dialect.name == "sqlite" else self.impl_instance

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | str | None:
        if value is None:
            return None
        if value.tzinfo is None:
            raise ValueError("a time without a zone is ambiguous")
        if dialect.name != "sqlite":
            return value
        return value.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")

    def process_result_value(
        self, value: datetime | str | None, dialect: Dialect
    ) -> datetime | None:
        if isinstance(value, str):
            return datetime.fromisoformat(value)
        return None if value is None else value.astimezone(UTC)


metadata = MetaData()

site = Table("nw_site", metadata, Column("id", Integer, primary_key=True), Column("name", AnyText))

layout = Table(
    "nw_layout",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("digest", Text),
)

channel = Table(
    "nw_channel",
    metadata,
    Column("layout_id", Integer),
    Column("slot", Integer),
    Column("name", AnyText),
    Column("unit", AnyText),
)

frame = Table(
    "nw_frame",
    metadata,
    Column("site_id", Integer),
    Column("time", Instant),
    Column("layout_id", Integer),
    Column("score", Double),
    Column("verdict", Text),
    Column("model_key", Uuid),
    Column("qualities", LargeBinary),
    Column("floats", LargeBinary),
)

model = Table(
    "nw_model",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("key", Uuid),
    Column("site_id", Integer),
    Column("fitted_at", Instant),
    Column("window_start", Instant),
    Column("window_end", Instant),
    Column("frames", Integer),
    Column("rank", Integer),
    Column("reason", AnyText),
)

payload = Table(
    "nw_payload",
    metadata,
    Column("model_key", Uuid),
    Column("site_id", Integer),
    Column("payload", LargeBinary),
)

alarm = Table(
    "nw_alarm",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("key", Uuid),
    Column("site_id", Integer),
    Column("kind", Text),
    Column("started_at", Instant),
    Column("ended_at", Instant),
    Column("peak_score", Double),
    Column("suspects", AnyText),  # joined by "|", for the view
    Column("suspect_names", JSON),  # exact, since a name may itself hold a "|"
    Column("explanation", AnyText),
    Column("model_key", Uuid),
    Column("acknowledged_at", Instant),
    Column("acknowledged_by", AnyText),
    Column("note", AnyText),
)

event = Table(
    "nw_event",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("key", Uuid),
    Column("site_id", Integer),
    Column("time", Instant),
    Column("kind", AnyText),
    Column("actor", AnyText),
    Column("detail", AnyText),
)
