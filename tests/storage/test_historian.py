from dataclasses import replace
from datetime import timedelta, timezone
from math import nan

import numpy as np
import pytest
from sqlalchemy.exc import StatementError

from nullwatch.storage import Historian
from nullwatch.telemetry import Alarm, AlarmKind, Event, InputError, Verdict
from tests.storage.samples import START, at, channels, judged, model, sql, whole_window


def alarm(second, kind=AlarmKind.SUSPICIOUS, **state):
    return Alarm(kind, at(second), "why", **state)


def test_writing_again_doubles_nothing_and_skips_no_id(historian, settings):
    records = [judged(0, {"a": 1}), alarm(0), model(0), Event(START, "start")]
    historian.write(records * 2)
    historian.write(records)
    for view in ("measurements", "verdicts", "alarms", "models", "events"):
        assert sql(settings, f"SELECT count(*) FROM {view}") == [(1,)]
    historian.write([alarm(1)])
    assert [stored.id for stored in historian.alarms()] == [2, 1]


def test_failed_batch_leaves_nothing_behind(historian, settings):
    frame = judged(0, {"a": 1})
    with pytest.raises(StatementError, match="without a zone"):
        historian.write([frame, Event(START.replace(tzinfo=None), "start")])
    assert sql(settings, "SELECT * FROM verdicts") == []
    historian.write([frame])
    assert sql(settings, "SELECT value FROM measurements") == [(1,)]


def test_window_holds_the_newest_learnable_frames_oldest_first(historian):
    verdicts = [Verdict.OK, *Verdict, Verdict.OK]
    days = [86400 * day + 0.000001 for day in range(len(verdicts))]
    historian.write(judged(days[i], {"a": i}, verdict=v) for i, v in enumerate(verdicts))
    window = whole_window(historian, channels("a"), 3)
    assert window.values.tolist() == [[1], [2], [6]]
    assert window.times[0] == (int(START.timestamp()) + 86400) * 10**9 + 1000


@pytest.mark.parametrize(
    ("frames", "since", "batches"),
    [(5, None, [[2, 3], [4, 5], [6]]), (99, at(4), [[4, 5], [6]]), (2, at(1), [[5, 6]])],
)
def test_window_comes_in_bounded_batches(historian, monkeypatch, frames, since, batches):
    monkeypatch.setattr("nullwatch.storage.frames._BATCH_VALUES", 4)
    historian.write(judged(second, {"a": second, "b": 0}) for second in range(7))
    found = historian.window(channels("a", "b"), frames, since)
    assert [batch.values[:, 0].tolist() for batch in found] == batches


def test_window_follows_names_across_a_changed_point_list(historian):
    historian.write(
        [
            judged(0, {"a": 1, "b": 2}),
            judged(1, {"c": 3, "b": 4, "a": 5}, [0, 2, 0]),
            judged(2, {"b": 6, "c": 7, "d": 8}),
            judged(3, {"e": 9}),
        ]
    )
    values = whole_window(historian, channels("b", "c"), 10).values
    np.testing.assert_array_equal(values, [[2, nan], [nan, 3], [6, 7], [nan, nan]])


def test_update_keeps_the_acknowledgement_and_replay_does_not_reopen(historian):
    opened = alarm(0, peak_score=1.5, suspects=("a|b", "c"))
    historian.write([opened])
    assert historian.open_alarms() == [opened]
    historian.acknowledge(1, "day shift", "meter test")
    historian.write([replace(opened, ended_at=at(9), peak_score=4.0), opened])
    stored = historian.acknowledge(1, "night shift")
    assert (stored.ended_at, stored.peak_score) == (at(9), 4)
    assert (stored.acknowledged_by, stored.note) == ("day shift", "meter test")
    assert historian.open_alarms() == []
    assert [(event.actor, event.detail) for event in historian.events(kind="acknowledged")] == [
        ("night shift", "alarm 1"),
        ("day shift", "alarm 1: meter test"),
    ]


def test_lists_filter_and_page(historian):
    historian.write([alarm(0, ended_at=at(1)), alarm(1, AlarmKind.DATA_QUALITY), alarm(2)])
    events = [Event(at(second), "start") for second in range(3)]
    historian.write(events)
    historian.acknowledge(3, "operator")

    def ids(**filters):
        return [stored.id for stored in historian.alarms(**filters)]

    assert ids(since=at(1).astimezone(timezone(timedelta(hours=-5))), until=at(2)) == [2]
    assert ids(kind=AlarmKind.SUSPICIOUS) == [3, 1]
    assert ids(open_only=True) == [3, 2]
    assert ids(unacknowledged_only=True) == [2, 1]
    assert ids(limit=1, offset=1) == [2]
    assert historian.events(since=at(1), until=at(2)) == [events[1]]
    assert historian.events(kind="start", limit=1, offset=2) == [events[0]]


def test_payloads_are_kept_for_recent_models_and_for_alarms(historian, settings):
    models = [model(second) for second in range(9, 0, -1)]  # the clock runs backwards
    historian.write([models[0], alarm(0, model_key=models[0].key)])
    for fitted in [*models, models[1]]:
        historian.write([fitted])
    assert historian.latest_model() == models[-1]
    assert sql(settings, "SELECT count(*) FROM models") == [(9,)]
    kept = {payload for (payload,) in sql(settings, "SELECT payload FROM nw_payload")}
    assert kept == {fitted.payload for fitted in [models[0], *models[-3:]]}


def test_sites_sharing_a_database_see_only_their_own(historian, settings):
    fitted = model(0)
    historian.write([judged(0, {"a": 1}), alarm(0), fitted, Event(START, "start")])
    with Historian(settings, "south") as south:
        assert (south.alarms(), south.events(), south.latest_model()) == ([], [], None)
        south.write([judged(0, {"a": 2}), *map(model, range(5))])
        assert whole_window(south, channels("a"), 9).values.tolist() == [[2]]
        for unknown in (1, -1, 10**30):
            with pytest.raises(InputError, match="has no alarm"):
                south.acknowledge(unknown, "operator")
    assert historian.latest_model() == fitted


def test_any_name_is_only_data(settings):
    long = np.random.default_rng(0).bytes(20_000).hex()
    names = ("'; DROP TABLE nw_frame; --", '"%s :x ?', "a\0b", "a\0c", "\udcff", "Süd 变", long)
    frame = judged(0, {name: slot for slot, name in enumerate(names)})
    with Historian(settings, "".join(names)) as historian:
        historian.write([frame, alarm(0, suspects=names), Event(START, names[0], names[2])])
        assert whole_window(historian, frame.channels, 1).values.tolist() == [
            list(range(len(names)))
        ]
        assert historian.alarms()[0].suspects == names
    assert sql(settings, "SELECT value FROM measurements WHERE channel = 'a␀c'") == [(3,)]
