from datetime import UTC, datetime, timedelta

from nullwatch.sidecar.stuck import StuckMeters

START = datetime(2026, 1, 5, tzinfo=UTC)


def test_stuck_meters_share_one_alarm_that_ends_with_the_last():
    told = []
    meters = StuckMeters(told.append)
    for tick, stuck in enumerate([(), ("a",), ("a",), ("a", "b"), (), ()]):
        meters.update(START + timedelta(seconds=tick), stuck)
    assert len({alarm.key for alarm in told}) == 1
    assert [alarm.suspects for alarm in told] == [("a",), ("a", "b"), ("a", "b")]
    assert (told[-1].kind, told[-1].ended_at) == ("data_quality", START + timedelta(seconds=4))
