"""What the detector learns, and what it refuses to."""

import numpy as np
import pytest

from nullwatch.detection import DetectionSettings, Detector
from nullwatch.detection.window import Entry, Window
from nullwatch.telemetry import AlarmKind, Channel, Recording, Verdict
from tests.detection import grid
from tests.detection.grid import CHANNELS, TRAINED, accused, alarms, column, later, processed, share

PATIENCE = 300


def outage(line, start, stop, count):
    frames = later(count)
    frames[start:stop] = later(count, out=line)[start:stop]
    return frames


def test_attacks_in_the_training_window_are_not_learned():
    frames = grid.honest(100)
    for start in (150, 420, 700, TRAINED + 40):
        frames[start : start + 27] += grid.stealthy()
    judgements = grid.judged(grid.fitted(frames), frames[TRAINED:])
    assert share(judgements[40:67]) >= 0.95
    assert share(judgements[:40] + judgements[70:]) == 0


def test_repeated_attack_is_not_learned_by_refits():
    frames, detector = later(900), grid.trained(refresh=100)
    attacked = np.arange(900) % 150 >= 110
    frames[attacked] += grid.stealthy()
    flagged = np.array([j.verdict.alarming for j in processed(detector, frames)])
    assert detector.model.reason == "scheduled"
    assert flagged[attacked].mean() >= 0.98
    assert flagged[~attacked].mean() <= 0.02


def test_slow_ramp_is_not_learned():
    frames = later(2000)
    frames[:, column("f.from")] += np.linspace(0, 2, len(frames))  # a noise's worth in 200 frames
    judgements = processed(grid.trained(adopt_after=PATIENCE), frames)
    assert share(judgements[1000:], Verdict.INCONSISTENT) >= 0.99
    assert alarms(judgements)[-1].suspects[0] == "f.from"


@pytest.mark.parametrize("line", ["e", "a"], ids=["line", "one of two parallel"])
def test_outage_is_not_accused_but_adopted_and_the_return_raises_nothing(line):
    detector, frames = grid.trained(adopt_after=PATIENCE), outage(line, 50, 550, 700)
    judgements = processed(detector, frames[:400])
    assert detector.model.reason == "adopted"
    judgements += processed(detector, frames[400:])
    assert accused(judgements) == []
    assert share(judgements[50:340], Verdict.SUSPICIOUS) >= 0.95
    [alarm] = alarms(judgements)
    assert alarm.ended_at is not None
    assert share(judgements[400:]) <= 0.01


@pytest.mark.parametrize("line", ["e", "a"])
def test_line_that_was_out_in_training_may_close(line):
    detector = grid.fitted(grid.honest(0, out=line), adopt_after=PATIENCE)
    judgements = processed(detector, outage(line, 0, 50, 500))
    assert accused(judgements) == []
    assert [alarm.kind for alarm in alarms(judgements)] == [AlarmKind.SUSPICIOUS]
    assert share(judgements[400:]) == 0


def test_false_meter_is_never_adopted():
    frames = later(3 * PATIENCE)
    frames[:, column("f.from")] += 5
    judgements = processed(grid.trained(adopt_after=PATIENCE), frames)
    assert grid.verdicts(judgements[10:]) == {Verdict.INCONSISTENT}


def test_meter_forced_to_zero_is_not_taken_for_an_outage():
    frames = later(60)
    frames[20:, column("e.from")] = 0
    [alarm] = alarms(processed(grid.trained(), frames))
    assert (alarm.kind, alarm.suspects[0]) == (AlarmKind.INCONSISTENT, "e.from")


def test_adoption_can_be_switched_off():
    detector = grid.trained(adopt_after="never")
    judgements = processed(detector, later(900, out="e"))
    assert grid.verdicts(judgements) == {Verdict.SUSPICIOUS}
    assert detector.model.reason == "first"


def test_relearn_takes_a_recalibrated_meter_as_honest():
    detector, frames = grid.trained(), later(750)
    frames[:, column("f.from")] += 3
    assert accused(processed(detector, frames[:50]))
    detector.relearn()
    assert (detector.model, detector.progress) == (None, 0)
    judgements = processed(detector, frames[50:])
    assert [j.verdict for j in judgements] == [Verdict.LEARNING] * 600 + [Verdict.OK] * 100
    assert detector.model.reason == "relearned"


def test_refit_overtaken_by_relearn_is_dropped():
    detector = grid.trained()
    refit = detector.plan_refit()
    detector.relearn()
    assert not detector.install(refit.run())
    assert detector.model is None


def test_refit_is_a_snapshot_so_judging_may_go_on():
    detector = grid.trained()
    refit = detector.plan_refit()
    grid.judged(detector, later(50))
    assert detector.install(refit.run())
    assert detector.model.window_end == TRAINED


def with_breaker(frames, opened):
    status = np.ones(len(frames))
    status[opened] = 0
    return np.c_[frames, status]


@pytest.fixture
def with_breakers():
    frames = with_breaker(grid.honest(0), slice(0))
    return grid.fitted(frames, [*CHANNELS, Channel("cb")], breakers=["cb"], warmup=PATIENCE)


@pytest.mark.parametrize("line", ["e", "a"])
def test_breaker_explains_switching(with_breakers, line):
    frames = with_breaker(outage(line, 50, 450, 550), slice(50, 450))
    judgements = processed(with_breakers, frames[:450])
    assert with_breakers.model.reason == "switching"
    judgements += processed(with_breakers, frames[450:])
    assert alarms(judgements) == []
    assert grid.verdicts(judgements[450:]) == {Verdict.OK}


def test_breaker_does_not_excuse_a_false_meter_elsewhere(with_breakers):
    frames = with_breaker(outage("e", 50, 200, 200), slice(50, 200))
    frames[60:, column("i.from")] += 8
    judgements = processed(with_breakers, frames)
    assert [alarm.suspects[0] for alarm in alarms(judgements)] == ["i.from"]


def test_model_of_a_long_window_is_fitted_on_few_frames_from_all_of_it():
    span, second = 6 * 3600, 10**9
    channels = (Channel("a"), Channel("b"))
    values = np.random.default_rng(0).normal(50, 1, (span, 2))
    detector = Detector(channels, DetectionSettings(window=span))
    detector.remember(Recording(channels, np.arange(span) * second, values))
    model = detector.plan_refit().run()
    assert model.frames <= 5760
    assert model.window_end - model.window_start >= 0.99 * span * second


def test_window_of_a_week_holds_few_frames_yet_spans_it():
    week, day, values = 7 * 86400, 86400, np.zeros(2)
    window = Window(week)
    for number in range(day + week):
        window.add(Entry(number, number, values))
    held = np.array([entry.number for entry in window.entries()])
    assert len(window) == week
    assert len(held) <= 5760
    assert np.abs(np.diff([day, *held, day + week])).max() < 3600


def test_scattered_blips_neither_stop_refits_nor_get_adopted():
    frames = later(500)
    frames[20::12] += grid.stealthy()
    detector, reasons = grid.trained(adopt_after=100), set()
    for frame in frames:
        detector.process(frame)
        reasons.add(detector.model.reason)
    assert reasons == {"first", "scheduled"}
