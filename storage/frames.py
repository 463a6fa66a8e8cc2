"""Frames into rows and back: a row for each frame, and a layout that names its slots."""

import json
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from hashlib import sha256
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, Row, func, select

from nullwatch.storage import tables
from nullwatch.storage.database import insert_new, lock_schema
from nullwatch.storage.records import JudgedFrame
from nullwatch.telemetry import Channel, Floats, Quality, Recording, Verdict

_FLOAT = np.dtype(">f8")  # big-endian, so that the view finds the sign and exponent first
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_LEARNABLE = (Verdict.LEARNING, Verdict.OK)
_BATCH_VALUES = 2**21  # 16 MiB of floats
_BATCH_FRAMES = 8192  # with few channels, the rows themselves are what takes room
_COMPRESS_ABOVE_BYTES = 256  # so that PostgreSQL squeezes the qualities, which are mostly zeros


def write_frames(connection: Connection, site_id: int, frames: Sequence[JudgedFrame]) -> None:
    """Of two frames with one time, the first stays."""
    if connection.dialect.name == "postgresql":
        for day in sorted({judged.frame.time.astimezone(UTC).date() for judged in frames}):
            _ensure_partition(connection, day)
    for channels, run in groupby(frames, key=lambda judged: judged.channels):
        layout_id = _ensure_layout(connection, channels)
        rows = [_row(site_id, layout_id, judged) for judged in run]
        connection.execute(insert_new(connection, tables.frame), rows)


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
    recent = learnable.where(frame.time >= since) if since else learnable
    # The frame just before the window; each batch then goes on from the last one's end.
    after = connection.scalar(recent.order_by(frame.time.desc()).offset(frames).limit(1))
    size = max(1, min(_BATCH_FRAMES, _BATCH_VALUES // max(1, len(channels))))
    while frames > 0:
        rest = learnable.where(frame.time > after) if after else recent
        query = rest.add_columns(frame.layout_id, frame.floats, frame.qualities)
        rows = connection.execute(query.order_by(frame.time).limit(min(size, frames))).all()
        if not rows:
            return
        yield _recording(connection, channels, rows)
        after, frames = rows[-1].time, frames - len(rows)


def _recording(
    connection: Connection, channels: Sequence[Channel], rows: Sequence[Row[*tuple[Any, ...]]]
) -> Recording:
    matches = {
        layout_id: _match(connection, layout_id, channels)
        for layout_id in {row.layout_id for row in rows}
    }
    values = np.full((len(rows), len(channels)), np.nan)
    for target, (_, layout_id, floats, qualities) in zip(values, rows, strict=True):
        columns, slots = matches[layout_id]
        target[columns] = _good_values(floats, qualities)[slots]
    times = np.array([(row.time - _EPOCH) // _MICROSECOND for row in rows], dtype=np.int64)
    return Recording(tuple(channels), times * 1000, values)


def _row(site_id: int, layout_id: int, judged: JudgedFrame) -> dict[str, object]:
    frame, score = judged.frame, float(judged.judgement.score)
    quality = frame.quality.astype(np.uint8)
    quality[np.isnan(frame.values)] = Quality.BAD  # SQLite has no NaN
    return {
        "site_id": site_id,
        "time": frame.time,
        "layout_id": layout_id,
        "score": None if np.isnan(score) else score,
        "verdict": judged.judgement.verdict.value,
        "model_key": judged.model_key,
        "qualities": quality.tobytes() if quality.any() else None,  # NULL: all are good
        "floats": frame.values.astype(_FLOAT).tobytes(),
    }


def _good_values(floats: bytes, qualities: bytes | None) -> Floats:
    values: Floats = np.frombuffer(floats, _FLOAT)
    if qualities is None:
        return values
    return np.where(np.frombuffer(qualities, np.uint8) == Quality.GOOD, values, np.nan)


def _match(
    connection: Connection, layout_id: int, channels: Sequence[Channel]
) -> tuple[NDArray[np.intp] | slice, NDArray[np.intp] | slice]:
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


def _ensure_partition(connection: Connection, day: date) -> None:
    name = f"nw_frame_{day:%Y%m%d}"
    if connection.scalar(select(func.to_regclass(name))) is None:
        lock_schema(connection)
        connection.exec_driver_sql(
            f"CREATE TABLE IF NOT EXISTS {name} PARTITION OF nw_frame "
            f"FOR VALUES FROM ('{day} 00:00Z') TO ('{day} 24:00Z') "
            f"WITH (toast_tuple_target = {_COMPRESS_ABOVE_BYTES})"
        )
