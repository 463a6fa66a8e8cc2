"""What each attack does to the values, and what the chi-squared test makes of it."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from nullwatch.emulator import Metering
from nullwatch.emulator.cases import load_grid
from nullwatch.emulator.meters import Meters
from nullwatch.telemetry import InputError
from tests.emulator.scenarios import column, injected, share_flagged, simulation

both_models = pytest.mark.parametrize("ac", [False, True], ids=["dc", "ac"])
both_meterings = pytest.mark.parametrize("metering", Metering)


@both_models
@both_meterings
@pytest.mark.parametrize("attack", ["pseudo-null", "classic", "blind", "replay"])
def test_chi_squared_stays_quiet_under_a_stealthy_attack(attack, metering, ac):
    run = simulation(f"{attack}@600+300", ac=ac, metering=metering).take(910)
    assert np.flatnonzero(run.attacked).tolist() == list(range(600, 900))
    assert (np.abs(injected(run)).max(axis=1) > 0.5).tolist() == run.attacked.tolist()
    assert share_flagged(run, run.attacked) < 0.05
    assert 0 < share_flagged(run, ~run.attacked) < 0.03


@both_models
@both_meterings
def test_chi_squared_fires_on_a_large_bias(metering, ac):
    run = simulation("bias@0:channel=Line2-4.P,size=10", ac=ac, metering=metering).take(100)
    assert share_flagged(run) == 1


@both_models
def test_statistic_is_the_least_squares_minimum(ac):
    run = simulation("bias@0:size=3", ac=ac, metering="full").take(64)
    meters = Meters(load_grid(14, ac), ac, Metering.FULL)

    def residuals(unknowns):
        state = meters.grid.state.copy()
        state[meters.estimated] = unknowns
        return (meters.read(state[None])[0] - run.recording.values[0]) / (0.005 * meters.bases)

    best = least_squares(residuals, meters.grid.state[meters.estimated])
    assert run.chi_squared[0] == pytest.approx(2 * best.cost, rel=0.005)


@both_models
@pytest.mark.parametrize(("options", "shift"), [("", 0.05), (":shift=20%,tau=6", 0.2)])
def test_pseudo_null_shifts_the_state_and_leaves_no_residual(options, shift, ac):
    run = simulation(f"pseudo-null@5{options}", ac=ac, metering="full", noise=0).take(50)
    assert not run.state_shift[:5].any()
    assert run.state_shift[5:] == pytest.approx(shift, rel=0.15)
    assert run.chi_squared.max() < 1e-3


def test_pseudo_null_takes_the_weakest_direction_and_jitters_about_it():
    meters = Meters(load_grid(14, False), False, Metering.FLOWS)
    matrix = meters.jacobian(meters.grid.state)[:, meters.grid.free].toarray()
    weakest = np.linalg.svd(matrix)[0][:, matrix.shape[1] - 1]
    steady, shaky = (injected(simulation(f"pseudo-null@0{o}").take(9)) for o in (":jitter=0", ""))
    assert np.abs(steady @ weakest) == pytest.approx(np.linalg.norm(steady, axis=1))
    assert (np.linalg.norm(shaky - steady, axis=1) > 0.1).all()


def test_tau_that_selects_nothing_is_refused():
    with pytest.raises(InputError, match=r"tau=0\.01 selects no direction.* 1\.6"):
        simulation("pseudo-null@5:tau=0.01")


def test_classic_attack_touches_only_the_branches_of_its_bus():
    run = simulation("classic@0:bus=14,size=4").take(1)
    change = injected(run)[0]
    assert np.flatnonzero(change).tolist() == [column(run, f"Line{b}-14.P") for b in (9, 13)]
    assert np.abs(change).max() == pytest.approx(4)


@pytest.mark.parametrize(
    ("attack", "expected"), [("bias", [0, 8, 8, 8, 8, 0]), ("ramp", [0, 2, 4, 6, 8, 0])]
)
def test_one_meter_attack_adds_to_its_channel_alone(attack, expected):
    run = simulation(f"{attack}@1+4:channel=Line2-3.P,size=8").take(6)
    assert injected(run)[:, column(run, "Line2-3.P")] == pytest.approx(expected)
    assert injected(run).any(axis=0).sum() == 1


def test_replay_loops_what_was_reported():
    values = simulation("replay@260+20:history=10").take(280).recording.values
    np.testing.assert_array_equal(values[260:], np.tile(values[250:260], (2, 1)))


def test_frozen_channel_keeps_its_last_value():
    run = simulation("freeze@3+5:channel=Line1-2.P").take(9)
    resting = np.diff(run.recording.values[:, column(run, "Line1-2.P")]) == 0
    assert np.flatnonzero(resting).tolist() == [2, 3, 4, 5, 6]


def test_blind_attack_learns_around_gaps():
    run = simulation("dropout@0+100", "dropout@20+5:share=50%", "blind@100").take(101)
    assert np.abs(injected(run)[100]).max() == pytest.approx(5)


def test_attack_changes_neither_load_nor_noise():
    attacked, quiet = simulation("classic@7+9").take(30), simulation().take(30)
    assert attacked.honest == pytest.approx(quiet.recording.values)


def test_every_wrong_target_is_reported_at_once():
    with pytest.raises(InputError) as refusal:
        simulation("bias@1:channel=Line1-2.p", "classic@2:bus=1", "outage@3:branch=Line1-99")
    assert len(refusal.value.problems) == 3
    assert "did you mean 'Line1-2.P'" in str(refusal.value)
