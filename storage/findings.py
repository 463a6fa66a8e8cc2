"""Alarms, models and events into rows."""

from collections.abc import Sequence
from dataclasses import asdict

from sqlalchemy import Connection, delete, exists, insert, select, update

from nullwatch.storage import tables
from nullwatch.storage.database import insert_new
from nullwatch.storage.records import Acknowledgement
from nullwatch.telemetry import Alarm, Event, SavedModel

# More than one: an alarm opens after its on delay, by when its model may have been replaced.
RECENT_PAYLOADS = 3


def write_alarm(connection: Connection, site_id: int, alarm: Alarm) -> None:
    """Insert or update. An acknowledgement stays, and a replay never reopens an ended alarm."""
    table = tables.alarm
    state = asdict(alarm) | {"suspects": "|".join(alarm.suspects), "suspect_names": alarm.suspects}
    if alarm.ended_at and alarm.ended_at < alarm.started_at:  # the clock stepped back meanwhile
        state["ended_at"] = alarm.started_at
    this = table.c.key == alarm.key
    # No upsert: on PostgreSQL each would use up an id, and operators type these ids.
    stored = connection.execute(select(table.c.ended_at).where(this)).first()
    if stored is None:
        connection.execute(insert(table), state | {"site_id": site_id})
    elif alarm.ended_at or not stored.ended_at:
        connection.execute(update(table).where(this), state)


def write_acknowledgement(connection: Connection, site_id: int, seen: Acknowledgement) -> None:
    """The first one stands; each is logged."""
    alarm = tables.alarm.c
    this = alarm.key == seen.alarm_key
    connection.execute(
        update(tables.alarm)
        .where(this, alarm.acknowledged_at.is_(None))
        .values(acknowledged_at=seen.time, acknowledged_by=seen.by, note=seen.note or None)
    )
    name = connection.scalar(select(alarm.id).where(this)) or seen.alarm_key
    detail = f"alarm {name}" + (seen.note and f": {seen.note}")
    write_events(connection, site_id, [Event(seen.time, "acknowledged", detail, seen.by, seen.key)])


def write_model(connection: Connection, site_id: int, model: SavedModel) -> None:
    if connection.scalar(select(exists().where(tables.model.c.key == model.key))):
        return
    row = asdict(model) | {"site_id": site_id}
    payload = {"model_key": model.key, "site_id": site_id, "payload": row.pop("payload")}
    connection.execute(insert(tables.model), row)
    connection.execute(insert(tables.payload), payload)


def prune_payloads(connection: Connection, site_id: int) -> None:
    """Keep the payloads of the newest models, and of those that an alarm refers to."""
    model, payload = tables.model.c, tables.payload.c
    newest = select(model.key).where(model.site_id == site_id).order_by(model.id.desc())
    connection.execute(
        delete(tables.payload).where(
            payload.site_id == site_id,
            payload.model_key.not_in(newest.limit(RECENT_PAYLOADS)),
            ~exists().where(tables.alarm.c.model_key == payload.model_key),
        )
    )


def write_events(connection: Connection, site_id: int, events: Sequence[Event]) -> None:
    if rows := [asdict(event) | {"site_id": site_id} for event in events]:
        connection.execute(insert_new(connection, tables.event), rows)
