import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import pytest

from nullwatch.storage import Acknowledgement, Historian, Writer, database
from nullwatch.telemetry import Alarm, AlarmKind, Event, InputError
from tests.loopback import eventually
from tests.storage.samples import START, at, frames, judged, model, settings_for, sql, stored

SOON = timedelta(milliseconds=10)
SURELY = timedelta(seconds=60)
PRELUDE = """
import os, resource, signal, sys, time
from datetime import timedelta
from nullwatch.storage import *
from nullwatch.telemetry import *
from tests.storage.samples import *
historian = Historian(settings_for(sys.argv[1]), "north").__enter__()
writer = Writer(historian, retry=timedelta(milliseconds=10)).__enter__()
records = [*frames(range(100)), model(0), Alarm(AlarmKind.SUSPICIOUS, START, "why")]
"""


@pytest.fixture(autouse=True)
def _impatience(monkeypatch):
    monkeypatch.setattr(database, "_PATIENCE_SECONDS", 0.01)


@pytest.fixture
def north(file_settings):
    with Historian(file_settings, "north") as historian:
        yield historian


@contextmanager
def locked(settings):
    with closing(sqlite3.connect(settings.path)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        yield


def put(writer, records):
    for record in records:
        writer.put(record)


def leave_in_spool(historian, records):
    with locked(historian.settings), Writer(historian) as writer:
        put(writer, records)
    assert writer.dropped == 0


def next_start(historian):
    with Writer(historian) as writer:
        assert writer.flush(SURELY)


def in_another_process(folder, script):
    command = [sys.executable, "-c", PRELUDE + script, folder]
    return subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)


def test_exit_writes_all_that_waits_and_empties_the_spool(historian, settings, tmp_path):
    with Writer(historian) as writer:
        put(writer, frames(range(600)))
    assert (stored(settings), writer.dropped) == (list(range(600)), 0)
    assert list(tmp_path.rglob("*.spool")) == []


async def test_locked_file_loses_and_doubles_nothing(north, file_settings):
    events = [Event(START, "note", str(number)) for number in range(50)]
    with Writer(north, retry=SOON) as writer:
        with locked(file_settings):
            put(writer, [*frames(range(50)), *events])
            assert "locked" in await eventually(lambda: writer.fault)
            assert not writer.flush(SOON)
        assert writer.flush(SURELY)
    assert (stored(file_settings), writer.fault) == (list(range(50)), None)
    assert north.events()[::-1] == events


def test_full_spool_gives_up_frames_before_alarms_and_says_so(tmp_path, caplog):
    settings = settings_for(tmp_path, spool_size="1MB")
    wide = dict.fromkeys(map(str, range(500)), 0)
    with Historian(settings, "north") as historian, Writer(historian, retry=SOON) as writer:
        with locked(settings):
            put(writer, (judged(second, wide | {"a": second}) for second in range(300)))
            put(writer, [Alarm(AlarmKind.SUSPICIOUS, START, "why"), model(0)])
            assert sum(path.stat().st_size for path in tmp_path.rglob("*.spool")) < 10**6
            assert "records are being lost" in caplog.text
        [event] = flushed(writer, historian).events()
        assert event.detail == f"{writer.dropped} records could not be stored"
        assert historian.alarms()
        assert historian.latest_model()
    assert 0 < writer.dropped < 300
    assert stored(settings) == list(range(300 - writer.dropped))


def flushed(writer, historian):
    assert writer.flush(SURELY)
    return historian


def test_refused_record_is_set_aside_without_its_batch(historian, settings, tmp_path):
    good = Event(START, "start")
    with Writer(historian) as writer:
        put(writer, [Event(START.replace(tzinfo=None), "naive"), good, *frames(range(2))])
    assert (stored(settings), historian.events(kind="start")) == ([0, 1], [good])
    [report] = historian.events(kind="records_set_aside")
    [copy] = tmp_path.rglob("set-aside/*")
    assert "without a zone" in report.detail
    assert str(copy) in report.detail
    assert (b"naive" in copy.read_bytes(), writer.dropped) == (True, 1)


@pytest.mark.parametrize(
    ("damage", "lost"),
    [
        (lambda data: data[:-3], {9}),
        (lambda data: data + bytes(4096), set()),
        (lambda data: data.replace(b"10:00:04", b"10:00:44"), {4}),
    ],
)
def test_torn_spool_file_gives_every_whole_record(north, file_settings, tmp_path, damage, lost):
    leave_in_spool(north, frames(range(10)))
    [file] = tmp_path.rglob("frames-*.spool")
    file.write_bytes(damage(file.read_bytes()))
    next_start(north)
    assert stored(file_settings) == sorted(set(range(10)) - lost)
    [report] = north.events()
    assert "damaged" in report.detail


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_what_was_put_outlasts_a_kill(north, file_settings, tmp_path):
    script = "writer.halt(); list(map(writer.put, records)); os.kill(os.getpid(), signal.SIGKILL)"
    assert in_another_process(tmp_path, script).returncode == -9
    next_start(north)
    assert stored(file_settings) == list(range(100))
    assert (len(north.alarms()), north.latest_model().payload) == (1, model(0).payload)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_full_disk_under_database_and_spool_loses_nothing(north, file_settings, tmp_path):
    script = """
room = resource.getrlimit(resource.RLIMIT_FSIZE)
list(map(writer.put, records[:10]))
resource.setrlimit(resource.RLIMIT_FSIZE, (30, room[1]))
list(map(writer.put, records[10:]))
while not writer.fault or writer.flush(timedelta(milliseconds=50)):
    time.sleep(0.01)
resource.setrlimit(resource.RLIMIT_FSIZE, room)
assert writer.flush(timedelta(seconds=60))
writer.__exit__()
assert writer.dropped == 0
"""
    result = in_another_process(tmp_path, script)
    assert result.returncode == 0, result.stderr
    assert "records wait in memory" in result.stderr
    assert stored(file_settings) == list(range(100))
    assert (len(north.alarms()), north.events()) == (1, [])
    assert sql(file_settings, "PRAGMA integrity_check") == [("ok",)]


def test_start_in_an_outage_recalls_stored_and_spooled_findings(north, file_settings):
    stays, ends, spooled = (Alarm(AlarmKind.SUSPICIOUS, at(second), "why") for second in range(3))
    fitted, switching = model(1), Event(START, "switching")
    with Writer(north) as writer:
        put(writer, [model(0), fitted, stays, ends, switching])
        writer.put(Acknowledgement(stays.key, at(5), "day shift"))
    leave_in_spool(north, [replace(ends, ended_at=at(9)), spooled])
    with locked(file_settings), Writer(north) as writer, writer.recall() as past:
        assert past is not north
        assert (past.open_alarms(), past.latest_model()) == ([stays, spooled], fitted)
        assert [seen.by for seen in past.acknowledgements([stays.key])] == ["day shift"]
        assert past.events(kind="switching") == [switching]
    with Writer(north) as writer, writer.recall() as past:
        assert (past, past.open_alarms()) == (north, [stays, spooled])


def test_two_writers_share_a_folder_and_the_next_takes_what_both_left(north, file_settings):
    with locked(file_settings), Writer(north) as first, Writer(north) as second:
        put(first, frames([0, 1]))
        put(second, frames([2, 3]))
    next_start(north)
    assert stored(file_settings) == [0, 1, 2, 3]


def test_spool_that_is_no_folder_is_explained(tmp_path):
    (tmp_path / "taken").touch()
    with (
        Historian(settings_for(tmp_path, spool="taken"), "north") as historian,
        pytest.raises(InputError, match=r"historian\.spool"),
        Writer(historian),
    ):
        pass
