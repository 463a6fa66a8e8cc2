"""Honest frames pass, and false ones are caught, named and cleared."""

import re

import numpy as np
import pytest

from nullwatch.detection import Detector
from nullwatch.telemetry import AlarmKind, Channel, Verdict
from tests.detection import grid
from tests.detection.grid import CHANNELS, TRAINED, accused, alarms, column, judged, later, share


@pytest.mark.parametrize("seed", [1, 2])
def test_honest_frames_are_learned_and_then_raise_no_alarm(seed):
    judgements = grid.processed(Detector(CHANNELS), grid.honest(1000, seed=seed))
    assert grid.verdicts(judgements[:600]) == {Verdict.LEARNING}
    assert share(judgements[600:], Verdict.OK) >= 0.998
    assert alarms(judgements) == []


@pytest.mark.parametrize("bus", range(1, 6))
def test_stealthy_attack_is_caught_without_accusation_and_cleared(bus):
    frames = later(250)
    frames[50:150] += grid.stealthy(bus)
    judgements = grid.processed(grid.trained(), frames)
    assert share(judgements[50:150], Verdict.SUSPICIOUS) >= 0.95
    assert share(judgements[:50] + judgements[152:]) == 0
    [alarm] = alarms(judgements)
    assert alarm.kind is AlarmKind.SUSPICIOUS
    assert alarm.ended_at is not None
    assert f"bus{bus}" in alarm.suspects


@pytest.mark.parametrize(("name", "bias"), [("e.from", 6), ("a.to", -3), ("bus4", 40)])
def test_false_meter_is_proven_named_and_sized_in_its_unit(name, bias):
    frames = later(200)
    frames[50:120, column(name)] += bias
    judgements = judged(grid.trained(), frames)
    [alarm] = alarms(judgements)
    assert (alarm.kind, alarm.suspects[0]) == (AlarmKind.INCONSISTENT, name)
    size, way = re.search(rf"{name} reads ([\d.]+) MW too (high|low)", alarm.explanation).groups()
    assert float(size) * (1 if way == "high" else -1) == pytest.approx(bias, rel=0.2)
    assert share(judgements[123:]) == 0


def test_frozen_value_is_noticed_and_named():
    frames = later(120)
    frames[20:80, column("d.from")] = frames[20, column("d.from")]
    [alarm] = alarms(judged(grid.trained(), frames))
    assert alarm.suspects[0] == "d.from"
    assert "frozen" in alarm.explanation
    assert alarm.ended_at is not None


def test_replay_is_noticed_though_it_joins_on_smoothly():
    frames = later(100)
    judgements = judged(grid.trained(), np.vstack([frames, *[frames[-8:]] * 5]))
    assert share(judgements[:100]) == 0
    assert all(j.verdict.alarming and "replay" in j.explanation for j in judgements[105:])


def test_verdict_does_not_depend_on_later_frames():
    frames, attacked = later(500), later(500)
    attacked[300:] += grid.stealthy()
    scores = [[j.score for j in grid.processed(grid.trained(), f)] for f in (frames, attacked)]
    assert scores[0][:300] == scores[1][:300]
    assert scores[0][300] < 1 <= scores[1][300]


def test_caller_may_reuse_one_array_for_every_frame():
    detector, frames = grid.trained(), later(300)
    buffer, scores = np.empty(len(CHANNELS)), []
    for frame in frames:
        buffer[:] = frame
        scores.append(detector.process(buffer).score)
        assert np.array_equal(buffer, frame)
    assert scores == [j.score for j in grid.processed(grid.trained(), frames)]


@pytest.mark.parametrize("lag", [1, 2])
@pytest.mark.parametrize("frames_to_rise", [1, 30])
def test_source_that_lags_while_the_load_moves_breaks_no_law(frames_to_rise, lag):
    demand = grid.loads()
    demand[:, 4] += 60 * np.clip((np.arange(len(demand)) - TRAINED - 50) / frames_to_rise, 0, 1)
    frames = grid.metered(demand)[: TRAINED + 200]
    far_ends = [column(f"{line}.to") for line in grid.LINES]
    frames[TRAINED + 45 : TRAINED + 90, far_ends] = frames[
        TRAINED + 45 - lag : TRAINED + 90 - lag, far_ends
    ]
    assert accused(judged(grid.trained(), frames[TRAINED:])) == []


def test_declared_law_protects_channels_too_steady_for_it_to_be_found():
    station = np.random.default_rng(0).normal([5, 3, 2], 0.02, (TRAINED + 100, 3))
    frames = np.c_[grid.honest(100), station]
    frames[TRAINED + 50 :, -1] += 1
    channels = CHANNELS + [grid.Channel(name, "MW") for name in ("feed", "pumps", "fans")]
    law = {"plus": ["feed"], "minus": ["pumps", "fans"]}
    assert accused(judged(grid.fitted(frames, channels), frames[TRAINED:])) == []
    judgements = judged(grid.fitted(frames, channels, law=[law]), frames[TRAINED:])
    [alarm] = alarms(judgements)
    assert share(judgements[:50]) == 0
    assert (alarm.kind, alarm.suspects[0]) == (AlarmKind.INCONSISTENT, "fans")
    assert "feed - pumps - fans = 0" in alarm.explanation


def test_declared_law_that_never_held_is_reported():
    detector = grid.fitted(grid.honest(0), law=[{"plus": ["c.from"], "minus": ["g.from"]}])
    assert "c.from - g.from = 0" in accused(judged(detector, later(30)))[-1]


def test_value_that_stays_frozen_is_set_aside_until_it_moves():
    frames, meter = later(500), column("e.from")
    frames[20:450, meter] = frames[20, meter]
    detector = grid.trained(adopt_after=100)
    judgements = judged(detector, frames[:450])
    assert detector.stuck == ("e.from",)
    assert (share(judgements[40:120]), share(judgements[200:])) == (1, 0)
    judged(detector, frames[450:])
    assert detector.stuck == ()


@pytest.mark.parametrize("name", ["bus2", "bus3", "bus4", "bus5"])
def test_end_of_a_faint_bias_is_not_taken_for_a_new_attack(name):
    frames = later(300)
    frames[20:140, column(name)] += 4 * grid.NOISE
    judgements = judged(grid.trained(), frames)
    assert share(judgements[80:140]) > 0.9
    assert share(judgements[155:]) == 0


def test_attack_that_changes_its_aim_each_frame_is_one_alarm_that_ends_with_it():
    frames = later(300)
    aims = np.random.default_rng(0).normal(0, 0.005, (120, grid.jacobian().shape[1]))
    frames[20:140] += grid.stealthy(radians=0.002) + aims @ grid.jacobian().T
    judgements = judged(grid.trained(), frames)
    assert len(alarms(judgements)) == 1
    assert share(judgements[20:140]) >= 0.95
    assert share(judgements[150:]) == 0


def test_attack_on_the_heels_of_another_is_caught():
    frames = later(200)
    frames[20:80] += grid.stealthy(5)
    frames[88:150] += grid.stealthy(5)
    judgements = judged(grid.trained(), frames)
    assert share(judgements[88:150]) >= 0.95
    assert share(judgements[155:]) == 0


def test_small_flows_that_agreed_by_chance_may_part_a_little_without_accusation():
    frames = later(900)
    rng, time = np.random.default_rng(0), np.arange(TRAINED + 900)
    twins = 5 + 1.5 * np.sin(time / 100)[:, None] + rng.normal(0, grid.NOISE, (len(time), 2))
    twins[TRAINED:, 0] += np.linspace(0, 2 * grid.NOISE, 900)
    detector = Detector([*CHANNELS, Channel("x"), Channel("y")])
    detector.fit(np.c_[grid.honest(0)[:TRAINED], twins[:TRAINED]])
    assert any(set(law.channels) == {"x", "y"} for law in detector.coverage().laws)
    assert accused(judged(detector, np.c_[frames, twins[TRAINED:]])) == []
