"""PostgreSQL's partitions of the frames: one for each UTC day, shared by all sites."""

from datetime import UTC, date, datetime

from sqlalchemy import Connection, text

from nullwatch.storage.database import lock_schema

_COMPRESS_ABOVE_BYTES = 256  # so that PostgreSQL squeezes the qualities, which are mostly zeros
_DROP_PATIENCE = "100ms"  # every site's writes queue behind a drop that waits for its lock
_PARTITIONS = """
SELECT relname FROM pg_inherits JOIN pg_class ON pg_class.oid = inhrelid
WHERE inhparent = 'nw_frame'::regclass AND relname ~ '^nw_frame_[0-9]{8}$'
"""


def ensure_partition(connection: Connection, day: date) -> None:
    """Attached, not created in place: that would wait for every analyst's query to end."""
    if _exists(connection, day):
        return
    lock_schema(connection)
    if not _exists(connection, day):
        connection.exec_driver_sql(
            f"CREATE TABLE {_name(day)} (LIKE nw_frame INCLUDING STORAGE) "
            f"WITH (toast_tuple_target = {_COMPRESS_ABOVE_BYTES})"
        )
        connection.exec_driver_sql(
            f"ALTER TABLE nw_frame ATTACH PARTITION {_name(day)} "
            f"FOR VALUES FROM ('{day} 00:00Z') TO ('{day} 24:00Z')"
        )


def partition_starts(connection: Connection) -> list[datetime]:
    names = connection.scalars(text(_PARTITIONS))
    return sorted(datetime.strptime(name[-8:], "%Y%m%d").replace(tzinfo=UTC) for name in names)


def drop_unless_shared(connection: Connection, day: date, site_id: int) -> None:
    """Drop a day's partition if it holds no other site's frames."""
    lock_schema(connection)
    others = text(f"SELECT 1 FROM {_name(day)} WHERE site_id < :id OR site_id > :id LIMIT 1")
    if not _exists(connection, day) or connection.scalar(others, {"id": site_id}):
        return
    connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_DROP_PATIENCE}'")
    connection.exec_driver_sql("LOCK TABLE ONLY nw_frame")
    if not connection.scalar(others, {"id": site_id}):  # again, now that nobody can write
        connection.exec_driver_sql(f"DROP TABLE {_name(day)}")


def _exists(connection: Connection, day: date) -> bool:
    """Asked of the catalog's tables, since `to_regclass` may answer from before a wait."""
    query = text(f"{_PARTITIONS} AND relname = :name")
    return connection.scalar(query, {"name": _name(day)}) is not None


def _name(day: date) -> str:
    return f"nw_frame_{day.isoformat().replace('-', '')}"
