from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from nullwatch.sidecar.site import Site
from nullwatch.sidecar.watch import Watch
from nullwatch.storage import Historian
from nullwatch.telemetry import Alarm, AlarmKind, Channel, Frame, Verdict
from tests.sidecar.flows import NAMES, honest_flows

START = datetime(2026, 1, 5, tzinfo=UTC)
CHANNELS = tuple(map(Channel, NAMES))
FLOWS = honest_flows(400)


@pytest.fixture
def site(tmp_path):
    document = {"site": "north", "source": [], "detection": {"warmup": 200}}
    return Site.model_validate(document, context={"folder": tmp_path})


@pytest.fixture
def historian(site):
    with Historian(site.historian, site.name) as historian:
        yield historian


def one_run(site, historian, rows, channels=CHANNELS, bias=0, bias_from=0):
    """Start, judge some rows, stop. Gives the status after each."""
    records, statuses = [], []
    watch = Watch(site, channels, records.append)
    watch.resume(historian)
    for row in rows:
        values = FLOWS[row, : len(channels)].copy()
        values[0] += bias * (row >= bias_from)
        quality = np.zeros(len(channels), np.uint8)
        statuses.append(watch.judge(Frame(START + timedelta(seconds=row), values, quality)))
        if watch.detector.refit_due:
            watch.adopt(watch.detector.plan_refit().run())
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
