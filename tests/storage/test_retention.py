from datetime import UTC, datetime, timedelta

import pytest
from pydantic import ValidationError

from nullwatch.storage import Historian, Writer
from nullwatch.telemetry import Alarm, AlarmKind, Event
from tests.loopback import eventually
from tests.storage.samples import START, at, channels, frames, model, settings_for, sql, stored
from tests.storage.samples import whole_window as window

HOUR, DAY, YEAR = 3600, 86400, 365 * 86400


def keeping(settings, retention):
    changes = {"retention": retention, "around_alarms": timedelta(minutes=1)}
    return Historian(settings.model_copy(update=changes), "north")


def test_frames_stay_unless_retention_is_set(historian, settings):
    historian.write(frames(range(300)))
    list(historian.expire_frames(at(9 * YEAR)))
    assert len(stored(settings)) == 300


def test_old_frames_go_in_steps_but_not_those_around_an_alarm(settings):
    with keeping(settings, timedelta(hours=1)) as historian:
        attack = Alarm(AlarmKind.SUSPICIOUS, at(600), "why", at(900))
        dead_meter = Alarm(AlarmKind.DATA_QUALITY, at(1800), "why")
        historian.write([*frames(range(0, 3 * HOUR, 4)), attack, dead_meter])
        historian.write([model(0), Event(START, "start")])
        assert len(list(historian.expire_frames(at(3 * HOUR - 4)))) > 7
        assert (len(historian.alarms()), len(historian.events())) == (2, 1)
        assert historian.latest_model()
    kept = [*range(540, 961, 4), *range(1740, 1861, 4), *range(2 * HOUR - 4, 3 * HOUR, 4)]
    assert stored(settings) == kept


def test_clock_that_jumps_forward_or_back_wipes_nothing(settings):
    seconds = [*range(0, HOUR // 2, 4), *range(5 * YEAR, 5 * YEAR + 60, 4)]
    with keeping(settings, timedelta(hours=1)) as historian:
        historian.write(frames(seconds))
        for now in (5 * YEAR + 60, 9 * YEAR, HOUR, -YEAR):
            list(historian.expire_frames(at(now)))
    assert stored(settings) == seconds


def test_whole_days_are_dropped_unless_an_alarm_or_another_site_needs_them(server_settings):
    with keeping(server_settings, timedelta(days=1)) as north:
        north.write(
            [*frames(range(0, 5 * DAY, 600)), Alarm(AlarmKind.SUSPICIOUS, START, "", START)]
        )
        with Historian(server_settings, "south") as south:
            south.write(frames([2 * DAY]))
        list(north.expire_frames(at(5 * DAY)))
    query = "SELECT inhrelid::regclass::text FROM pg_inherits WHERE inhparent='nw_frame'::regclass"
    days = sorted(int(name[-2:]) for (name,) in sql(server_settings, query))
    assert days == [5, 7, 9, 10]
    assert stored(server_settings, "south") == [2 * DAY]
    assert stored(server_settings) == [0, *range(4 * DAY - 10 * HOUR, 5 * DAY, 600)]


async def test_writer_runs_the_retention(file_settings):
    with keeping(file_settings, timedelta(hours=1)) as historian:
        historian.write(frames(range(0, 2 * HOUR, 12)))
        with Writer(historian):
            await eventually(lambda: stored(file_settings)[0] == HOUR - 12)


def test_clock_steps_leave_the_window_and_the_alarms_sound(historian):
    ahead = (datetime.now(UTC) - START).total_seconds() + YEAR
    historian.write([*frames([10, ahead, 5]), Alarm(AlarmKind.SUSPICIOUS, at(10), "why", at(5))])
    assert window(historian, channels("a"), 2).values.tolist() == [[5], [10]]
    assert historian.alarms()[0].ended_at == at(10)


@pytest.mark.parametrize(
    ("key", "value"),
    [("retention", 90), ("retention", "0d"), ("spool_size", 500), ("spool_size", "2kB")],
)
def test_doubtful_setting_is_refused(tmp_path, key, value):
    with pytest.raises(ValidationError, match=key):
        settings_for(tmp_path, **{key: value})
