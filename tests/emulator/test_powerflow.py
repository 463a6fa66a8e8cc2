"""The batch solvers, against pandapower."""

from copy import deepcopy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from nullwatch.emulator import CASES, Metering
from nullwatch.emulator.cases import load_grid
from nullwatch.emulator.events import outage_branch
from nullwatch.emulator.incidents import parse_incident
from nullwatch.emulator.meters import Meters
from nullwatch.emulator.powerflow import ac_states, dc_states
from nullwatch.telemetry import InputError, NullwatchError
from tests.emulator.scenarios import simulation

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
TOLERANCE = 1e-6  # p.u.


@cache
def ieee(case):
    return getattr(pandapower.networks, f"case{case}")()


def solve(net, ac):
    if ac:
        pp.runpp(net, numba=False, voltage_depend_loads=False)
    else:
        pp.rundcpp(net, numba=False)


def branch_powers(net, ac):
    """Both ends of every line and transformer: active, then under AC reactive."""
    quantities = ["p_{}_mw", "q_{}_mvar"] if ac else ["p_{}_mw"]
    return [
        np.concatenate(
            [
                table[quantity.format(end)]
                for ends in (("from", "hv"), ("to", "lv"))
                for table, end in zip((net.res_line, net.res_trafo), ends, strict=True)
            ]
        )
        for quantity in quantities
    ]


@pytest.mark.parametrize("ac", [False, True], ids=["dc", "ac"])
@pytest.mark.parametrize("case", CASES)
def test_batch_matches_pandapower_with_and_without_an_outage(case, ac):
    net, whole = deepcopy(ieee(case)), load_grid(case, ac)
    levels = np.array([0.65, 0.8, 0.95])
    for table, columns in (("load", ["p_mw", "q_mvar"]), ("sgen", ["p_mw", "q_mvar"])):
        net[table][columns] *= levels[0]  # the frame furthest from the shared Jacobian
    scheduled = net.gen.p_mw * levels[0]
    branch = outage_branch(parse_incident("outage@0"), whole, frozenset())

    for grid in (whole, whole.without([branch])):
        injections = np.outer(levels, grid.generation - grid.load)
        states = ac_states(grid, injections) if ac else dc_states(grid, injections.real)
        meters = Meters(grid, ac, Metering.FULL)
        values = meters.read(states)[0]
        units = np.array([channel.unit for channel in meters.channels])
        ends = 2 * len(grid.branches)

        imbalance = values[units == "MW"][ends:].sum() - injections[0].real.sum() * grid.base_mva
        net.gen.p_mw = scheduled * (1 + imbalance / levels[0] * share_per_mw(grid, scheduled))
        if grid is not whole:
            lines = len(net.line)
            table, row = ("line", branch) if branch < lines else ("trafo", branch - lines)
            net[table].loc[net[table].index[row], "in_service"] = False
        solve(net, ac)

        for unit, expected in zip(("MW", "MVAr"), branch_powers(net, ac), strict=False):
            assert values[units == unit][:ends] == pytest.approx(expected, abs=TOLERANCE * 100)
        if ac:
            per_unit = values[units == "kV"] / net.bus.vn_kv.to_numpy()
            assert per_unit == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=TOLERANCE)


def share_per_mw(grid, scheduled):
    return (scheduled > 0) / (np.maximum(grid.generation, 0).sum() * grid.base_mva)


def test_ieee_300_carries_a_whole_day():
    assert np.isfinite(simulation(case=300, ac=True).take(1440).recording.values).all()


def test_load_that_cannot_be_carried_names_its_cause():
    with pytest.raises(NullwatchError, match=r"frame \d+, during redispatch@5"):
        simulation("redispatch@5:bus=14,size=-5000", ac=True).take(10)


@pytest.mark.parametrize("ac", [False, True], ids=["dc", "ac"])
def test_jacobian_is_the_slope_of_the_readings(ac):
    meters = Meters(load_grid(14, ac), ac, Metering.FULL)
    state = meters.grid.state
    steps = 1e-6 * np.eye(len(state))
    slope = (meters.read(state + steps) - meters.read(state - steps)).T / 2e-6
    assert meters.jacobian(state).toarray() == pytest.approx(slope, abs=1e-4)


@pytest.fixture(scope="module")
def substation():
    """Switches of each kind, fused buses, a three-winding transformer, sgens and dead parts."""
    net = pp.create_empty_network(sn_mva=10)
    names = ["North, 1", "=South", "Öst", "Coupled", "Dead", "Mid", "Low"]
    for index, (name, kv) in enumerate(zip(names, [110] * 5 + [20, 10], strict=True)):
        pp.create_bus(net, kv, name, index=10 * index, in_service=name != "Dead")
    pp.create_ext_grid(net, 0)
    for near, far in ((0, 10), (10, 0), (10, 20), (0, 30), (0, 20), (0, 20), (20, 40)):
        pp.create_line(net, near, far, 12, "149-AL1/24-ST1A 110.0")
    net.line.loc[4, "in_service"] = False
    pp.create_switch(net, 20, 5, "l", closed=False)
    pp.create_switch(net, 20, 30, "b")
    pp.create_transformer3w(net, 10, 50, 60, "63/25/38 MVA 110/20/10 kV")
    for bus in (20, 30, 50, 60):
        pp.create_load(net, bus, 8, 2)
    pp.create_sgen(net, 50, 3)
    return pp.to_json(net)


@pytest.mark.parametrize(("ac", "encoding"), [(False, "utf-16"), (True, "utf-8-sig")])
def test_users_network_matches_pandapower(substation, tmp_path, ac, encoding):
    path = tmp_path / "grid.json"
    path.write_text(substation, encoding=encoding)
    grid, net = load_grid(path, ac), pp.from_json_string(substation)
    net.load[["p_mw", "q_mvar"]] *= 0.5
    net.sgen.p_mw *= 0.5
    solve(net, ac)

    injections = -0.5 * grid.load[None]
    meters = Meters(grid, ac, Metering.FULL)
    states = ac_states(grid, injections) if ac else dc_states(grid, injections.real)
    values = dict(zip((c.name for c in meters.channels), meters.read(states)[0], strict=True))
    assert len(values) == len(meters.channels)
    assert values["LineSouth-North_1#2.P"] == pytest.approx(net.res_line.p_from_mw[1], abs=1e-5)
    assert values["LineNorth_1-Öst.P"] == pytest.approx(net.res_line.p_from_mw[3], abs=1e-5)
    assert values["BusÖst.P"] == pytest.approx(-8)
    assert values["BusMid.P"] == pytest.approx(-2.5)

    run = simulation("pseudo-null@0", "outage@9", case=path, ac=ac, metering="full").take(100)
    assert np.mean(run.chi_squared > run.chi_squared_limit) < 0.1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not JSON"),
        ("[1, 2]", "not a usable pandapower network"),
        ('{"bus": 3}', "no reference bus"),
        ('{"_module": "os", "_class": "getcwd", "_object": "1"}', "not a usable"),
        (None, "IEEE cases 14, 30"),
    ],
)
def test_file_that_is_no_network_is_refused(tmp_path, text, message):
    path = tmp_path / "grid.json"
    if text is not None:
        path.write_text(text)
    with pytest.raises(InputError, match=message):
        load_grid(path, ac=False)


@pytest.mark.parametrize(
    ("table", "key", "value", "message"),
    [
        ("ext_grid", "in_service", False, "no reference bus"),
        ("load", "p_mw", 1e5, "does not converge"),
        ("line", "length_km", 0.0, "not a usable"),
    ],
)
def test_unsolvable_network_is_refused(substation, tmp_path, table, key, value, message):
    net = pp.from_json_string(substation)
    net[table][key] = value
    pp.to_json(net, str(tmp_path / "grid.json"))
    with pytest.raises(InputError, match=message):
        load_grid(tmp_path / "grid.json", ac=True)
