import csv
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from nullwatch.adapter import write_recording
from nullwatch.sidecar.sources import channels_of, open_site
from nullwatch.sidecar.times import to_nanoseconds
from nullwatch.sidecar.transfer import exporting
from nullwatch.sidecar.transfer.matching import match_channels
from nullwatch.sidecar.watch import Watch
from nullwatch.storage import Historian, JudgedFrame
from nullwatch.storage.lease import open_lease
from nullwatch.telemetry import (
    Alarm,
    AlarmKind,
    Channel,
    Event,
    Frame,
    Judgement,
    NullwatchError,
    Recording,
    Verdict,
)
from tests.sidecar.flows import NAMES, honest_flows
from tests.storage.samples import START, at, sql

SITE = """site = "north"
period = "1s"
[[source]]
name = "rtu"
url = "modbus://127.0.0.1:5020"
points = "rtu.csv"
[detection]
warmup = 200
window = 300
"""


class Place:
    """A site's folder."""

    def __init__(self, folder, names=NAMES, areas=("",)):
        folder.mkdir(exist_ok=True)
        rows = (
            f"{n},input,{2 * i},float32,MW,{areas[i % len(areas)]}" for i, n in enumerate(names)
        )
        (folder / "rtu.csv").write_text("\n".join(["name,table,address,type,unit,area", *rows]))
        self.file = folder / "site.toml"
        self.file.write_text(SITE)
        self.site, sources = open_site(self.file)
        self.channels = channels_of(sources)

    def historian(self):
        return Historian(self.site.historian, self.site.name)

    def recording(self, values, step=1, names=NAMES):
        times = to_nanoseconds(START) + np.arange(len(values)) * round(step * 1e6) * 1000
        path = self.file.with_name("history.csv")
        write_recording(path, Recording(tuple(map(Channel, names)), times, values))
        return path

    def rows(self, query):
        return sql(self.site.historian, query)

    def counts(self):
        return [len(self.rows(f"SELECT * FROM {v}")) for v in ("nw_frame", "models", "events")]


def frame(second, values):
    return Frame(at(second), values, np.zeros(len(values), np.uint8))


@pytest.fixture
def place(tmp_path):
    return Place(tmp_path)


@pytest.mark.parametrize(("areas", "step"), [(("",), 1), (("east", "west"), 0.5)])
def test_service_detects_at_once_and_a_second_import_adds_nothing(nullwatch, tmp_path, areas, step):
    place, flows = Place(tmp_path, areas=areas), honest_flows(720)
    file = place.recording(flows[:700], step)
    assert "Learned a model from 300 frames" in nullwatch("import", place.file, file).out
    assert place.counts() == [700, 1, 1]
    assert "Added 0 frames" in nullwatch("import", place.file, file).out
    assert place.counts() == [700, 1, 1]

    watch = Watch(place.site, place.channels, lambda _: None)
    with place.historian() as historian:
        watch.resume(historian)
        [window] = historian.window(place.channels, 1000)
    assert np.diff(window.times).tolist() == [10**9] * 299
    flows[-1, 3] += 20
    verdicts = [watch.judge(frame(n, flows[n])).judgement.verdict for n in range(700, 720)]
    assert verdicts[:-1] == [Verdict.OK] * 19
    assert verdicts[-1].alarming


@pytest.mark.parametrize(
    ("frames", "step", "reason"),
    [(250, 60, "every 60 s"), (250, 0.4, "every 0.4 s"), (250, 0.5, "are 125"), (50, 1, "are 50")],
)
def test_unfit_history_is_stored_but_never_learned_from(nullwatch, place, frames, step, reason):
    result = nullwatch("import", place.file, place.recording(honest_flows(frames), step))
    assert reason in result.out.partition("No model")[2]
    assert place.counts() == [frames, 0, 1]
    assert place.rows("SELECT DISTINCT verdict FROM nw_frame") == [("unscored",)]


def test_import_does_not_undo_a_relearn(nullwatch, place):
    with place.historian() as historian:
        historian.write([Event(at(0), "relearn_requested")])
    nullwatch("import", place.file, place.recording(honest_flows(250)))
    assert place.counts() == [250, 0, 2]


def test_import_beside_a_service_leaves_its_frames_and_its_time_alone(nullwatch, place):
    live = JudgedFrame(place.channels, frame(2, np.full(12, 7.0)), Judgement(Verdict.OK))
    with place.historian() as historian, open_lease(place.site.historian, "north"):
        historian.write([live, Event(at(5), "start")])
        file = place.recording(np.ones((8, 2)), names=["flow 0", "spare"])
        result = nullwatch("import", place.file, file)
    for said in ("left out: 'spare'", "live: 'flow 1'", "Left out 3 frames", "1 were there"):
        assert said in result.out
    query = "SELECT value FROM measurements WHERE channel = 'flow 0' ORDER BY time"
    assert [value for (value,) in place.rows(query)] == [1, 1, 7, 1, 1]


@pytest.mark.parametrize(
    ("header", "times", "message"),
    [
        ("Flow_0,other", "2026-01-05T10:00:0{}Z", "did you mean 'flow 0'?"),
        ("flow 0 [kW],flow 1 [mw]", "2026-01-05T10:00:0{}Z", "'flow 0' is in kW"),
        ("flow 0,flow 1", "{}", "elapsed"),
        ("flow 0,flow 1", f"{datetime.now(UTC) + timedelta(2):%F}T10:00:0{{}}Z", "in the future"),
    ],
)
def test_wrong_file_is_refused_and_nothing_is_stored(nullwatch, place, header, times, message):
    file = place.file.with_name("history.csv")
    file.write_text("\n".join([f"time,{header}", *(f"{times.format(n)},{n},2" for n in range(3))]))
    result = nullwatch("import", place.file, file)
    assert (result.status, len(result.err.splitlines())) == (2, 1)
    assert message in result.err
    assert not place.site.historian.path.exists()


def test_channels_match_however_the_reader_has_tidied_their_units(tmp_path):
    site = [Channel("P (MW)", "MW"), Channel("angle", "°"), Channel("tap", "-")]
    recorded = [Channel("tap", "step"), Channel("angle", "deg"), Channel("P", "MW")]
    assert match_channels(tmp_path, recorded, site).in_file == [2, 1, 0]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_export_then_import_gives_back_the_same_times_and_values(nullwatch, tmp_path, suffix):
    names = ["=1+1", "-Süd; 2", "@a", "+b"]
    first, second = Place(tmp_path / "first", names), Place(tmp_path / "second", names)
    values = honest_flows(40)[:, :4] * [1, 1e-9, 1e12, 1 / 3]
    values[5, 1] = values[9] = np.nan
    frames = [frame(n * 1.000001, row) for n, row in enumerate(values)]
    with first.historian() as historian:
        historian.write(JudgedFrame(first.channels, f, Judgement(Verdict.OK)) for f in frames)
    file = tmp_path / f"frames.{suffix}"
    assert nullwatch("export", first.file, "--output", file).status == 0
    assert nullwatch("import", second.file, file).status == 0
    query = "SELECT time, channel, value FROM measurements ORDER BY 1, 2"
    assert second.rows(query) == first.rows(query)
    assert len(second.rows(query)) == values.size
    if suffix == "csv":
        header = next(csv.reader(file.read_text("utf-8-sig").splitlines()))
        assert header[1:] == [f"'{name} [MW]" for name in names]


def test_exported_alarms_hold_no_formula(nullwatch, place, tmp_path):
    alarms = [Alarm(AlarmKind.SUSPICIOUS, at(n), "=cmd()", suspects=("-a", "b")) for n in range(3)]
    with place.historian() as historian:
        historian.write(alarms)
        historian.acknowledge(2, "@op", "+1")
    file = tmp_path / "alarms.csv"
    span = ("--since", "2026-01-05T11:00:01+01:00", "--until", "2026-01-05T10:00:02")
    assert nullwatch("export", place.file, "--alarms", *span, "--output", file).status == 0
    [row] = csv.DictReader(file.read_text().splitlines())
    texts = [row[name] for name in ("id", "explanation", "suspects", "acknowledged_by", "note")]
    assert texts == ["2", "'=cmd()", "'-a|b", "'@op", "'+1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--output", "history.csv"], "went away"),
        (["--output", "history.csv", "--since", "2200-01-01"], "no frames in that span"),
        (["--output", "history.csv", "--until", "monday"], "is not a time"),
        (["--output", "rtu.csv"], "the site's own files"),
        (["--output", "absent/out.csv"], "name a file that you can write"),
        (["--output", "out.parquet", "--alarms"], "end the name with .csv"),
    ],
)
def test_failed_export_changes_no_file(nullwatch, place, tmp_path, monkeypatch, options, message):
    def fail_midway(path, *_):
        path.write_text("time,")
        raise NullwatchError("the historian went away")

    nullwatch("import", place.file, place.recording(honest_flows(5)))
    monkeypatch.setattr(exporting, "write_batches", fail_midway)
    monkeypatch.chdir(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("*.csv")}
    result = nullwatch("export", place.file, *options)
    assert result.status != 0
    assert message in result.err
    assert {path: path.read_bytes() for path in tmp_path.glob("*.csv")} == before
