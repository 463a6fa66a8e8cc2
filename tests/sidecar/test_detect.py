import csv
import json

import pytest

from tests.sidecar.flows import NAMES, honest_flows

ATTACK = range(340, 360)


def save(path, time_of):
    flows = honest_flows(400)
    flows[ATTACK, 4] += 20
    with path.open("w", newline="") as file:
        rows = ([time_of(row), *values] for row, values in enumerate(flows))
        csv.writer(file).writerows([["time", *NAMES], *rows])
    return path


def minute_and_second(row):
    return f"2026-01-05T00:{row // 60:02}:{row % 60:02}Z"


@pytest.fixture
def recording(tmp_path):
    return save(tmp_path / "history.csv", minute_and_second)


@pytest.mark.parametrize("time_of", [minute_and_second, lambda row: f"{row / 4:g}"])
def test_output_has_a_row_for_each_frame_with_the_input_s_times(nullwatch, tmp_path, time_of):
    recording, output = save(tmp_path / "in.csv", time_of), tmp_path / "out.csv"
    output.write_text("an older result\n")
    assert nullwatch("detect", recording, "--train", 300, "--output", output).status == 0
    header, *rows = csv.reader(output.read_text().splitlines())
    assert header == ["time", "score", "verdict", "suspects"]
    assert [row[0] for row in rows] == [time_of(row) for row in range(400)]
    assert {tuple(row[1:]) for row in rows[:300]} == {("", "learning", "")}
    assert rows[300][2] == "ok"
    assert float(rows[350][1]) > 1
    assert rows[350][3].split("|")[0] == "flow 4"


def test_attack_is_listed_as_one_episode(nullwatch, recording):
    [alarm] = json.loads(nullwatch("detect", recording, "--train", 300, "--json").out)
    assert alarm["started_at"].startswith("2026-01-05T00:05:4")
    assert alarm["started_at"] in nullwatch("detect", recording, "--train", 300).out


def test_recording_is_never_overwritten(nullwatch, recording):
    before = recording.read_bytes()
    (alias := recording.with_name("alias.csv")).hardlink_to(recording)
    result = nullwatch("detect", recording, "--train", 300, "--output", alias)
    assert (result.status, recording.read_bytes()) == (2, before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--train", 400], "give a --train from 100 to 399"),
        (["--train", -1], "--train: -1 rows are too few; give at least 100"),
        (["--method", "pca"], "--method: should be 'default' or 'pcnsa'"),
        (["--rank", 3], "--rank: only --method pcnsa"),
        (["--train", 300, "--method", "pcnsa", "--rank", 12], "--rank: give less than the 12"),
        (["--false-alarm-every", "7"], "--false-alarm-every: '7' is not a duration"),
        (["--train", 300, "--output", "no/such/folder/out.csv"], "--output"),
    ],
)
def test_wrong_option_exits_2_and_is_named(nullwatch, recording, options, message):
    result = nullwatch("detect", recording, *options)
    assert result.status == 2
    assert message in result.err
