import csv
import json

import pytest

from nullwatch.sidecar.site_file import load_site
from nullwatch.sidecar.sources import channels_of, open_site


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


@pytest.fixture
def recording(tmp_path):
    rows = (f"2026-01-05T10:00:0{n}Z;{n},5;{n % 2}" for n in range(6))
    (tmp_path / "own.csv").write_text("\n".join(["time;a [MW];b", *rows]))
    return tmp_path / "own.csv"


def test_recording_is_written_with_its_attack(nullwatch, tmp_path, recording):
    options = ("--incident", "bias@2+2:channel=a,size=10", "--output", tmp_path / "run.csv")
    assert nullwatch("emulate", "--recording", recording, *options).status == 0
    rows, truth = rows_of(tmp_path / "run.csv"), rows_of(tmp_path / "run.truth.csv")
    assert [float(row["a [MW]"]) for row in rows] == [0.5, 1.5, 12.5, 13.5, 4.5, 5.5]
    assert [row["attacked"] for row in truth] == list("001100")


def test_recording_is_served_once(nullwatch, tmp_path, recording):
    ports = ("--modbus-port", 0, "--opcua-port", 0, "--period", "10ms")
    result = nullwatch("emulate", "--recording", recording, "--dir", tmp_path, *ports)
    assert result.status == 0
    assert "After 6 frames (0.06 s) the servers stop" in result.out
    assert len(rows_of(tmp_path / "truth.csv")) == 6
    _, sources = open_site(tmp_path / "site.toml")
    assert [(c.name, c.unit) for c in channels_of(sources)] == [("a", "MW"), ("b", "")]


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--case", 30], "--case is for a simulated"), (["--incident", "classic@2"], "the network")],
)
def test_what_needs_a_grid_is_refused_on_a_recording(nullwatch, recording, options, message):
    output = recording.with_name("run.csv")
    result = nullwatch("emulate", "--recording", recording, "--output", output, *options)
    assert (result.status, output.exists()) == (2, False)
    assert message in result.err
