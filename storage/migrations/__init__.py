"""The schema's revisions, and the step from any of them to the newest."""

from pathlib import Path

from sqlalchemy import Connection, inspect, text

VERSION_TABLE = "nw_version"
# Oldest first. Listed here so that opening a current historian need not import Alembic.
REVISIONS = ("0001",)


def stored_revision(connection: Connection) -> str | None:
    """The database's revision, or None if it is no historian."""
    if not inspect(connection).has_table(VERSION_TABLE):
        return None
    revision: str | None = connection.scalar(text(f"SELECT version_num FROM {VERSION_TABLE}"))
    return revision


def upgrade(connection: Connection) -> None:
    """Apply the missing revisions, inside the caller's transaction."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    command.upgrade(config, REVISIONS[-1])
