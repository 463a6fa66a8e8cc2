import sqlite3
from contextlib import closing, contextmanager
from datetime import timedelta

import pytest

from nullwatch.storage import Historian, Writer, database
from nullwatch.telemetry import Alarm, AlarmKind, Event
from tests.loopback import eventually
from tests.storage.samples import START, channels, judged, whole_window

SOON = timedelta(milliseconds=10)


@pytest.fixture
def impatient(file_settings, monkeypatch):
    monkeypatch.setattr(database, "_PATIENCE_SECONDS", 0.01)
    with Historian(file_settings, "north") as historian:
        yield historian


@contextmanager
def locked(settings):
    with closing(sqlite3.connect(settings.path)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        yield


def stored(historian):
    return whole_window(historian, channels("a"), 9999).values[:, 0].tolist()


def test_exit_writes_all_that_waits(historian):
    with Writer(historian) as writer:
        for second in range(600):
            writer.put(judged(second, {"a": second}))
    assert (stored(historian), writer.dropped) == (list(range(600)), 0)


async def test_outage_costs_frames_before_alarms_and_is_recorded(impatient, file_settings, caplog):
    with Writer(impatient, capacity=10_000, retry=SOON) as writer:
        with locked(file_settings):
            for second in range(50):
                writer.put(judged(second, {"a": second}))
            writer.put(Alarm(AlarmKind.SUSPICIOUS, START, "why"))
            assert "locked" in await eventually(lambda: writer.fault)
            assert not writer.flush(SOON)
        assert writer.flush(timedelta(seconds=30))
    assert 0 < writer.dropped < 50
    assert stored(impatient) == list(range(50 - writer.dropped))
    assert (len(impatient.alarms()), writer.fault) == (1, None)
    assert impatient.events()[0].detail == f"{writer.dropped} records could not be stored"
    assert f"{writer.dropped} since the start" in caplog.text


def test_refused_record_does_not_take_its_batch_with_it(historian, caplog):
    writer = Writer(historian)
    writer.put(judged(0, {"a": 0}))
    writer.put(Event(START.replace(tzinfo=None), "start"))
    writer.put(judged(1, {"a": 1}))
    with writer:
        pass
    assert (stored(historian), writer.dropped) == ([0, 1], 1)
    assert "without a zone" in caplog.text


def test_exit_gives_up_on_a_dead_database_and_counts_the_loss(impatient, file_settings):
    with locked(file_settings), Writer(impatient) as writer:
        writer.put(judged(0, {"a": 0}))
    assert writer.dropped == 1
