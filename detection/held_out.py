"""A window's frames as a model that never saw them would see them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nullwatch.detection.habits import LATER
from nullwatch.detection.noise import BLOCKS, spread
from nullwatch.detection.trend import SETTLED, Trend
from nullwatch.telemetry import Floats

GAINS = 0.5 ** np.arange(6.0)  # that a direction's trend chooses from
LEAST_SPREAD = 0.05  # in noise; exact duplicates would otherwise get an infinite weight


def pseudo_null_basis(scaled: Floats) -> tuple[Floats, Floats]:
    """The mean direction, then the singular vectors of the PSCP frames, with their values.

    Each frame gets its length back after PSCP, so that noise stays the same size at any load.
    """
    length = np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), 1e-12)
    mean = (scaled / length).mean(axis=0)
    conserved = scaled - length * mean
    # A Householder reflection that swaps the mean direction with the first axis.
    normal = mean.copy()
    normal[0] += np.copysign(np.linalg.norm(mean) or 1.0, mean[0])
    normal /= np.linalg.norm(normal)

    def reflect(matrix: Floats) -> Floats:
        return np.asarray(matrix - np.outer(2 * normal, normal @ matrix))

    # The SVD by way of the Gram matrix: several times quicker for a tall window.
    gram = reflect(reflect(conserved.T @ conserved / len(scaled)).T)
    variances, vectors = np.linalg.eigh(gram[1:, 1:])
    basis = np.eye(len(mean))
    basis[1:, 1:] = vectors[:, ::-1]
    return reflect(basis), np.sqrt(np.abs(variances[::-1]))


def variance(deviations: Floats) -> Floats:
    return np.maximum(spread(deviations), LEAST_SPREAD) ** 2


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Each block, led in by the frames before it, in a basis learned from the other blocks."""

    bases: list[Floats]
    points: Floats  # (rows, m)
    ages: NDArray[np.int64]
    blocks: NDArray[np.int64]  # -1 for a lead-in

    @classmethod
    def of(cls, scaled: Floats, ages: NDArray[np.int64]) -> "HeldOut":
        bases, points, run_ages, blocks = [], [], [], []
        for block, rows in enumerate(np.array_split(np.arange(len(scaled)), BLOCKS)):
            rest = np.delete(scaled, rows, axis=0)
            led = np.arange(max(0, rows[0] - LATER - SETTLED), rows[-1] + 1)
            bases.append(pseudo_null_basis(rest)[0])
            points.append((scaled[led] - rest.mean(axis=0)) @ bases[-1])
            run_ages.append(np.minimum(ages[led], led - led[0]))
            blocks.append(np.where(led < rows[0], -1, block))
        return cls(bases, np.vstack(points), np.hstack(run_ages), np.hstack(blocks))

    def rows(self, history: int) -> NDArray[np.int64]:
        """The held-out rows that follow so many frames with no break."""
        return np.flatnonzero((self.blocks >= 0) & (self.ages >= history))

    def means(self, rows: NDArray[np.int64], span: int) -> Floats:
        return np.asarray((self._sums[rows + 1] - self._sums[rows + 1 - span]) / span)

    @cached_property
    def white(self) -> Floats:
        """Each direction's variance from one frame to the next."""
        rows = self.rows(1 if self.ages.any() else 0)
        return variance(self.points[rows] - self.points[rows - 1]) / 2

    @cached_property
    def gain(self) -> Floats:
        """For each direction, the gain whose trend best foretells the next frame."""
        rivals, loss = Trend(GAINS[:, None]), np.zeros((len(GAINS), self.points.shape[1]))
        for row, age in enumerate(self.ages.tolist()):
            before = self._follow(rivals, row)
            if age >= SETTLED:
                loss += np.abs(self.points[row] - before)
        return np.asarray(GAINS[loss.argmin(axis=0)])

    @cached_property
    def trend(self) -> Floats:
        """The trend just before each row."""
        trend = Trend(self.gain)
        return np.array([self._follow(trend, row) for row in range(len(self.points))])

    @cached_property
    def _sums(self) -> Floats:
        return np.cumsum(np.vstack([np.zeros_like(self.points[0]), self.points]), axis=0)

    def _follow(self, trend: Trend, row: int) -> Floats:
        if self.ages[row] == 0:
            trend.restart()
        before = trend.level
        trend.update(self.points[row])
        return before
