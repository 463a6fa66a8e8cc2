"""Power flow for a batch of frames at once.

Generators share the imbalance, losses included, as governors do. Left to one slack bus, the
imbalance of IEEE 300 is more than the lines at that bus can carry.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nullwatch.emulator.grid import Complexes, Grid, Matrix, ac_power, ac_power_jacobian, stack
from nullwatch.telemetry import Floats, NullwatchError

TOLERANCE = 1e-9  # p.u. of power mismatch
NEWTON_STEPS = 20  # a solvable frame takes about five
SHARED_STEPS = 25  # on a borrowed Jacobian; past this a fresh one is cheaper
RUNAWAY = 1e4  # p.u. of mismatch, at which a frame is plainly diverging


class NoSolutionError(NullwatchError):
    """The grid cannot carry the injections of one row of a batch."""

    def __init__(self, row: int) -> None:
        super().__init__("the AC power flow has no solution")
        self.row = row


def dc_states(grid: Grid, injections: Floats) -> Floats:
    """The DC state for each row of active injections."""
    matrix, offset = grid.dc_injections
    wanted = injections - offset
    wanted -= np.outer(wanted.sum(axis=1), grid.participation)
    wanted -= matrix[:, grid.reference] @ grid.state[grid.reference]
    states = np.tile(grid.state, (len(injections), 1))
    laplacian = splu(sparse.csc_array(matrix[grid.free][:, grid.free]))
    states[:, grid.free] = laplacian.solve(wanted[:, grid.free].T).T
    return states


def ac_states(grid: Grid, injections: Complexes) -> Floats:
    """The AC state for each row of injections.

    Newton's method solves one frame, and its Jacobian then serves the whole batch.
    Frames too far from that one to converge go round again, on a Jacobian of their own.
    """
    equations = _Equations(grid)
    states = np.empty((len(injections), len(grid.state)))
    pending = np.arange(len(injections))
    while len(pending):
        row = pending[len(pending) // 2]
        anchor = equations.newton(injections[row])
        if anchor is None:
            raise NoSolutionError(int(row))
        states[pending] = equations.follow(anchor, injections[pending])
        states[row] = anchor
        pending = pending[np.isnan(states[pending, 0])]
    return states


class _Equations:
    """Active balance at each free bus and over the reference buses; reactive at each PQ bus.

    The unknowns are the free angles, the PQ magnitudes and the imbalance. The imbalance enters
    linearly, so each step finds it afresh, and it need not be carried along.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._unknown = np.concatenate([grid.free, len(grid.buses) + grid.pq])
        references = Matrix(grid.identity[grid.reference].sum(axis=0)[None])
        self._active = stack([grid.identity[grid.free], references])
        self._shares = np.concatenate([self._active @ grid.participation, np.zeros(len(grid.pq))])

    def newton(self, injection: Complexes) -> Floats | None:
        states = self._grid.state[None].copy()
        for _ in range(NEWTON_STEPS):
            mismatch = self._mismatch(states, injection[None])
            worst = np.abs(mismatch).max()
            if worst < TOLERANCE:
                return np.asarray(states[0])
            if not worst < RUNAWAY:
                break
            states[:, self._unknown] -= splu(self._jacobian(states[0])).solve(mismatch.T)[:-1].T
        return None

    def follow(self, anchor: Floats, injections: Complexes) -> Floats:
        """Solve on the anchor's Jacobian. A frame that does not converge comes back as NaN."""
        jacobian = splu(self._jacobian(anchor))
        solved = np.full((len(injections), len(anchor)), np.nan)
        rows, states = np.arange(len(injections)), np.tile(anchor, (len(injections), 1))
        for _ in range(SHARED_STEPS):
            mismatch = self._mismatch(states, injections[rows])
            worst = np.abs(mismatch).max(axis=1)
            solved[rows[worst < TOLERANCE]] = states[worst < TOLERANCE]
            going = (worst >= TOLERANCE) & (worst < RUNAWAY)
            if not going.any():
                break
            rows, states = rows[going], states[going]
            states[:, self._unknown] -= jacobian.solve(mismatch[going].T)[:-1].T
        return solved

    def _mismatch(self, states: Floats, injections: Complexes) -> Floats:
        grid = self._grid
        error = ac_power(grid.identity, grid.bus_currents, states) - injections
        active = error.real - np.outer(error.real.sum(axis=1), grid.participation)
        return np.hstack([(self._active @ active.T).T, error.imag[:, grid.pq]])

    def _jacobian(self, state: Floats) -> "sparse.csc_array[np.float64]":
        grid = self._grid
        power = ac_power_jacobian(grid.identity, grid.bus_currents, state)[:, self._unknown]
        by_state = stack([Matrix(self._active @ power.real), Matrix(power.imag)[grid.pq]])
        return sparse.csc_array(sparse.hstack([by_state, Matrix(self._shares[:, None])]))
