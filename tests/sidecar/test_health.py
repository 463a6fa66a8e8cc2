from datetime import UTC, datetime, timedelta

from nullwatch.sidecar.health import SourceHealth
from nullwatch.telemetry import Alarm, Event

START = datetime(2026, 1, 5, tzinfo=UTC)
SECOND = timedelta(seconds=1)


def follow(pattern):
    """Feed one frame a second, `x` for a fault, and stop. Gives the alarms and event kinds."""
    records = []
    health = SourceHealth(SECOND, records.append)
    for tick, mark in enumerate(pattern):
        health.update(START + tick * SECOND, {"rtu": "no answer"} if mark == "x" else {})
    health.close(START + len(pattern) * SECOND)
    alarms = {each.key: each for each in records if isinstance(each, Alarm)}
    return list(alarms.values()), [each.kind for each in records if isinstance(each, Event)]


def test_short_gaps_raise_nothing():
    assert follow("..xx.xxx..x.") == ([], [])


def test_outage_is_one_alarm_dated_from_its_first_gap():
    [alarm], events = follow("..xxxxxxxx......")
    assert (alarm.kind, alarm.started_at) == ("data_quality", START + 2 * SECOND)
    assert alarm.explanation == "Source rtu gives no values: no answer"
    assert events == ["source_lost", "source_restored"]


def test_flapping_link_stays_one_alarm():
    alarms, events = follow("xxxxx.xxxxx..xxxxx....")
    assert (len(alarms), events) == (1, ["source_lost", "source_restored"])


def test_stop_ends_the_alarm_without_calling_the_source_restored():
    [alarm], events = follow("xxxxx")
    assert (alarm.ended_at, events) == (START + 5 * SECOND, ["source_lost"])
