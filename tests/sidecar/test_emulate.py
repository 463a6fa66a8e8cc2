import csv
import json

import pytest

from nullwatch.sidecar.site_file import load_site


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_default_run_written_to_a_file_has_attacks_that_detect_finds(nullwatch, tmp_path):
    assert nullwatch("emulate", "--output", tmp_path / "run.csv").status == 0
    attacked = {row["time"] for row in rows_of(tmp_path / "run.truth.csv") if row["incidents"]}
    alarms = json.loads(nullwatch("detect", tmp_path / "run.csv", "--json").out)
    assert alarms
    assert {alarm["started_at"] for alarm in alarms} <= attacked


def test_served_run_leaves_a_site_file_and_the_truth(nullwatch, tmp_path):
    ports = ("--modbus-port", 0, "--opcua-port", 0)
    schedule = ("--frames", 5, "--period", "10ms", "--incident", "bias@1+2")
    result = nullwatch("emulate", "--dir", tmp_path, *ports, *schedule)
    assert result.status == 0
    assert "frame 1: bias begins\nframe 3: bias ends" in result.out
    assert [row["attacked"] for row in rows_of(tmp_path / "truth.csv")] == list("01100")
    assert len(load_site(tmp_path / "site.toml").sources) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--step", "5"], "--step: '5' is not a duration"),
        (["--start", "monday"], "--start: 'monday' is not a time"),
        (["--incident", "bais@5"], "did you mean 'bias'?"),
        (["--frames", 10**9], "--frames: at most"),
        (["--profile", "run.csv"], "named twice"),
    ],
)
def test_wrong_option_exits_2_and_writes_nothing(
    nullwatch, tmp_path, monkeypatch, options, message
):
    monkeypatch.chdir(tmp_path)
    result = nullwatch("emulate", "--output", "run.csv", *options)
    assert (result.status, list(tmp_path.iterdir())) == (2, [])
    assert message in result.err
