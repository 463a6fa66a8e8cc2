"""What an EMS does about bad data: weighted least squares, then the chi-squared test."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu
from scipy.special import chdtri

from nullwatch.emulator.grid import Indices, Matrix, scale_rows
from nullwatch.emulator.meters import Meters
from nullwatch.telemetry import Floats

FALSE_ALARM_RATE = 0.01  # of the chi-squared test, a usual setting in an EMS
SMALLEST_DEVIATION = 1e-6  # p.u.; keeps the weights finite when there is no noise
SHARED_FRAMES = 64  # under AC, neighbours that are close enough to share a Jacobian
MOST_STEPS = 20
SETTLED = 1e-3  # a change in the statistic too small to matter beside its limit
RIDGE = 1e-6  # holds a bus that gaps have left unobserved; far below any meter's weight
RELATIVE_RIDGE = 1e-14  # the same, where heavy weights would round the ridge away


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """For each frame: the state, the weighted sum of squared residuals, and its limit."""

    states: Floats
    statistic: Floats
    limit: Floats


def estimate(meters: Meters, deviation: Floats, values: Floats, guesses: Floats) -> Estimate:
    """Estimate each frame from the channels that it has, starting at a guess of its state."""
    result = Estimate(guesses.copy(), np.zeros(len(values)), np.zeros(len(values)))
    weights = 1 / np.maximum(deviation, SMALLEST_DEVIATION * meters.bases)
    groups: dict[tuple[int, bytes], list[int]] = {}
    for row, gaps in enumerate(np.isnan(values)):
        groups.setdefault((row // SHARED_FRAMES if meters.ac else 0, gaps.tobytes()), []).append(
            row
        )
    for rows in groups.values():
        _fit(meters, weights * ~np.isnan(values[rows[0]]), values, np.array(rows), result)
    return result


def _fit(meters: Meters, weights: Floats, values: Floats, rows: Indices, result: Estimate) -> None:
    """Gauss-Newton steps on one Jacobian, keeping each frame's best state."""
    states, measured = result.states[rows], np.nan_to_num(values[rows])
    jacobian = scale_rows(weights, meters.jacobian(states.mean(axis=0))[:, meters.estimated])
    jacobian.eliminate_zeros()
    gain = Matrix(jacobian.T @ jacobian)
    ridge = sparse.diags_array(RIDGE + RELATIVE_RIDGE * gain.diagonal())
    solver = splu(sparse.csc_array(gain + ridge))
    freedom = np.count_nonzero(weights) - structural_rank(jacobian)
    result.limit[rows] = chdtri(freedom, FALSE_ALARM_RATE) if freedom else np.inf
    result.statistic[rows] = np.inf
    for step in range(MOST_STEPS):
        residuals = (measured - meters.read(states)) * weights
        statistic = np.square(residuals).sum(axis=1)
        gained = result.statistic[rows] - statistic
        result.statistic[rows[gained > 0]] = statistic[gained > 0]
        result.states[rows[gained > 0]] = states[gained > 0]
        # The first step may overshoot on a stiff branch, and the second then recovers.
        going = (gained > SETTLED) | (step < 2)
        if not going.any():
            break
        rows, states, measured = rows[going], states[going], measured[going]
        states[:, meters.estimated] += solver.solve(jacobian.T @ residuals[going].T).T
