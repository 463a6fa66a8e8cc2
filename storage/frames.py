"""Frames into rows and back: a row for each frame, and a layout that names its slots."""

import json
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from hashlib import sha256
from itertools import groupby
from math import isnan
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, Row, select

from nullwatch.storage import tables
from nullwatch.storage.database import insert_new
from nullwatch.storage.partitions import ensure_partition
from nullwatch.storage.records import JudgedFrame
from nullwatch.telemetry import Channel, Floats, Quality, Recording, Verdict

Match = tuple[NDArray[np.intp] | slice, NDArray[np.intp] | slice]  # columns, and their slots

_FLOAT = np.dtype(">f8")  # big-endian, so that the view finds the sign and exponent first
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_LEARNABLE = (Verdict.LEARNING, Verdict.OK)
_BATCH_VALUES = 2**21  # 16 MiB of floats
_BATCH_FRAMES = 8192  # with few channels, the rows themselves are what takes room
# Frames dated later than this come from a clock that ran ahead, and would never leave the window.
_AHEAD = timedelta(days=1)
_INSERT = """
INSERT INTO nw_frame (site_id, layout_id, time, score, verdict, model_key, qualities, floats)
VALUES ({}) ON CONFLICT DO NOTHING
"""


def write_frames(connection: Connection, site_id: int, frames: Sequence[JudgedFrame]) -> None:
    """Of two frames with one time, the first stays."""
    if connection.dialect.name == "postgresql":
        for day in sorted({judged.frame.time.astimezone(UTC).date() for judged in frames}):
            ensure_partition(connection, day)
    for channels, run in groupby(frames, key=lambda judged: judged.channels):
        layout_id = _ensure_layout(connection, channels)
        marks = ", ".join(["?" if connection.dialect.name == "sqlite" else "%s"] * 6)
        statement = _INSERT.format(f"{site_id:d}, {layout_id:d}, {marks}")
        connection.exec_driver_sql(statement, list(_rows(connection, list(run))))


def read_window(
    connection: Connection,
    site_id: ColumnElement[int],
    channels: Sequence[Channel],
    frames: int,
    since: datetime | None,
) -> Iterator[Recording]:
    """The newest frames that a model may learn from, oldest first, in batches of bounded size."""
    frame = tables.frame.c
    learnable = select(frame.time).where(frame.site_id == site_id, frame.verdict.in_(_LEARNABLE))
    learnable = learnable.where(frame.time < datetime.now(UTC) + _AHEAD)
    recent = learnable.where(frame.time >= since) if since else learnable
    # The frame just before the window; each batch then goes on from the last one's end.
    after = connection.scalar(recent.order_by(frame.time.desc()).offset(frames).limit(1))
    size = batch_frames(channels)
    while frames > 0:
        rest = learnable.where(frame.time > after) if after else recent
        query = rest.add_columns(frame.layout_id, frame.floats, frame.qualities)
        rows = connection.execute(query.order_by(frame.time).limit(min(size, frames))).all()
        if not rows:
            return
        layouts = {row.layout_id for row in rows}
        matches = {each: _match(connection, each, channels) for each in layouts}
        yield to_recording(channels, rows, matches)
        after, frames = rows[-1].time, frames - len(rows)


def batch_frames(channels: Sequence[Channel]) -> int:
    return max(1, min(_BATCH_FRAMES, _BATCH_VALUES // max(1, len(channels))))


def to_recording(
    channels: Sequence[Channel], rows: Sequence[Row[*tuple[Any, ...]]], matches: dict[int, Match]
) -> Recording:
    """From rows of time, layout, floats and qualities. NaN where a value is less than good."""
    values = np.full((len(rows), len(channels)), np.nan)
    for target, (_, layout_id, floats, qualities) in zip(values, rows, strict=True):
        columns, slots = matches[layout_id]
        target[columns] = _good_values(floats, qualities)[slots]
    times = np.array([(row.time - _EPOCH) // _MICROSECOND for row in rows], dtype=np.int64)
    return Recording(tuple(channels), times * 1000, values)


def _rows(connection: Connection, frames: Sequence[JudgedFrame]) -> Iterator[tuple[object, ...]]:
    """In the driver's own types: converting them a row at a time would double a write's cost."""
    values = np.array([judged.frame.values for judged in frames], dtype=_FLOAT)
    qualities = np.array([judged.frame.quality for judged in frames], dtype=np.uint8)
    qualities[np.isnan(values)] = Quality.BAD  # SQLite has no NaN
    dialect, instant = connection.dialect, tables.Instant()
    for judged, floats, quality, flawed in zip(
        frames, values, qualities, qualities.max(axis=1, initial=0).tolist(), strict=True
    ):
        score, key = float(judged.judgement.score), judged.model_key
        yield (
            instant.process_bind_param(judged.frame.time, dialect),
            None if isnan(score) else score,
            judged.judgement.verdict.value,
            key.hex if key and dialect.name == "sqlite" else key,
            quality.tobytes() if flawed else None,  # NULL: all are good
            floats.tobytes(),
        )


def _good_values(floats: bytes, qualities: bytes | None) -> Floats:
    values: Floats = np.frombuffer(floats, _FLOAT)
    if qualities is None:
        return values
    return np.where(np.frombuffer(qualities, np.uint8) == Quality.GOOD, values, np.nan)


def _match(connection: Connection, layout_id: int, channels: Sequence[Channel]) -> Match:
    """The columns of `channels` that a layout holds, and their slots in it."""
    channel = tables.channel.c
    query = select(channel.name, channel.slot).where(channel.layout_id == layout_id)
    stored = {row.name: row.slot for row in connection.execute(query)}
    slots = np.array([stored.get(tables.storable(c.name), -1) for c in channels], dtype=np.intp)
    if np.array_equal(slots, np.arange(len(slots))):  # the usual case, and slices copy faster
        return slice(None), slice(len(slots))
    columns = np.flatnonzero(slots >= 0)
    return columns, slots[columns]


@lru_cache(maxsize=4)
def _digest(channels: tuple[Channel, ...]) -> str:
    return sha256(json.dumps([(c.name, c.unit) for c in channels]).encode()).hexdigest()


def _ensure_layout(connection: Connection, channels: tuple[Channel, ...]) -> int:
    """Looked up for each batch: a remembered id would outlive a rollback or a restore."""
    layout, digest = tables.layout, _digest(channels)
    find = select(layout.c.id).where(layout.c.digest == digest)
    layout_id: int | None = connection.scalar(find)
    if layout_id is None:
        connection.execute(insert_new(connection, layout), {"digest": digest})
        layout_id = int(connection.execute(find).scalar_one())
        rows = [
            {"layout_id": layout_id, "slot": slot, "name": channel.name, "unit": channel.unit}
            for slot, channel in enumerate(channels)
        ]
        connection.execute(insert_new(connection, tables.channel), rows)
    return layout_id
