"""Scoring a frame on the channels that it has."""

import numpy as np
from numpy.typing import NDArray

from nullwatch.detection.habits import TESTS, Habits
from nullwatch.telemetry import Floats

LASTING = len(TESTS)  # in place of a test's row: the weights for a shift that has lasted
CACHED = 2 * len(TESTS)  # solvers; gaps mostly stay put for many frames


class Gaps:
    """Takes out of a deviation all that any values in the gaps could explain."""

    def __init__(self, habits: Habits) -> None:
        self._basis = habits.basis
        self._weights = np.vstack([habits.weights, habits.lasting_weights]) + 1e-12
        self._solvers: dict[tuple[int, bytes], tuple[Floats, Floats]] = {}

    def without(self, gaps: NDArray[np.bool_], deviation: Floats, test: int) -> Floats:
        """The remainder of a least-squares fit of the gaps, in that test's weights."""
        if not gaps.any():
            return deviation
        if (key := (test, gaps.tobytes())) not in self._solvers:
            if len(self._solvers) >= CACHED:
                del self._solvers[next(iter(self._solvers))]
            directions = self._basis[gaps].astype(float)
            weighted = directions * self._weights[test]
            self._solvers[key] = np.linalg.solve(weighted @ directions.T, weighted), directions
        solver, directions = self._solvers[key]
        return np.asarray(deviation - solver @ deviation @ directions)
