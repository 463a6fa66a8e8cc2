"""Grids from pandapower: the IEEE cases, or a user's JSON file.

pandapower takes seconds to import and tens of milliseconds to solve a frame. So it is imported
late and solves the base case alone, which also resolves switches and out-of-service elements.
"""

import json
import logging
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from nullwatch.emulator.grid import Grid, Indices
from nullwatch.telemetry import InputError

CASES = (14, 30, 39, 57, 118, 300)
LARGEST_FILE = 100_000_000  # bytes; a grid of 10,000 buses takes a few million
# Controlled devices, which a fixed admittance matrix cannot stand for.
_UNSUPPORTED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc")
# pandapower has no error type for a malformed network, and raises UserWarning as an error.
_MALFORMED = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    ImportError,
    LookupError,
    RuntimeError,
    TypeError,
    UserWarning,
    ValueError,
)


def load_grid(case: int | str | Path, ac: bool) -> Grid:
    """An IEEE case by its number of buses, or else a pandapower JSON file."""
    if str(case) in map(str, CASES):
        return _ieee(int(str(case)), ac)
    path = Path(str(case))
    text = _read(path)
    with _quiet():
        import pandapower
        from pandapower.io_utils import DeserializationNotAllowed

        try:
            net = pandapower.from_json_string(text, convert=True)
            if not isinstance(net, pandapower.pandapowerNet):
                raise TypeError("it holds something else")
            _check_elements(net, path)
            return _solve(net, ac)
        except pandapower.LoadflowNotConverged as error:
            raise InputError(
                f"{path}: the AC power flow does not converge; lighten the load, or use DC"
            ) from error
        except (*_MALFORMED, pandapower.ppException, DeserializationNotAllowed) as error:
            raise InputError(
                f"{path}: not a usable pandapower network ({str(error)[:200]!r}); "
                "check that pandapower.runpp solves it, and save it with pandapower.to_json"
            ) from error


@cache
def _ieee(buses: int, ac: bool) -> Grid:
    with _quiet():
        import pandapower.networks

        return _solve(getattr(pandapower.networks, f"case{buses}")(), ac)


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back pandapower's advice on numba, plotting and file formats."""
    logging.getLogger("pandapower").setLevel(logging.CRITICAL)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}; give a pandapower JSON file, "
            f"or one of the IEEE cases {', '.join(map(str, CASES))}"
        ) from error
    if len(raw) > LARGEST_FILE:
        raise InputError(f"{path}: larger than {LARGEST_FILE // 10**6} MB; give a smaller grid")
    try:
        text = raw.decode(json.detect_encoding(raw))
        json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON ({error}); save it with pandapower.to_json") from error
    return text


def _check_elements(net: Any, path: Path) -> None:
    problems = [
        f"{path}: {table} elements cannot be emulated; take them out of service"
        for table in _UNSUPPORTED
        if table in net and net[table].in_service.any()
    ]
    if not (net.ext_grid.in_service.any() or (net.gen.slack & net.gen.in_service).any()):
        problems.append(f"{path}: there is no reference bus; add an ext_grid or a slack gen")
    if problems:
        raise InputError(*problems)


def _solve(net: Any, ac: bool) -> Grid:
    import pandapower
    from pandapower.pypower import idx_brch, idx_bus, idx_gen
    from pandapower.pypower.makeBdc import calc_b_from_branch
    from pandapower.pypower.makeYbus import branch_vectors

    if ac:
        pandapower.runpp(net, numba=False, voltage_depend_loads=False)
    else:
        pandapower.rundcpp(net, numba=False)
    solved = net._ppc["internal"]
    if not len(solved.get("branch", ())):
        raise ValueError("no branch is in service")
    bus, gen, branch = (solved[table].real for table in ("bus", "gen", "branch"))
    base = float(solved["baseMVA"])
    magnitude = bus[:, idx_bus.VM] if ac else np.ones(len(bus))
    state = np.concatenate([np.radians(bus[:, idx_bus.VA]), magnitude])
    if not np.isfinite(state).all():
        raise ValueError("its power flow has no solution")
    far_far, near_near, near_far, far_near = branch_vectors(branch, len(branch))
    ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].T.astype(np.intp)
    labels = _bus_labels(net, len(bus))
    generators = gen[:, idx_gen.GEN_BUS].astype(np.intp)
    return Grid(
        base_mva=base,
        buses=tuple(label and f"Bus{label}" for label in labels),
        kilovolts=bus[:, idx_bus.BASE_KV],
        load=(bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]) / base,
        generation=np.bincount(generators, gen[:, idx_gen.PG], len(bus)) / base,
        shunt=(bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]) / base,
        state=state,
        reference=np.asarray(solved["ref"], np.intp),
        pq=np.asarray(solved["pq"], np.intp),
        branches=tuple(_branch_names(net, ends, labels)),
        ends=ends,
        admittance=np.array([[near_near, near_far], [far_near, far_far]]),
        susceptance=calc_b_from_branch(branch, len(branch)).real,
        phase_shift=np.radians(branch[:, idx_brch.SHIFT]),
    )


def _bus_labels(net: Any, count: int) -> list[str]:
    """Buses go by name if all names differ, or else by index. Fused buses take the first's."""
    names = [re.sub(r"\W+", "_", str(name)).strip("_")[:40] for name in net.bus.name.fillna("")]
    if not all(names) or len(set(names)) < len(names):
        names = [str(index) for index in net.bus.index]
    labels = [""] * count
    for name, node in zip(names, net._pd2ppc_lookups["bus"][net.bus.index], strict=True):
        if 0 <= node < count and not labels[node]:
            labels[node] = name
    return labels


def _branch_names(net: Any, ends: Indices, labels: list[str]) -> Iterator[tuple[str, str]]:
    in_service = net._ppc["internal"]["branch_is"]
    kinds = np.full(len(in_service), "Branch", dtype=object)
    for table, (first, stop) in net._pd2ppc_lookups["branch"].items():
        kinds[first:stop] = table.removesuffix("3w").capitalize()
    circuits: Counter[tuple[str, ...]] = Counter()
    for kind, pair in zip(kinds[in_service], ends.T, strict=True):
        near, far = (labels[bus] or f"(node{bus})" for bus in pair)
        route = (kind, *sorted((near, far)))
        circuits[route] += 1
        circuit = f"#{circuits[route]}" if circuits[route] > 1 else ""
        yield f"{kind}{near}-{far}{circuit}", f"{kind}{far}-{near}{circuit}"
