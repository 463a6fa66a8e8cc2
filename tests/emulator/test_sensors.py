import numpy as np
import pytest

from nullwatch.emulator import Scenario
from nullwatch.telemetry import InputError
from tests.emulator.scenarios import simulation

FLAWS = {"calibration": 0.005, "noise_spread": 3, "bits": 16, "deadband": 0.01}


def values(frames=600, **settings):
    return simulation(metering="full", **settings).take(frames).recording.values


def test_calibration_error_is_a_fixed_gain_for_each_meter():
    exact = values(noise=0)
    loaded = np.abs(exact).min(axis=0) > 0.1
    gains = values(noise=0, calibration=0.005)[:, loaded] / exact[:, loaded]
    assert np.ptp(gains, axis=0).max() < 1e-12
    assert gains[0].std() == pytest.approx(0.005, rel=0.3)


def test_each_meter_has_the_noise_that_the_simulation_states():
    stated = simulation(metering="full", noise_spread=3).noise
    assert (values(noise_spread=3) - values(noise=0)).std(axis=0) == pytest.approx(stated, rel=0.15)
    assert 0.5 / 3 <= stated.min() < 0.25
    assert 1 < stated.max() <= 0.5 * 3


def test_rounding_goes_to_the_nearest_step_of_each_meters_scale():
    rounded = values(bits=12)
    steps = np.array([np.diff(np.unique(channel)).min() for channel in rounded.T])
    assert steps.min() == pytest.approx(400 / 2**12)
    assert steps.max() > 2 * steps.min()
    assert (np.abs(rounded - values()) <= steps / 2 + 1e-9).all()


def test_deadband_holds_a_value_until_it_has_moved_by_more_than_the_band():
    live, held = values(), values(deadband=0.01)
    moved = np.abs(live[1:] - held[:-1]) > 1
    assert np.array_equal(held[0], live[0])
    assert np.array_equal(held[1:], np.where(moved, live[1:], held[:-1]))
    assert 0 < moved.mean() < 0.5


def test_flawed_frames_do_not_depend_on_the_batch_size():
    pieces = simulation(metering="full", **FLAWS)
    taken = [pieces.take(frames).recording.values for frames in (1, 254, 2, 343)]
    assert np.array_equal(np.vstack(taken), values(**FLAWS))


def test_attack_leaves_the_flawed_honest_values_as_they_were():
    run = simulation("bias@100+50", "dropout@200+9", metering="full", **FLAWS).take(600)
    assert run.honest[209:] == pytest.approx(values(**FLAWS)[209:])


def test_impossible_flaws_are_all_named_at_once():
    with pytest.raises(InputError, match=r"(?s)calibration.*noise spread.*bits.*deadband"):
        Scenario(calibration=0.5, noise_spread=0, bits=0, deadband=float("nan"))
