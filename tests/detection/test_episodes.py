from datetime import UTC, datetime, timedelta

from nullwatch.detection import Episodes
from nullwatch.telemetry import Alarm, AlarmKind, Judgement, Verdict

START = datetime(2026, 1, 5, tzinfo=UTC)
JUDGEMENTS = {
    ".": Judgement(Verdict.OK, 0.5),
    "?": Judgement(Verdict.UNSCORED),
    "s": Judgement(Verdict.SUSPICIOUS, 2.0, ("a",), "moved"),
    "S": Judgement(Verdict.SUSPICIOUS, 9.0, ("a", "b"), "moved far"),
    "x": Judgement(Verdict.SUSPICIOUS, 20.0, ("x",), "stray"),
    "i": Judgement(Verdict.INCONSISTENT, 1.5, ("c",), "broke"),
}


def at(frame):
    return START + timedelta(seconds=frame)


def play(script, episodes=None):
    episodes = episodes or Episodes(on_delay=3, off_delay=4)
    told = [episodes.update(at(frame), JUDGEMENTS[mark]) for frame, mark in enumerate(script)]
    return [alarm for alarm in told if alarm]


def test_blips_shorter_than_the_on_delay_raise_nothing():
    assert play("..ss.ss.s....") == []


def test_alarm_spans_from_its_first_alarming_frame_to_its_first_clean_one():
    opened, ended = play("..sssss.....")
    assert (opened.started_at, opened.ended_at) == (at(2), None)
    assert (ended.key, ended.ended_at) == (opened.key, at(7))


def test_lull_shorter_than_the_off_delay_keeps_one_alarm():
    assert len({alarm.key for alarm in play("sss...s...sss....")}) == 1


def test_cutting_the_telemetry_does_not_clear_an_alarm():
    assert [alarm.ended_at for alarm in play("sss" + "?" * 50)] == [None]


def test_alarm_is_told_by_its_worst_frame():
    last = play("sssSss....")[-1]
    assert (last.peak_score, last.suspects, last.explanation) == (9.0, ("a", "b"), "moved far")


def test_one_stray_frame_does_not_change_the_suspect():
    last = play("sssxss....")[-1]
    assert (last.peak_score, last.suspects) == (20.0, ("a",))


def test_accusation_needs_as_many_frames_as_the_on_delay():
    assert play("sssis....")[-1].kind is AlarmKind.SUSPICIOUS
    proven = play("sssiiis....")[-1]
    assert (proven.kind, proven.suspects) == (AlarmKind.INCONSISTENT, ("c",))


def test_resumed_alarm_ends_under_its_own_key():
    episodes = Episodes(3, 4)
    episodes.resume(alarm := Alarm(AlarmKind.INCONSISTENT, at(-60), "broke", peak_score=4.0))
    [ended] = play("....", episodes)
    assert (ended.key, ended.kind, ended.peak_score) == (alarm.key, alarm.kind, 4.0)
