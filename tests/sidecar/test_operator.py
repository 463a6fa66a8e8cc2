import json
from datetime import UTC, datetime

import pytest

from nullwatch.sidecar.inbox import RELEARN_REQUESTED, unanswered
from nullwatch.sidecar.site_file import load_site
from nullwatch.storage import Historian
from nullwatch.telemetry import Alarm, AlarmKind


@pytest.fixture
def historian(site_file):
    site = load_site(site_file)
    with Historian(site.historian, site.name) as historian:
        historian.write([Alarm(AlarmKind.SUSPICIOUS, datetime(2026, 1, 5, tzinfo=UTC), "why")])
        yield historian


def test_first_acknowledgement_stands_and_the_alarm_stays_open(nullwatch, site_file, historian):
    assert nullwatch("ack", site_file, 1, "--by", "day shift", "--note", "test").status == 0
    assert "came later" in nullwatch("ack", site_file, 1, "--by", "night shift").out
    [alarm] = json.loads(nullwatch("alarms", site_file, "--open", "--json").out)
    assert (alarm["acknowledged_by"], alarm["note"]) == ("day shift", "test")


def test_unknown_alarm_and_empty_name_exit_2(nullwatch, site_file, historian):
    assert nullwatch("ack", site_file, 7).status == 2
    assert nullwatch("relearn", site_file, "--by", " ").status == 2
    assert historian.events() == []


def test_relearn_is_recorded_under_the_login_name(nullwatch, site_file, historian, monkeypatch):
    monkeypatch.setenv("LOGNAME", "desk2")
    assert nullwatch("relearn", site_file, "--note", "new CT").status == 0
    [request] = unanswered(historian, RELEARN_REQUESTED)
    assert (request.actor, request.detail) == ("desk2", "new CT")


@pytest.mark.parametrize("command", ["check", "run", "coverage"])
@pytest.mark.parametrize(
    ("breakers", "message"),
    [('["North T1"]', "no channel is named 'North T1'"), ('"CB 1"', "give a list of channel")],
)
def test_wrong_breakers_are_placed_in_the_site_file(
    nullwatch, site_file, command, breakers, message
):
    site_file.write_text(
        site_file.read_text().replace("warmup =", f"breakers = {breakers}\nwarmup =")
    )
    result = nullwatch(command, site_file)
    assert result.status == 2
    assert f"{site_file}: detection.breakers: {message}" in result.out + result.err
