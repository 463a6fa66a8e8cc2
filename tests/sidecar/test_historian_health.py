from datetime import UTC, datetime, timedelta

import pytest

from nullwatch.sidecar.historian_health import HistorianHealth
from nullwatch.sidecar.site_file import load_site
from nullwatch.telemetry import InputError

START = datetime(2025, 1, 1, tzinfo=UTC)


def follow(states):
    """The alarms recorded over one (fault, dropped) a second."""
    recorded = []
    health = HistorianHealth(recorded.append)
    for second, (fault, dropped) in enumerate(states):
        health.update(START + timedelta(seconds=second), fault, dropped)
    return recorded


def test_brief_lock_on_the_historian_raises_nothing():
    assert follow([("locked", 0), ("locked", 0), (None, 0)] * 5) == []


def test_flapping_historian_raises_one_alarm_and_a_full_spool_one_more():
    flapping = ([("down", 0)] * 5 + [(None, 0)]) * 3
    filling = [("down", second // 10) for second in range(60)]
    lost, full, *ended = follow(flapping + filling + [(None, 5)] * 5)
    assert "down" in lost.explanation
    assert "spool is full" in full.explanation
    assert [(each.key, bool(each.ended_at)) for each in ended] == [
        (lost.key, True),
        (full.key, True),
    ]


def test_pair_on_sqlite_is_refused(site_file):
    site_file.write_text("pair = true\n" + site_file.read_text())
    with pytest.raises(InputError, match="pair: a pair needs PostgreSQL"):
        load_site(site_file)
