"""Deleting old frames, a few at a time, but never those around an alarm."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from sqlalchemy import ColumnElement, Connection, delete, select

from nullwatch.storage import tables
from nullwatch.storage.database import Database, HistorianUnavailableError
from nullwatch.storage.partitions import drop_unless_shared, partition_starts
from nullwatch.storage.settings import HistorianSettings
from nullwatch.telemetry import AlarmKind

_Span = tuple[datetime, datetime]  # from the first, up to but without the second

_STEP_FRAMES = 200  # 16 MB at 10,000 channels
_STRIDES = 100  # a gap in the history, however long, uses up one stride of the retention at most
_DAY = timedelta(days=1)
_INSTANT = timedelta(microseconds=1)
_DAWN = datetime(1, 1, 2, tzinfo=UTC)


def expire(
    database: Database, site: ColumnElement[int], settings: HistorianSettings, now: datetime
) -> Iterator[None]:
    """One pass over a site's history. It yields between transactions."""
    if settings.retention is None:
        return
    with database.reading() as connection:
        site_id = connection.scalar(select(site))
        if site_id is None or not (cutoff := _cutoff(connection, site_id, settings.retention, now)):
            return
        days = [] if settings.path else partition_starts(connection)
        if days and settings.retention >= _DAY:  # wait until a whole day can go at once
            cutoff = cutoff.replace(hour=0, minute=0, second=0, microsecond=0)
        kept = _kept(connection, site_id, settings.around_alarms, cutoff)
    for start, end in _between(kept, cutoff):
        for day in (day for day in days if start <= day <= end - _DAY):
            # If a query is using the table, the rows go one by one, and a later pass drops it.
            with suppress(HistorianUnavailableError), database.writing() as connection:
                drop_unless_shared(connection, day.date(), site_id)
            yield
        deleted = _STEP_FRAMES
        while deleted == _STEP_FRAMES:
            with database.writing() as connection:
                deleted = _delete_oldest(connection, site_id, start, end)
            yield


def _cutoff(
    connection: Connection, site_id: int, retention: timedelta, now: datetime
) -> datetime | None:
    """Go back through recorded time, not the calendar, so that a clock's jump ages nothing."""
    frame = tables.frame.c
    newest = select(frame.time).where(frame.site_id == site_id).order_by(frame.time.desc())
    cutoff = now
    for _ in range(_STRIDES):
        time: datetime | None = connection.scalar(newest.where(frame.time <= cutoff).limit(1))
        if time is None:
            return None
        cutoff = time - retention / _STRIDES
    return cutoff


def _kept(connection: Connection, site_id: int, margin: timedelta, cutoff: datetime) -> list[_Span]:
    alarm = tables.alarm.c
    query = select(alarm.kind, alarm.started_at, alarm.ended_at).where(
        alarm.site_id == site_id, alarm.started_at < cutoff + margin
    )
    spans = []
    for kind, start, end in connection.execute(query):
        if kind == AlarmKind.DATA_QUALITY:  # a meter may stay dead for a year: keep the edges
            spans += [(edge, edge) for edge in (start, end) if edge]
        else:
            spans.append((start, end or cutoff))
    return sorted((start - margin, end + margin + _INSTANT) for start, end in spans)


def _between(kept: list[_Span], cutoff: datetime) -> Iterator[_Span]:
    free_from = _DAWN
    for start, end in [*kept, (cutoff, cutoff)]:
        if free_from < min(start, cutoff):
            yield free_from, min(start, cutoff)
        free_from = max(free_from, end)


def _delete_oldest(connection: Connection, site_id: int, start: datetime, end: datetime) -> int:
    frame = tables.frame.c
    within = (frame.site_id == site_id, frame.time >= start, frame.time < end)
    oldest = select(frame.time).where(*within).order_by(frame.time).limit(_STEP_FRAMES)
    if times := connection.scalars(oldest).all():
        connection.execute(delete(tables.frame).where(*within, frame.time <= times[-1]))
    return len(times)
