"""One site's part of the database."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import fields
from datetime import UTC, datetime
from typing import Any, Self
from uuid import UUID

from sqlalchemy import Connection, RowMapping, Select, func, select

from nullwatch.storage import findings, retention, tables
from nullwatch.storage.database import Database, HistorianUnavailableError, insert_new
from nullwatch.storage.frames import read_window, write_frames
from nullwatch.storage.history import History, read_history
from nullwatch.storage.records import Acknowledgement, JudgedFrame, Record, StoredAlarm
from nullwatch.storage.settings import HistorianSettings
from nullwatch.telemetry import Alarm, AlarmKind, Channel, Event, InputError, Recording, SavedModel

_LARGEST_ID = 2**31 - 1  # PostgreSQL's integer


class Historian:
    """Entering opens and migrates the database. Every call blocks; any thread may make it.

    With `create=False`, no file is made and nothing is migrated. With `patient=True`, entering
    passes over an outage, and the first call that reaches the database opens it.
    """

    def __init__(
        self, settings: HistorianSettings, site: str, *, create: bool = True, patient: bool = False
    ) -> None:
        self.settings = settings
        self._patient = patient
        self.site = site
        self._database = Database(settings, create)
        self._find_site = select(tables.site.c.id).where(tables.site.c.name == site)
        self._site_id = self._find_site.correlate(None).scalar_subquery()

    @classmethod
    def in_memory(cls, site: str) -> Self:
        """An empty historian that needs no disk, and ends with its context."""
        historian = cls(HistorianSettings(), site)
        historian._database = Database(None, create=True)
        return historian

    def __enter__(self) -> Self:
        with ExitStack() as on_failure:
            on_failure.callback(self._database.close)
            with suppress(*[HistorianUnavailableError] if self._patient else []):
                self._database.open()
            on_failure.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def write(self, records: Iterable[Record]) -> None:
        """Store all the records or none. Writing them again changes nothing."""
        batch = list(records)
        models = [record for record in batch if isinstance(record, SavedModel)]
        only_frames = all(isinstance(record, JudgedFrame) for record in batch)
        with self._database.writing(flushed=not only_frames) as connection:
            site_id = self._ensure_site(connection)
            write_frames(connection, site_id, [r for r in batch if isinstance(r, JudgedFrame)])
            findings.write_events(connection, site_id, [r for r in batch if isinstance(r, Event)])
            for alarm in (record for record in batch if isinstance(record, Alarm)):
                findings.write_alarm(connection, site_id, alarm)
            for seen in (record for record in batch if isinstance(record, Acknowledgement)):
                findings.write_acknowledgement(connection, site_id, seen)
            for model in models:
                findings.write_model(connection, site_id, model)
            if models:
                findings.prune_payloads(connection, site_id)

    def server_start(self) -> datetime | None:
        """When the server started: another time means a restart or a failover. None on SQLite."""
        if self.settings.path:
            return None
        started: datetime = self._rows(select(func.pg_postmaster_start_time().label("at")))[0]["at"]
        return started

    def expire_frames(self, now: datetime) -> Iterator[None]:
        """Delete the frames past their retention, in one short transaction for each item."""
        return retention.expire(self._database, self._site_id, self.settings, now)

    def window(
        self, channels: Sequence[Channel], frames: int, since: datetime | None = None
    ) -> Iterator[Recording]:
        """The newest `learning` and `ok` frames, oldest first, in batches; NaN where not good."""
        with self._database.reading() as connection:
            yield from read_window(connection, self._site_id, channels, frames, since)

    def history(self, since: datetime | None = None, until: datetime | None = None) -> History:
        """Every frame in [since, until); NaN where not good."""
        return read_history(self._database, self._site_id, since, until)

    def stored_times(self, times: Collection[datetime]) -> set[datetime]:
        """Those of the times, some thousands at most, at which there is a frame."""
        frame = tables.frame.c
        query = select(frame.time).where(frame.site_id == self._site_id, frame.time.in_(times))
        return {row["time"] for row in self._rows(query)}

    def latest_model(self) -> SavedModel | None:
        """The model stored last, whatever the clock said at the time."""
        model, payload = tables.model, tables.payload
        rows = self._rows(
            select(model, payload.c.payload)
            .join(payload, payload.c.model_key == model.c.key)
            .where(model.c.site_id == self._site_id)
            .order_by(model.c.id.desc())
            .limit(1)
        )
        return SavedModel(**_fields_of(SavedModel, rows[0])) if rows else None

    def alarms(
        self,
        *,
        since: datetime | None = None,
        until: datetime | None = None,
        kind: AlarmKind | None = None,
        open_only: bool = False,
        unacknowledged_only: bool = False,
        limit: int | None = None,
        offset: int = 0,
    ) -> list[StoredAlarm]:
        """Alarms that started in [since, until), newest first."""
        alarm, query = tables.alarm.c, self._select_alarms()
        if since:
            query = query.where(alarm.started_at >= since)
        if until:
            query = query.where(alarm.started_at < until)
        if kind:
            query = query.where(alarm.kind == kind)
        if open_only:
            query = query.where(alarm.ended_at.is_(None))
        if unacknowledged_only:
            query = query.where(alarm.acknowledged_at.is_(None))
        rows = self._rows(query.limit(limit).offset(offset))
        return [StoredAlarm(**_alarm_fields(StoredAlarm, row)) for row in rows]

    def open_alarms(self) -> list[Alarm]:
        """The episodes that have not ended, oldest first."""
        rows = self._rows(self._select_alarms().where(tables.alarm.c.ended_at.is_(None)))
        return [Alarm(**_alarm_fields(Alarm, row)) for row in reversed(rows)]

    def acknowledge(self, alarm_id: int, by: str, note: str = "") -> StoredAlarm:
        """Mark an alarm as seen, and log an event. The first acknowledgement stands."""
        this = self._select_alarms().where(tables.alarm.c.id == alarm_id)
        if not (0 < alarm_id <= _LARGEST_ID and (rows := self._rows(this))):
            raise InputError(
                f"site {self.site!r} has no alarm {alarm_id}; `nullwatch alarms` lists the ids"
            )
        self.write([Acknowledgement(rows[0]["key"], datetime.now(UTC), by, note)])
        return StoredAlarm(**_alarm_fields(StoredAlarm, self._rows(this)[0]))

    def acknowledgements(self, keys: Collection[UUID]) -> list[Acknowledgement]:
        """Those that stand for the alarms with these keys."""
        alarm = tables.alarm.c
        query = select(tables.alarm).where(alarm.key.in_(keys), alarm.acknowledged_at.is_not(None))
        return [
            Acknowledgement(r["key"], r["acknowledged_at"], r["acknowledged_by"], r["note"] or "")
            for r in self._rows(query)
        ]

    def events(
        self,
        *,
        since: datetime | None = None,
        until: datetime | None = None,
        kind: str | None = None,
        limit: int | None = None,
        offset: int = 0,
    ) -> list[Event]:
        """Events in [since, until), newest first."""
        event = tables.event.c
        query = select(tables.event).where(event.site_id == self._site_id)
        if since:
            query = query.where(event.time >= since)
        if until:
            query = query.where(event.time < until)
        if kind:
            query = query.where(event.kind == kind)
        query = query.order_by(event.time.desc(), event.id.desc()).limit(limit).offset(offset)
        return [Event(**_fields_of(Event, row)) for row in self._rows(query)]

    def stored_events(self, keys: Collection[UUID]) -> set[UUID]:
        """Those of the keys that belong to a stored event."""
        key = tables.event.c.key
        return {row["key"] for row in self._rows(select(key).where(key.in_(keys)))}

    def _select_alarms(self) -> Select[*tuple[Any, ...]]:
        alarm, model, site = tables.alarm, tables.model, tables.site
        return (
            select(alarm, site.c.name.label("site"), model.c.id.label("model_id"))
            .join_from(alarm, site, site.c.id == alarm.c.site_id)
            .outerjoin(model, model.c.key == alarm.c.model_key)
            .where(alarm.c.site_id == self._site_id)
            .order_by(alarm.c.started_at.desc(), alarm.c.id.desc())
        )

    def _rows(self, query: Select[*tuple[Any, ...]]) -> Sequence[RowMapping]:
        with self._database.reading() as connection:
            return connection.execute(query).mappings().all()

    def _ensure_site(self, connection: Connection) -> int:
        site_id: int | None = connection.scalar(self._find_site)
        if site_id is None:
            connection.execute(insert_new(connection, tables.site), {"name": self.site})
            return int(connection.execute(self._find_site).scalar_one())
        return site_id


def _fields_of(
    shape: type[Alarm | StoredAlarm | SavedModel | Event], row: RowMapping
) -> dict[str, Any]:
    return {field.name: row[field.name] for field in fields(shape)}


def _alarm_fields(shape: type[Alarm | StoredAlarm], row: RowMapping) -> dict[str, Any]:
    exact = {"kind": AlarmKind(row["kind"]), "suspects": tuple(row["suspect_names"])}
    return _fields_of(shape, row) | exact
