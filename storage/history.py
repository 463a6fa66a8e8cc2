"""Reading back every frame of a span, whatever its verdict and whichever point list it had."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlalchemy import ColumnElement, Connection, func, select, true

from nullwatch.storage import tables
from nullwatch.storage.database import Database
from nullwatch.storage.frames import Match, batch_frames, to_recording
from nullwatch.telemetry import Channel, Recording


@dataclass(frozen=True, eq=False)
class History:
    """A span's frames, oldest first, in batches that all have the same channels."""

    channels: tuple[Channel, ...]
    batches: Iterator[Recording]


def read_history(
    database: Database, site_id: ColumnElement[int], since: datetime | None, until: datetime | None
) -> History:
    """Frames that arrive meanwhile are left for the next time."""
    frame = tables.frame.c
    ours, last = frame.site_id == site_id, func.max(frame.time).label("last")
    start = frame.time >= since if since else true()
    end = frame.time < until if until else true()
    query = select(frame.layout_id, last).where(ours, start, end).group_by(frame.layout_id)
    with database.reading() as connection:
        used = connection.execute(query.order_by(last.desc())).all()
        layouts = {row.layout_id: _layout(connection, row.layout_id) for row in used}
    if not used:
        return History((), iter(()))
    channels, matches = _united(layouts)
    known = ours & (frame.time <= used[0].last) & frame.layout_id.in_(list(layouts))
    return History(channels, _batches(database, known, start, channels, matches))


def _batches(
    database: Database,
    wanted: ColumnElement[bool],
    start: ColumnElement[bool],
    channels: Sequence[Channel],
    matches: dict[int, Match],
) -> Iterator[Recording]:
    """Each is a query of its own, so that a slow consumer holds nothing open in the database."""
    frame = tables.frame.c
    query = select(frame.time, frame.layout_id, frame.floats, frame.qualities).where(wanted)
    query = query.order_by(frame.time).limit(batch_frames(channels))
    while True:
        with database.reading() as connection:
            rows = connection.execute(query.where(start)).all()
        if not rows:
            return
        yield to_recording(channels, rows, matches)
        start = frame.time > rows[-1].time


def _layout(connection: Connection, layout_id: int) -> list[Channel]:
    channel = tables.channel.c
    query = select(channel.name, channel.unit).where(channel.layout_id == layout_id)
    return [Channel(*row) for row in connection.execute(query.order_by(channel.slot))]


def _united(layouts: dict[int, list[Channel]]) -> tuple[tuple[Channel, ...], dict[int, Match]]:
    """A column for each name, newest layout first. Values in an earlier unit get their own."""
    units: dict[str, str] = {}
    columns: dict[str, int] = {}
    matches: dict[int, Match] = {}
    for layout_id, layout in layouts.items():
        places = []
        for channel in layout:
            name = channel.name
            while channel.unit and units.get(name, "") not in ("", channel.unit):
                name = f"{name} in {channel.unit}"
            units[name] = units.get(name) or channel.unit
            places.append(columns.setdefault(name, len(columns)))
        matches[layout_id] = np.array(places, np.intp), slice(None)
    return tuple(Channel(name, unit) for name, unit in units.items()), matches
