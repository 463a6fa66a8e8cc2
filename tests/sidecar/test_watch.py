import asyncio
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from nullwatch.sidecar.inbox import RELEARN_REQUESTED, RELEARN_STARTED, Inbox
from nullwatch.sidecar.site import Site
from nullwatch.sidecar.watch import Watch
from nullwatch.storage import Historian
from nullwatch.telemetry import Alarm, AlarmKind, Channel, Event, Frame, Verdict
from tests.sidecar.flows import NAMES, honest_flows

START = datetime(2026, 1, 5, tzinfo=UTC)
CHANNELS = tuple(map(Channel, NAMES))
FLOWS = honest_flows(700)


@pytest.fixture
def site(tmp_path):
    document = {"site": "north", "source": [], "detection": {"warmup": 200}}
    return Site.model_validate(document, context={"folder": tmp_path})


@pytest.fixture
def historian(site):
    with Historian(site.historian, site.name) as historian:
        yield historian


def one_run(
    site, historian, rows, channels=CHANNELS, bias=0, bias_from=0, start=START, flows=FLOWS
):
    """Start, judge some rows, stop. Gives the status after each."""
    records, statuses = [], []
    watch = Watch(site, channels, records.append)
    asyncio.run(Inbox(historian, {RELEARN_REQUESTED: watch.relearn}).deliver())
    watch.resume(historian)
    for row in rows:
        values = flows[row, : len(channels)].copy()
        values[0] += bias * (row >= bias_from)
        quality = np.zeros(len(channels), np.uint8)
        statuses.append(watch.judge(Frame(start + timedelta(seconds=row), values, quality)))
        if watch.detector.refit_due:
            watch.install(watch.detector.plan_refit().run())
    historian.write(records)
    return statuses


def test_restart_judges_its_first_frame(site, historian):
    one_run(site, historian, range(220))
    assert one_run(site, historian, [220])[0].judgement.verdict == Verdict.OK


def test_interrupted_warm_up_goes_on_where_it_stopped(site, historian):
    one_run(site, historian, range(150))
    assert one_run(site, historian, range(150, 210))[-1].judgement.verdict == Verdict.OK


def test_attack_across_a_restart_is_one_alarm(site, historian):
    before = one_run(site, historian, range(240), bias=20, bias_from=220)[-1].alarm
    assert one_run(site, historian, range(240, 245), bias=20)[0].alarm.key == before.key
    one_run(site, historian, range(245, 300))
    assert (len(historian.alarms()), historian.open_alarms()) == (1, [])


def test_outage_left_open_by_a_crash_is_closed(site, historian):
    historian.write([Alarm(AlarmKind.DATA_QUALITY, START, "no answer")])
    one_run(site, historian, [])
    assert historian.open_alarms() == []


def test_changed_point_list_detects_again_without_a_full_warm_up(site, historian):
    one_run(site, historian, range(220))
    statuses = one_run(site, historian, range(220, 230), CHANNELS[:-1])
    assert statuses[-1].judgement.verdict == Verdict.OK


def test_relearn_asked_during_a_stop_is_done_once_and_holds_across_restarts(site, historian):
    one_run(site, historian, range(240), bias=20, bias_from=220)
    # The operator's clock is years out, which must not matter.
    historian.write([Event(START.replace(year=2099), RELEARN_REQUESTED, "new CT", "day shift")])
    later = datetime.now(UTC)
    statuses = one_run(site, historian, range(240, 340), bias=20, start=later)
    statuses += one_run(site, historian, range(340, 450), bias=20, start=later)
    assert [each.judgement.verdict for each in statuses] == ["learning"] * 200 + ["ok"] * 10
    assert statuses[150].learning == "learning anew on request"
    assert (historian.latest_model().reason, historian.open_alarms()) == ("relearned", [])
    [started] = historian.events(kind=RELEARN_STARTED)
    assert started.detail == "asked by day shift: new CT"
    assert len(historian.events(kind="baseline_relearned")) == 1
    assert one_run(site, historian, [450], bias=20, start=later)[0].judgement.verdict == "ok"


def test_refit_that_a_relearn_overtook_is_not_stored(site):
    records = []
    watch = Watch(site, CHANNELS, records.append)
    for values in FLOWS[:200]:
        watch.detector.judge(values)
    refit = watch.detector.plan_refit()
    watch.relearn(Event(START, RELEARN_REQUESTED))
    watch.install(refit.run())
    assert [record.kind for record in records] == [RELEARN_STARTED]


def test_switching_is_recorded_and_its_learning_goes_on_after_a_restart(site, historian):
    detection = site.detection.model_copy(update={"breakers": ("CB",)})
    site, channels = site.model_copy(update={"detection": detection}), (*CHANNELS, Channel("CB"))
    states = np.r_[np.ones(230), np.nan, np.ones(19), np.zeros(450)]
    flows = np.column_stack([FLOWS, states])
    statuses = one_run(site, historian, range(300), channels, flows=flows)
    statuses += one_run(site, historian, range(300, 560), channels, flows=flows)
    [switching] = historian.events(kind="switching")
    assert (switching.time - START).seconds == 250
    assert switching.detail == "CB: from 1 to 0"
    learning = [each.learning for each in statuses[200:] if each.judgement.verdict == "learning"]
    assert set(learning) == {"learning after switching"}
    assert historian.latest_model().window_start >= switching.time
    assert len(historian.events(kind="baseline_switching")) == 1
