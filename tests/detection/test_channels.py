"""Telemetry as it comes: gaps, odd meters, wild values and changing point lists."""

import numpy as np
import pytest

from nullwatch.detection import DetectionSettings, Detector, RefitError
from nullwatch.telemetry import AlarmKind, Channel, InputError, Verdict
from tests.detection import grid
from tests.detection.grid import CHANNELS, TRAINED, accused, alarms, column, judged, later, share

pytestmark = pytest.mark.filterwarnings("error")
QUIET = 300  # honest frames before the false meter


def assert_quiet_then_names_a_false_meter(detector, frames):
    frames = frames.copy()
    frames[QUIET:, column("e.from")] += 8
    judgements = grid.processed(detector, frames)
    assert alarms(judgements[:QUIET]) == []
    assert share(judgements[:QUIET], Verdict.OK) >= 0.99
    [alarm] = alarms(judgements)
    assert (alarm.kind, alarm.suspects[0]) == (AlarmKind.INCONSISTENT, "e.from")


def assert_copes(frames, *added):
    detector = grid.fitted(frames, [*CHANNELS, *added])
    assert_quiet_then_names_a_false_meter(detector, frames[TRAINED:])


@pytest.fixture
def frames():
    return grid.honest(QUIET + 40)


def test_frames_with_a_lasting_gap_are_scored_on_the_rest(frames):
    frames[TRAINED + 20 :, [column(name) for name in ("c.from", "c.to", "bus5", "i.to")]] = np.nan
    assert_quiet_then_names_a_false_meter(grid.trained(), frames[TRAINED:])


@pytest.mark.parametrize("first", [0, TRAINED], ids=["from the start", "after training"])
def test_flickering_gaps_raise_nothing_and_hide_nothing(frames, first):
    frames[first:][np.random.default_rng(0).random(frames[first:].shape) < 0.05] = np.nan
    assert_copes(frames)


def test_stealthy_attack_is_caught_through_flickering_gaps():
    frames = later(150)
    frames[50:100] += grid.stealthy()
    frames[np.random.default_rng(0).random(frames.shape) < 0.1] = np.nan
    judgements = judged(grid.trained(), frames)
    assert share(judgements[50:100]) >= 0.95
    assert share(judgements[103:]) == 0


def test_blackout_is_unscored_and_the_load_may_move_meanwhile():
    frames = later(300)
    frames[20:220] = np.nan
    judgements = judged(grid.trained(), frames)
    assert grid.verdicts(judgements[20:220]) == {Verdict.UNSCORED}
    assert grid.verdicts(judgements[220:]) == {Verdict.OK}


def test_channel_dead_through_training_does_not_stop_the_rest(frames):
    frames[: TRAINED + 50, column("h.to")] = np.nan
    assert_copes(frames)


def test_channel_added_later_is_left_out_and_then_learned():
    frames = grid.honest(700)
    detector = Detector(CHANNELS)
    detector.install(grid.fitted(frames[:, :-1], CHANNELS[:-1]).model)
    assert detector.coverage().channels[-1].caught is None
    assert alarms(grid.processed(detector, frames[TRAINED:])) == []
    assert detector.coverage().channels[-1].proven is not None


def test_model_outlives_a_removed_channel(frames):
    detector = Detector(CHANNELS[:-1])
    detector.install(grid.trained().model)
    assert_quiet_then_names_a_false_meter(detector, frames[TRAINED:, :-1])


def test_constant_and_duplicate_channels_do_no_harm(frames):
    constants = np.tile([0.0, 50.0], (len(frames), 1))
    added = Channel("spare", "MW"), Channel("setpoint", "Hz"), Channel("copy", "MW")
    assert_copes(np.c_[frames, constants, frames[:, column("c.from")]], *added)


def test_meter_that_is_steady_by_nature_may_rest_and_step(frames):
    tap = 7 + (np.arange(len(frames)) // 270) % 2
    detector = grid.fitted(np.c_[frames, tap], [*CHANNELS, Channel("tap")])
    judgements = judged(detector, np.c_[frames, tap][TRAINED:])
    assert accused(judgements) == []
    assert not any("frozen" in judgement.explanation for judgement in judgements)


@pytest.mark.parametrize("deadband", [0.5, 2.0])
def test_deadbanded_meters_are_not_accused(frames, deadband):
    for name in ("d.from", "g.to", "bus3"):
        values = frames[:, column(name)]
        for row in range(1, len(values)):
            if abs(values[row] - values[row - 1]) < deadband:
                values[row] = values[row - 1]
    assert_copes(frames)


@pytest.mark.parametrize("slow", [slice(9, 18), slice(None)], ids=["one source", "every source"])
def test_source_may_update_only_every_fourth_frame(frames, slow):
    frames[:, slow] = frames[np.arange(len(frames)) // 4 * 4, slow]
    assert_copes(frames)


@pytest.mark.parametrize(("unit", "turn"), [("deg", 360), ("rad", 2 * np.pi), ("", 360)])
def test_angles_may_wrap(frames, unit, turn):
    rng = np.random.default_rng(0)
    drift = np.cumsum(rng.normal(0.004, 0.001, len(frames)))  # turns: the frequency is off nominal
    leads = frames[:, [column("a.from"), column("c.from"), column("h.to")]] / 5000
    angles = ((drift[:, None] + leads + 0.5) % 1 - 0.5) * turn
    assert_copes(np.c_[frames, angles], *(Channel(f"angle{n}", unit) for n in range(3)))


def test_more_channels_than_frames_can_be_learned():
    rng = np.random.default_rng(0)
    frames = grid.loads()[:260] @ rng.normal(size=(5, 300)) + rng.normal(0, 0.2, (260, 300))
    frames[230:, 17] += 10
    detector = Detector([Channel(f"m{n}") for n in range(300)])
    detector.fit(frames[:200])
    judgements = judged(detector, frames[200:])
    assert share(judgements[:30]) == 0
    assert [alarm.suspects[0] for alarm in alarms(judgements)] == ["m17"]


@pytest.mark.parametrize("wild", [np.inf, -np.inf])
def test_infinite_value_is_a_gap(wild):
    frames = later(60)
    frames[20:40, 3] = wild
    assert grid.verdicts(judged(grid.trained(), frames)) == {Verdict.OK}


@pytest.mark.parametrize("wild", [1e308, -1e308, 3.4e38, 1e9])
def test_huge_value_is_named_and_leaves_no_trace(wild):
    frames = later(150)
    frames[20:30, column("e.to")] = wild
    judgements = judged(grid.trained(), frames)
    assert [alarm.suspects[0] for alarm in alarms(judgements)] == ["e.to"]
    assert np.isfinite([judgement.score for judgement in judgements]).all()
    assert share(judgements[20:30]) == 1
    assert share(judgements[32:]) == 0


@pytest.mark.parametrize("wild", [1e308, 1e6])
def test_wild_value_in_training_does_not_blind_the_model(frames, wild):
    frames[400, column("e.from")] = wild
    assert_copes(frames)


def test_frame_of_the_wrong_width_is_refused():
    with pytest.raises(InputError, match="24 channels"):
        grid.trained().judge([1.0, 2.0])


def test_too_few_frames_are_refused():
    with pytest.raises(InputError, match="100 frames, not 99"):
        Detector(CHANNELS).fit(later(99))


def test_window_in_which_nothing_varies_gives_no_model():
    with pytest.raises(RefitError, match="channels that vary"):
        Detector(CHANNELS).fit(np.ones((200, len(CHANNELS))))


def test_every_unknown_channel_in_the_settings_is_reported_at_once():
    settings = DetectionSettings(breakers=["cb"], law=[{"plus": ["a.form", "a.to"]}])
    with pytest.raises(InputError, match=r"(?s)'cb'.*'a\.form'"):
        Detector(CHANNELS, settings)


def test_few_gaps_do_not_blunt_a_site_whose_load_moves_far_more_than_its_noise():
    rng = np.random.default_rng(0)
    frames = rng.normal(100, 10, (600, 3)) @ rng.normal(size=(3, 12))
    frames += rng.normal(0, 0.05, frames.shape)

    def bluntest(frames):
        detector = Detector([Channel(f"m{index}") for index in range(12)])
        detector.fit(frames)
        return max(each.caught for each in detector.coverage().channels)

    gappy = np.where(rng.random(frames.shape) < 0.005, np.nan, frames)
    assert bluntest(gappy) < 1.5 * bluntest(frames)
