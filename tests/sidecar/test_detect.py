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
        (["--report", "no/such/folder/out.html"], "--report"),
        (["--output", "same", "--report", "same"], "--report: same is also --output"),
        (["--refresh", 0], "--refresh: should be greater"),
    ],
)
def test_wrong_option_exits_2_and_is_named(nullwatch, recording, options, message):
    result = nullwatch("detect", recording, *options)
    assert result.status == 2
    assert message in result.err


def first_rows(recording, rows, columns=None):
    lines = recording.read_text().splitlines()[: rows + 1]
    short = recording.with_name("short.csv")
    short.write_text("".join(",".join(line.split(",")[:columns]) + "\n" for line in lines))
    return short


@pytest.mark.parametrize("command", ["detect", "coverage"])
def test_chosen_span_and_account_are_told_beside_the_json(nullwatch, recording, command):
    result = nullwatch(command, recording, "--json")
    assert json.loads(result.out)
    assert "12 channels" in result.err
    assert "first 200 frames" in result.err


@pytest.mark.parametrize(
    ("command", "needed"), [("detect", "50 of the 101 rows"), ("coverage", "50 of the 100 rows")]
)
def test_too_small_a_file_is_told_all_that_it_lacks(nullwatch, recording, command, needed):
    result = nullwatch(command, first_rows(recording, 50, columns=2))
    assert result.status == 2
    assert needed in result.err
    assert "1 channel, and at least 2" in result.err


def test_cutting_a_file_short_changes_no_earlier_verdict(nullwatch, recording, tmp_path):
    def verdicts(file, *options):
        nullwatch("detect", file, "--train", 200, "--output", tmp_path / "out.csv", *options)
        return (tmp_path / "out.csv").read_text().splitlines()

    whole = verdicts(recording, "--refresh", 100)
    assert verdicts(first_rows(recording, 350), "--refresh", 100) == whole[:351]
    assert verdicts(recording) != whole


def test_earlier_results_survive_a_failed_run(nullwatch, tmp_path):
    flat, output, report = (tmp_path / name for name in ("flat.csv", "out.csv", "out.html"))
    flat.write_text("time,a,b\n" + "".join(f"{row},1,2\n" for row in range(150)))
    output.write_text("earlier")
    report.write_text("earlier")
    result = nullwatch("detect", flat, "--output", output, "--report", report)
    assert result.status == 2
    assert output.read_text() == report.read_text() == "earlier"
    assert set(tmp_path.iterdir()) == {flat, output, report}
