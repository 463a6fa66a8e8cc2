"""The service's path and the commands that read a recording must agree."""

import asyncio
import csv
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from nullwatch.adapter import write_recording
from nullwatch.detection import Coverage
from nullwatch.detection.coverage import ChannelCoverage
from nullwatch.sidecar.coverage_report import print_coverage
from nullwatch.sidecar.refits import Refits
from nullwatch.sidecar.site_file import load_site
from nullwatch.sidecar.times import to_nanoseconds
from nullwatch.sidecar.watch import Watch
from nullwatch.storage import Historian, Writer
from nullwatch.telemetry import Channel, Frame, Quality, Recording
from tests.end_to_end.processes import select
from tests.sidecar.flows import NAMES, honest_flows

TRAIN = 300
CHANNELS = tuple(Channel(name) for name in (*NAMES, "total", "constant"))
TIMES = [datetime(2026, 1, 5, tzinfo=UTC) + timedelta(seconds=row) for row in range(1700)]
SITE = """
site = "north"
source = [{{name = "rtu", url = "modbus://127.0.0.1:5020", points = "rtu.csv"}}]
detection = {{warmup = {train}, method = "{method}", false_alarm_every = "30d"}}
"""


def troubled_flows():
    flows = honest_flows(len(TIMES))
    rng = np.random.default_rng(2)
    total = flows[:, 0] + flows[:, 1] + rng.normal(scale=0.05, size=len(flows))
    values = np.column_stack([flows, total, np.ones(len(flows))])
    values[400:430, 0] += 20  # breaks the law
    values[600:640, 5:8] += 3  # breaks none
    values[900:, 5:8] += 3  # and lasts
    values[rng.random(values.shape) < 0.005] = np.nan
    values[700:720] = np.nan
    return values


def save(folder, values, method="default"):
    times = np.array([to_nanoseconds(time) for time in TIMES[: len(values)]])
    write_recording(folder / "history.csv", Recording(CHANNELS, times, values))
    points = [f"{channel.name},{2 * index},MW" for index, channel in enumerate(CHANNELS)]
    (folder / "rtu.csv").write_text("\n".join(["name,address,unit", *points]))
    (folder / "site.toml").write_text(SITE.format(train=TRAIN, method=method))
    return folder / "site.toml", folder / "history.csv"


async def watch_live(site_file, values):
    """The service's own loop, except that each refit ends before the next frame."""
    site = load_site(site_file)
    with Historian(site.historian, site.name) as historian, Writer(historian) as writer:
        watch = Watch(site, CHANNELS, writer.put)
        watch.resume(historian)
        async with Refits(watch, writer.put) as refits:
            for time, row in zip(TIMES, values, strict=False):
                # Here a gap is a stale number, where the recording has an empty cell.
                quality = np.where(np.isnan(row), Quality.STALE, Quality.GOOD).astype(np.uint8)
                watch.judge(Frame(time, np.nan_to_num(row), quality))
                refits.schedule_if_due()
                await refits.finished()


@pytest.mark.parametrize("method", ["default", "pcnsa"])
def test_service_and_detect_give_the_same_verdicts(nullwatch, tmp_path, method):
    site, recording = save(tmp_path, values := troubled_flows(), method)
    asyncio.run(watch_live(site, values))
    options = ["--train", TRAIN, "--method", method, "--false-alarm-every", "30d", "--json"]
    alarms = json.loads(nullwatch("detect", recording, *options, "--output", tmp_path / "o").out)

    replayed = list(csv.DictReader((tmp_path / "o").read_text().splitlines()))
    live = select(tmp_path, "SELECT verdict, score FROM verdicts ORDER BY time")
    assert [verdict for verdict, _ in live] == [row["verdict"] for row in replayed]
    scores = [float(row["score"] or -1) for row in replayed]
    assert [-1 if score is None else score for _, score in live] == pytest.approx(scores, rel=1e-4)
    stored = json.loads(nullwatch("alarms", site, "--json").out)[::-1]
    for field in ("kind", "started_at", "ended_at", "suspects"):
        assert [alarm[field] for alarm in stored] == [alarm[field] for alarm in alarms]

    assert {"learning", "ok", "suspicious", "unscored"} <= {verdict for verdict, _ in live}
    assert len(select(tmp_path, "SELECT id FROM models")) >= 3
    if method == "default":
        assert stored[0]["kind"] == "inconsistent"
        assert select(tmp_path, "SELECT kind FROM events") == [("baseline_adopted",)]
        assert stored[-1]["ended_at"]
        assert stored[-1]["acknowledged_at"] is None


def test_stored_model_and_recording_have_the_same_coverage(nullwatch, tmp_path):
    site, recording = save(tmp_path, values := troubled_flows()[:TRAIN])
    site.write_text(site.read_text().replace("30d", "1y"))
    asyncio.run(watch_live(site, values))
    stored = json.loads(nullwatch("coverage", site, "--json").out)
    learned = json.loads(nullwatch("coverage", recording, "--train", TRAIN, "--json").out)
    assert {"flow 0", "flow 1", "total"} in [set(law["channels"]) for law in stored["laws"]]
    lawful = {name for law in stored["laws"] for name in law["channels"]}
    assert stored["unproven"] == [name for name in NAMES if name not in lawful]
    assert stored["unprotected"] == ["constant"]
    caught = [[each["caught"] for each in found["channels"]] for found in (stored, learned)]
    assert caught[0] == pytest.approx(caught[1])
    text = nullwatch("coverage", site).out
    assert " MW" in text
    assert "Unprotected: 1 (constant)" in text

    nullwatch("relearn", site, "--by", "day shift")
    assert "no model at present" in nullwatch("coverage", site).err


def test_coverage_of_many_channels_ends_in_a_short_summary(capsys):
    channels = tuple(ChannelCoverage(Channel(f"P{n}", "MW"), 1234.5, None) for n in range(2000))
    print_coverage(Coverage((), channels, ()))
    lines = capsys.readouterr().out.splitlines()
    assert sum("1230 MW" in line for line in lines) == 2000
    assert "P7 and 1992 more" in "".join(lines[-5:])
