import re
import shlex
import socket
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from nullwatch.detection import DetectionSettings, Detector
from nullwatch.emulator import CASES
from nullwatch.sidecar.demo import stage, story
from nullwatch.sidecar.demo.attacker import Attacker
from nullwatch.storage import Historian, HistorianSettings
from nullwatch.telemetry import Event


@pytest.mark.parametrize("case", CASES)
def test_each_case_is_quiet_until_attacked(case):
    attacker = Attacker(str(case))
    detector = Detector(attacker.channels, DetectionSettings(**stage.DETECTION), stage.PERIOD)

    def flagged(frames):
        values = (attacker.take(1).recording.values[0] for _ in range(frames))
        return sum(detector.process(frame).verdict.alarming for frame in values)

    assert flagged(story.WARMUP + story.QUIET) < detector.settings.on_delay
    attacker.attacking = True
    assert flagged(story.ATTACK) > 0.9 * story.ATTACK


def test_story_is_told_on_taken_ports_in_a_used_folder(nullwatch, tmp_path, monkeypatch):
    settings = HistorianSettings.model_validate({}, context={"folder": tmp_path})
    with Historian(settings, "demo") as earlier:
        earlier.write([Event(datetime.now(UTC), "start")])
    monkeypatch.setattr(stage, "PERIOD", timedelta(milliseconds=20))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        monkeypatch.setattr(stage, "USUAL_PORTS", (taken.getsockname()[1], 0))
        result = nullwatch("demo", "--dir", tmp_path)

    assert result.status == 0, result.err
    beats = "Learning.*Quiet.*Attack.*sees nothing.*ALARM.*reads true.*Cleared.*reads false"
    assert re.search(beats, result.out, re.DOTALL), result.out
    _, database, query = shlex.split(result.out.splitlines()[-2])
    with closing(sqlite3.connect(database)) as connection:
        assert {"suspicious", "inconsistent"} & {row[0] for row in connection.execute(query)}
        sites = connection.execute("SELECT DISTINCT site FROM events ORDER BY site").fetchall()
    assert sites == [("demo",), ("demo-2",)]
