"""Learning habits: PSCP and SVD, with every weight and limit measured on held-out blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from nullwatch.detection import angles
from nullwatch.detection.habits import LATER, TESTS, Habits, Test
from nullwatch.detection.noise import BLOCKS, filled, resolution, spread, unshared_noise
from nullwatch.detection.repeats import longest_rests
from nullwatch.detection.trend import SETTLED, Trend
from nullwatch.telemetry import Channel, Floats

GAINS = 0.5 ** np.arange(6.0)  # that a direction's trend chooses from
FEWEST_ROWS = 40  # that a test is calibrated on; with fewer it is switched off
LEAST_SPREAD = 0.05  # in noise; exact duplicates would otherwise get an infinite weight
SHOULDER = 0.9  # a quantile that shows a score's ordinary width
COARSE = 0.25  # of a deadband or a count: the least scatter allowed for a channel that has one
# A window shows thousands of steps but only a few slow swings, so its levels say less.
STEP_MARGIN, LEVEL_MARGIN = 1.1, 2.0


@dataclass(frozen=True, eq=False)
class _HeldOut:
    """Each block, led in by the frames before it, in a basis learned from the other blocks."""

    bases: list[Floats]
    points: Floats  # (rows, m)
    ages: NDArray[np.int64]
    blocks: NDArray[np.int64]  # -1 for a lead-in

    def rows(self, history: int) -> NDArray[np.int64]:
        return np.flatnonzero((self.blocks >= 0) & (self.ages >= history))


def fit_habits(
    channels: Sequence[Channel], measured: Floats, ages: NDArray[np.int64], tail: float
) -> tuple[Habits, Floats]:
    """The habits, and the frames with their gaps filled. The `tail` quantile sets the limits."""
    turns = angles.turns(channels, measured)
    phases = angles.phases(measured, turns)
    values = filled(angles.unwound(measured, turns, phases))
    noise = unshared_noise(values, ages)
    scaled = values / noise
    basis, singular_values = pseudo_null_basis(scaled)
    held_out = _hold_out(scaled, ages)
    coarse = resolution(measured) / noise
    gain, prior, trend = _trends(held_out)
    weights, typical, scatter, pull_scatter = (
        np.array(column)
        for column in zip(
            *(_calibrate(test, held_out, trend, coarse, tail) for test in TESTS), strict=True
        )
    )
    modelled = np.sqrt(weights @ (basis**2).T)
    lasting, lasting_weights = _lasting(held_out, trend)
    habits = Habits(
        channels=tuple(channel.name for channel in channels),
        turns=turns,
        phases=phases,
        rests=longest_rests(measured),
        centre=values.mean(axis=0),
        noise=noise,
        basis=basis.astype(np.float32),
        singular_values=singular_values,
        gain=gain,
        prior=prior,
        weights=weights,
        typical=typical,
        scatter=scatter,
        pull_scatter=np.maximum(pull_scatter * modelled, modelled**2 * coarse * COARSE) + 1e-12,
        lasting=lasting,
        lasting_weights=lasting_weights,
    )
    return habits, values


def pseudo_null_basis(scaled: Floats) -> tuple[Floats, Floats]:
    """The mean direction, then the singular vectors of the PSCP frames, with their values.

    Each frame gets its length back after PSCP, so that noise stays the same size at any load.
    """
    length = np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), 1e-12)
    mean = (scaled / length).mean(axis=0)
    conserved = scaled - length * mean
    axes = np.linalg.qr(mean[:, None], mode="complete")[0]
    across = axes[:, 1:]
    # The SVD by way of the Gram matrix: several times quicker for a tall window.
    variances, vectors = np.linalg.eigh(across.T @ (conserved.T @ conserved) @ across / len(scaled))
    return np.c_[axes[:, 0], across @ vectors[:, ::-1]], np.sqrt(np.abs(variances[::-1]))


def _hold_out(scaled: Floats, ages: NDArray[np.int64]) -> _HeldOut:
    bases, points, run_ages, blocks = [], [], [], []
    for block, rows in enumerate(np.array_split(np.arange(len(scaled)), BLOCKS)):
        rest = np.delete(scaled, rows, axis=0)
        led = np.arange(max(0, rows[0] - LATER - SETTLED), rows[-1] + 1)
        bases.append(pseudo_null_basis(rest)[0])
        points.append((scaled[led] - rest.mean(axis=0)) @ bases[-1])
        run_ages.append(np.minimum(ages[led], led - led[0]))
        blocks.append(np.where(led < rows[0], -1, block))
    return _HeldOut(bases, np.vstack(points), np.hstack(run_ages), np.hstack(blocks))


def _trends(held_out: _HeldOut) -> tuple[Floats, Floats, Floats]:
    """Each direction's gain and prior, and its trend just before each row."""
    points, rows = held_out.points, held_out.rows(1)
    white = _variance(points[rows] - points[rows - 1]) / 2
    prior = white / np.maximum(_variance(points) - white, white * GAINS[-1])

    def follow(trend: Trend, row: int) -> Floats:
        if held_out.ages[row] == 0:
            trend.restart()
        before = trend.level
        trend.update(points[row])
        return before

    rivals, loss = Trend(GAINS[:, None], prior), np.zeros((len(GAINS), len(prior)))
    for row, age in enumerate(held_out.ages):
        miss = points[row] - follow(rivals, row)
        loss += np.abs(miss) * (age >= SETTLED)
    chosen = Trend(gain := GAINS[loss.argmin(axis=0)], prior)
    return gain, prior, np.array([follow(chosen, row) for row in range(len(points))])


def _calibrate(
    test: Test, held_out: _HeldOut, trend: Floats, coarse: Floats, tail: float
) -> tuple[Floats, float, float, Floats]:
    """One test's weights, the centre and scatter of its length, and each pull's excess scatter."""
    channels = trend.shape[1]
    rows = held_out.rows(test.span - 1 + SETTLED * test.step)
    blocks = held_out.blocks[rows]
    if len(rows) < FEWEST_ROWS or blocks[0] == blocks[-1]:
        return np.zeros(channels), 0.0, 1.0, np.ones(channels)
    sums = np.cumsum(np.vstack([np.zeros(channels), held_out.points]), axis=0)
    deviations = (sums[rows + 1] - sums[rows + 1 - test.span]) / test.span
    if test.step:
        deviations -= trend[rows + 1 - test.span]

    watched = np.ones(channels)
    watched[0] = test.step  # PSCP: the frame's length may be anything, but it may not jump
    least = np.mean([coarse**2 @ basis**2 for basis in held_out.bases], axis=0) / 12
    variance = np.maximum(_variance(deviations), least)
    lengths, pulls = np.empty(len(rows)), np.empty_like(deviations)
    for block in np.unique(blocks):
        own, basis = blocks == block, held_out.bases[block]
        weights = watched / np.maximum(_variance(deviations[~own]), least)
        lengths[own] = np.sqrt(deviations[own] ** 2 @ weights)
        modelled = np.sqrt(basis**2 @ weights) + 1e-12
        pulls[own] = (deviations[own] * weights) @ basis.T / modelled

    margin = STEP_MARGIN if test.step else LEVEL_MARGIN
    typical = float(np.median(lengths))
    scatter = max(_scatter(lengths - typical, tail), np.sqrt(0.5))  # the least: white noise's
    excess = np.maximum(spread(pulls), 1)
    heaviness = max(_scatter(pulls / excess, tail), _scatter(-pulls / excess, tail), 1)
    return watched / variance, typical, margin * scatter, margin * heaviness * excess


def _scatter(scores: Floats, tail: float) -> float:
    """The standard deviation of a normal law that would be as wide, far out in the tail."""
    near, far = np.quantile(scores, [SHOULDER, tail]) / ndtri([SHOULDER, tail])
    # A tail that has outgrown the normal one by here goes on outgrowing it.
    return float(far * np.sqrt(far / near)) if far > near > 0 else float(far)


def _lasting(held_out: _HeldOut, trend: Floats) -> tuple[Floats, Floats]:
    rows = held_out.rows(LATER + SETTLED)
    if len(rows) < FEWEST_ROWS:
        return np.zeros(trend.shape[1]), 1 / _variance(held_out.points)
    then, now = trend[rows - LATER], held_out.points[rows]
    share = np.clip((then * now).sum(axis=0) / ((then**2).sum(axis=0) + 1e-12), 0, 0.9)
    return share, 1 / _variance(now - share * then)


def _variance(deviations: Floats) -> Floats:
    return np.maximum(spread(deviations), LEAST_SPREAD) ** 2
