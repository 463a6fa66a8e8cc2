"""Records to store, and an outsider's way to read them."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np

from nullwatch.storage import HistorianSettings, JudgedFrame
from nullwatch.telemetry import Channel, Frame, Judgement, Recording, SavedModel, Verdict

START = datetime(2026, 1, 5, 10, tzinfo=UTC)


def at(seconds):
    return START + timedelta(seconds=seconds)


def channels(*names):
    return tuple(Channel(name, "MW") for name in names)


def judged(second, values, quality=None, verdict=Verdict.OK, model_key=None):
    """A frame from a mapping of channel names to values."""
    frame = Frame(
        at(second),
        np.array(list(values.values()), dtype=float),
        np.array(quality or [0] * len(values), dtype=np.uint8),
    )
    return JudgedFrame(channels(*values), frame, Judgement(verdict, 0.5), model_key)


def model(second):
    return SavedModel(at(second), at(0), at(second), 600, 13, "refresh", b"\0\xff%d" % second)


def whole_window(historian, wanted, frames, since=None):
    batches = list(historian.window(wanted, frames, since))
    times = np.concatenate([np.empty(0, np.int64), *(batch.times for batch in batches)])
    values = np.concatenate([np.empty((0, len(wanted))), *(batch.values for batch in batches)])
    return Recording(wanted, times, values)


def sql(settings, statement):
    if settings.path:
        with closing(sqlite3.connect(settings.path, isolation_level=None)) as connection:
            return connection.execute(statement).fetchall()
    import psycopg

    with psycopg.connect(settings.url) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else []


def settings_for(folder, **keys):
    return HistorianSettings.model_validate(keys, context={"folder": folder})


def frames(seconds):
    return [judged(second, {"a": second}) for second in seconds]


def stored(settings, site="north"):
    """The values of `frames`, oldest first, as an outsider sees them."""
    query = f"SELECT value FROM measurements WHERE site = '{site}' AND channel = 'a' ORDER BY time"
    return [value for (value,) in sql(settings, query)]
