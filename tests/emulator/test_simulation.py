"""Load, noise, honest events and the truth file."""

import csv
import subprocess
import sys
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nullwatch.emulator import Scenario, TruthFile
from nullwatch.telemetry import Channel, InputError, Recording
from tests.emulator.scenarios import column, share_flagged, simulation

HOUR = 3600 * 10**9
BUSY = ("pseudo-null@20+30", "outage@40+300", "replay@90+50:history=20", "dropout@100+9")


@settings(max_examples=8)
@given(st.lists(st.integers(1, 200), min_size=2, max_size=5), st.booleans())
def test_frames_do_not_depend_on_the_batch_size(sizes, ac):
    whole, pieces = simulation(*BUSY, ac=ac).take(sum(sizes)), simulation(*BUSY, ac=ac)
    runs = [pieces.take(size) for size in sizes]
    for part in (lambda r: r.recording.values, lambda r: r.recording.times, lambda r: r.attacked):
        np.testing.assert_array_equal(np.concatenate([part(run) for run in runs]), part(whole))


def test_seed_changes_the_frames():
    first, second = (simulation(seed=seed).take(5).recording.values for seed in (1, 2))
    assert (first != second).all()


def test_noise_has_its_stated_size_in_each_channels_unit():
    noisy, exact = (simulation(ac=True, metering="full", noise=n).take(500) for n in (0.005, 0))
    spread = (noisy.honest - exact.honest).std(axis=0)
    assert spread[column(noisy, "Line1-2.Q")] == pytest.approx(0.5, rel=0.15)
    assert spread[column(noisy, "Bus1.V")] == pytest.approx(0.005 * 135, rel=0.15)


def test_load_is_low_at_night_and_high_in_the_evening():
    run = simulation(metering="full").take(1440)
    hourly = -run.honest[:, column(run, "Bus4.P")].reshape(24, 60).mean(axis=1)
    assert 1 <= hourly.argmin() <= 5
    assert 14 <= hourly.argmax() <= 21


@pytest.mark.parametrize("seconds", [5, 60])
def test_wandering_keeps_its_spread_and_memory_at_any_step(seconds):
    timing = {"step": timedelta(seconds=seconds), "memory": timedelta(minutes=2)}
    loose, tight = (
        simulation(metering="full", noise=0, wander=wander, **timing).take(8000)
        for wander in (0.02, 0)
    )
    bus = column(loose, "Bus4.P")
    stray, lag = loose.honest[:, bus] / tight.honest[:, bus] - 1, 120 // seconds
    assert stray.std() == pytest.approx(0.02, rel=0.2)
    assert np.corrcoef(stray[lag:], stray[:-lag])[0, 1] == pytest.approx(np.exp(-1), abs=0.12)


def test_profile_drives_its_bus_across_gaps_and_repeats():
    values = np.array([[50, 7], [np.nan, 7], [100, 7]])
    profile = Recording((Channel("Bus4"), Channel("rest")), np.arange(3) * HOUR, values)
    quiet = {"noise": 0, "wander": 0, "metering": "full", "step": timedelta(hours=1)}
    run = simulation(profile=profile, **quiet).take(4)
    assert run.honest[:, column(run, "Bus4.P")] / -47.8 == pytest.approx([0.5, 0.75, 1, 0.5])
    assert run.honest[:, column(run, "Bus5.P")] == pytest.approx([-7.6] * 4)


def test_bad_profile_lists_every_problem():
    profile = Recording((Channel("zone"),), np.array([HOUR, 0]), np.zeros((2, 1)))
    with pytest.raises(InputError, match=r"(?s)'zone' has no value.*times do not rise"):
        simulation(profile=profile)


def test_bad_scenario_lists_every_problem():
    with pytest.raises(InputError) as refusal:
        Scenario(noise=float("nan"), seed=-1, step=timedelta(0))
    assert [problem.split()[0] for problem in refusal.value.problems] == ["noise", "seed", "step"]


@pytest.mark.parametrize("ac", [False, True], ids=["dc", "ac"])
def test_outage_empties_the_branch_and_is_no_attack(ac):
    run = simulation("outage@10+200:branch=Line5-1", ac=ac).take(220)
    flow = run.recording.values[:, column(run, "Line1-5.P")]
    assert np.abs(flow[10:210]).max() < 3 < min(flow[:10].min(), flow[210:].min())
    assert not run.attacked.any()
    assert share_flagged(run) < 0.05


@pytest.mark.parametrize(
    "outages",
    [["outage@5:branch=Trafo7-8"], ["outage@9:branch=Line1-2", "outage@5:branch=Line1-5"]],
)
def test_outage_that_would_island_the_grid_is_refused(outages):
    with pytest.raises(InputError, match="would island"):
        simulation(*outages)


def test_redispatch_moves_output_between_generators():
    moved, steady = (
        simulation(*events, metering="full").take(5)
        for events in (["redispatch@0:bus=2,size=-20"], [])
    )
    change = (moved.honest - steady.honest)[0]
    assert change[[column(moved, f"Bus{bus}.P") for bus in (1, 2)]] == pytest.approx([20, -20])


@pytest.mark.parametrize("share", [0.2, 0.9, 1])
def test_dropout_leaves_gaps_that_the_estimator_works_around(share):
    run = simulation(f"dropout@2+200:share={share}", ac=True).take(203)
    gaps = np.isnan(run.recording.values).sum(axis=1)
    assert gaps.tolist() == [0, 0, *[40 * share] * 200, 0]
    assert np.isfinite(run.chi_squared).all()
    assert share_flagged(run) < 0.05


def test_truth_file_is_readable_while_it_grows(tmp_path):
    source, path = simulation("pseudo-null@2+1", "outage@2"), tmp_path / "truth.csv"
    with TruthFile(path) as truth:
        truth.write(source.take(1))
        truth.write(source.take(3))
        rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [row["attacked"] for row in rows] == ["0", "0", "1", "0"]
    assert rows[2]["incidents"] == "outage|pseudo-null"
    assert rows[2]["time"] == "2025-01-01T00:02:00.000Z"
    assert float(rows[2]["state_shift"]) == pytest.approx(0.05, rel=0.2)


def test_import_leaves_the_slow_libraries_alone():
    script = "import sys, nullwatch.emulator; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"pandapower", "asyncua", "pymodbus"} & set(loaded)
