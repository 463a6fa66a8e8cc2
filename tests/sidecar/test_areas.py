import asyncio
import json
import multiprocessing
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from nullwatch.detection import DetectionSettings, Detector, RefitError
from nullwatch.sidecar.inbox import RELEARN_REQUESTED
from nullwatch.sidecar.refit_process import RefitProcess
from nullwatch.sidecar.sources import channels_of, open_site
from nullwatch.sidecar.watch import Watch
from nullwatch.storage import Historian
from nullwatch.telemetry import Channel, Event, Frame, InputError
from tests.end_to_end.processes import select
from tests.sidecar.flows import NAMES, honest_flows

START = datetime(2026, 1, 5, tzinfo=UTC)
WIDTH = len(NAMES)
FLOWS = np.hstack([honest_flows(700), 2 * honest_flows(700)])
TWO = ["east"] * WIDTH + ["west"] * WIDTH


def write_site(folder, areas, period="1s", detection=""):
    rows = (f"P{index},{2 * index},{area}" for index, area in enumerate(areas))
    (folder / "rtu.csv").write_text("\n".join(["name,address,area", *rows]))
    (folder / "site.toml").write_text(
        f'site = "north"\nperiod = "{period}"\n'
        'source = [{name = "rtu", url = "modbus://127.0.0.1:5020", points = "rtu.csv"}]\n'
        f"[detection]\nwarmup = 200\n{detection}"
    )
    return folder / "site.toml"


def one_run(site_file, rows, flows=FLOWS, relearn=False):
    site, sources = open_site(site_file)
    records, statuses = [], []
    watch = Watch(site, channels_of(sources), records.append)
    with Historian(site.historian, site.name) as historian:
        watch.resume(historian)
        if relearn:
            watch.relearn(Event(START, RELEARN_REQUESTED))
        for row in rows:
            quality = np.zeros(flows.shape[1], np.uint8)
            statuses.append(watch.judge(Frame(START + timedelta(seconds=row), flows[row], quality)))
            if watch.detector.refit_due:
                watch.install(watch.detector.plan_refit().run())
        historian.write(records)
    return statuses


def test_each_area_has_its_own_alarm_across_a_restart_until_a_relearn(tmp_path):
    site, flows = write_site(tmp_path, TWO), FLOWS.copy()
    flows[210:, 0] += 200
    flows[225:, WIDTH] += 40
    last = one_run(site, range(235), flows)[-1]
    assert last.judgement.explanation.startswith("Area east: ")
    assert last.alarm.explanation.startswith("Area west: ")
    assert one_run(site, range(235, 240), flows)[0].alarm.key == last.alarm.key
    alarms = select(tmp_path, "SELECT suspects, ended_at, model_id FROM alarms ORDER BY id")
    assert [(names.split("|")[0], *rest) for names, *rest in alarms] == [
        ("P0", None, 1),
        (f"P{WIDTH}", None, 1),
    ]
    [after] = one_run(site, [240], flows, relearn=True)
    assert (after.judgement.verdict, after.alarm, len(after.changes)) == ("learning", None, 2)


def test_round_of_refits_is_one_stored_model(tmp_path):
    one_run(write_site(tmp_path, TWO, detection="refresh = 20"), range(235))
    assert select(tmp_path, "SELECT reason FROM models ORDER BY id") == [("first",), ("scheduled",)]
    judged = select(tmp_path, "SELECT DISTINCT model_id FROM verdicts WHERE verdict = 'ok'")
    assert sorted(judged) == [(1,), (2,)]


def test_blind_area_is_not_reported_as_ok_and_hides_no_attack(tmp_path):
    flows = FLOWS.copy()
    flows[205:, :WIDTH] = np.nan
    flows[210:, WIDTH] += 40
    statuses = one_run(write_site(tmp_path, TWO), range(215), flows)
    assert [statuses[row].judgement.verdict for row in (204, 209)] == ["ok", "unscored"]
    assert statuses[-1].alarm.suspects[0] == f"P{WIDTH}"


def test_renamed_area_is_unprotected_while_the_other_keeps_its_model(nullwatch, tmp_path):
    one_run(write_site(tmp_path, TWO), range(205))
    site = write_site(tmp_path, ["east"] * WIDTH + ["south"] * WIDTH)
    found = json.loads(nullwatch("coverage", site, "--json").out)
    assert found["unprotected"] == [f"P{WIDTH + index}" for index in range(WIDTH)]
    assert found["channels"][0]["area"] == "east"


def test_laws_and_breakers_go_to_their_area(tmp_path):
    declared = f'breakers = ["P0"]\nlaw = [{{plus = ["P{WIDTH}"], minus = ["P{WIDTH + 1}"]}}]'
    site, sources = open_site(write_site(tmp_path, TWO, detection=declared))
    areas = Watch(site, channels_of(sources), print).detector.all
    settings = [area.detector.settings for area in areas]
    assert [(each.breakers, len(each.law)) for each in settings] == [(("P0",), 0), ((), 1)]


@pytest.mark.parametrize(
    ("areas", "period", "detection", "remedy"),
    [
        ([""] * 3001, "1s", "", "divide them into areas"),
        ([n // 200 for n in range(20_001)], "1s", "", "each with its own service"),
        ([n // 400 for n in range(4000)], "10ms", "", "400,000 values a second"),
        ([n // 2 for n in range(42)], "10ms", "", "merge small areas"),
        ([*TWO, ""], "1s", "", "'area' of its neighbours"),
        ([*TWO, "East"], "1s", "", "differ only in case"),
        (["a\x1bb"] * 2, "1s", "", "control character"),
        (TWO, "1s", f'law = [{{plus = ["P0", "P{WIDTH}"]}}]', "give them all one 'area'"),
    ],
)
def test_site_past_a_limit_is_refused_with_the_remedy(tmp_path, areas, period, detection, remedy):
    with pytest.raises(InputError, match=remedy):
        open_site(write_site(tmp_path, areas, period, detection))


def test_refit_process_gives_the_same_model_and_outlives_its_own_death():
    detector = Detector([Channel(name) for name in NAMES], DetectionSettings(warmup=200))
    for values in FLOWS[:200, :WIDTH]:
        detector.judge(values)
    refit, process = detector.plan_refit(), RefitProcess()
    others = set(multiprocessing.active_children())
    try:
        model = asyncio.run(process.run(refit))
        [worker] = set(multiprocessing.active_children()) - others
        worker.kill()
        with pytest.raises(RefitError, match="process failed"):
            asyncio.run(process.run(refit))
        assert asyncio.run(process.run(refit)).frames == model.frames
    finally:
        process.close()
    assert model.baselines[0].habits.noise == pytest.approx(refit.run().baselines[0].habits.noise)
