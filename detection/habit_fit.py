"""Learning habits: PSCP and SVD, with every weight and limit measured on held-out blocks."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from nullwatch.detection import angles
from nullwatch.detection.habits import LATER, TESTS, WHITE_LENGTH, Habits, Test
from nullwatch.detection.held_out import LEAST_SPREAD, HeldOut, pseudo_null_basis, variance
from nullwatch.detection.noise import (
    NOISE_ERROR,
    clipped_squares,
    filled,
    resolution,
    spread,
    unshared_noise,
)
from nullwatch.detection.repeats import longest_rests
from nullwatch.detection.trend import SETTLED
from nullwatch.telemetry import Channel, Floats

FEWEST_ROWS = 40  # that a test is calibrated on; with fewer it is switched off
SHOULDER = 0.9  # a quantile that shows a score's ordinary width
OUTGROWTH = 0.75  # the power by which a heavy tail's excess is carried on to the limit
COARSE = 0.25  # of a deadband or a count: the least scatter allowed for a channel that has one
MOST_LASTING = 0.9  # so that every trend fades toward the centre in the end
# A window shows thousands of steps but only a few slow swings, so its levels say less.
STEP_MARGIN, LEVEL_MARGIN = 1.1, 3.0


def fit_habits(
    channels: Sequence[Channel], measured: Floats, ages: NDArray[np.int64], tail: float
) -> tuple[Habits, Floats]:
    """The habits, and the frames with their gaps filled. The `tail` quantile sets the limits."""
    turns = angles.turns(channels, measured)
    phases = angles.phases(measured, turns)
    values = filled(angles.unwound(measured, turns, phases))
    noise = unshared_noise(values, ages)
    basis, singular_values = pseudo_null_basis(values / noise)
    held_out = HeldOut.of(values / noise, ages)

    coarse = resolution(measured) / noise
    least = np.maximum(coarse**2 @ basis**2 / 12, LEAST_SPREAD**2)
    calibrations = [_calibrate(test, held_out, least, tail) for test in TESTS]
    weights, typical, scatter, excess = map(np.array, zip(*calibrations, strict=True))
    own = weights @ (basis**2).T  # the variance of each channel's pull, if the weights are right
    lasting, lasting_weights = _lasting(held_out)
    habits = Habits(
        channels=tuple(channel.name for channel in channels),
        turns=turns,
        phases=phases,
        rests=longest_rests(measured),
        centre=values.mean(axis=0),
        noise=noise,
        basis=basis.astype(np.float32),
        singular_values=singular_values,
        gain=held_out.gain,
        weights=weights,
        typical=typical,
        scatter=scatter,
        pull_scatter=np.maximum(excess * np.sqrt(own), COARSE * coarse * own) + 1e-12,
        lasting=lasting,
        lasting_weights=lasting_weights,
    )
    return habits, values


def _calibrate(
    test: Test, held_out: HeldOut, least: Floats, tail: float
) -> tuple[Floats, float, float, Floats]:
    """One test's weights, the centre and scatter of its length, and each pull's excess scatter."""
    rows = held_out.rows(test.history)
    blocks = held_out.blocks[rows]
    if len(rows) < FEWEST_ROWS or blocks[0] == blocks[-1]:
        return np.zeros(len(least)), 0.0, 1.0, np.ones(len(least))
    deviations = held_out.means(rows, test.span)
    noise = held_out.white / test.span
    if test.step:
        deviations -= held_out.trend[rows + 1 - test.span]
        noise = noise + held_out.white * held_out.gain / (2 - held_out.gain)

    def weigh(seen: Floats) -> Floats:
        load = np.maximum(seen - NOISE_ERROR * noise, 0)
        weights = 1 / np.maximum(seen + (test.licence**2 - 1) * load, least)
        weights[0] *= test.step  # PSCP: the frame's length may be anything, but it may not jump
        return np.asarray(weights)

    squares = clipped_squares(deviations)
    total = squares.sum(axis=0)
    lengths, pulls = np.empty(len(rows)), np.empty_like(deviations)
    for block, start, count in zip(*np.unique(blocks, True, return_counts=True), strict=True):
        own, basis = slice(start, start + count), held_out.bases[block]
        weights = weigh((total - squares[own].sum(axis=0)) / (len(rows) - count))
        lengths[own] = np.sqrt(deviations[own] ** 2 @ weights)
        pulls[own] = deviations[own] @ (basis * weights).T / (np.sqrt(basis**2 @ weights) + 1e-12)

    margin = STEP_MARGIN if test.step else LEVEL_MARGIN
    typical = float(np.median(lengths))
    scatter = max(_scatter(lengths - typical, tail), WHITE_LENGTH)
    excess = np.maximum(spread(pulls), 1)
    some = (pulls / excess)[:: 1 + pulls.size // 50_000]
    heaviness = max(_scatter(np.r_[some, -some], tail), 1)
    return weigh(total / len(rows)), typical, margin * scatter, margin * heaviness * excess


def _scatter(scores: Floats, tail: float) -> float:
    """The standard deviation of a normal law that would be as wide, far out in the tail."""
    near, far = np.quantile(scores, [SHOULDER, tail]) / ndtri([SHOULDER, tail])
    # A tail that has outgrown the normal one by here goes on outgrowing it.
    return float(far * (far / near) ** OUTGROWTH) if far > near > 0 else float(far)


def _lasting(held_out: HeldOut) -> tuple[Floats, Floats]:
    """The share of each trend that is still there LATER frames on, and the weights about that."""
    rows = held_out.rows(LATER + SETTLED)
    if len(rows) < FEWEST_ROWS:
        return np.zeros_like(held_out.gain), 1 / variance(held_out.points)
    then, now = held_out.trend[rows - LATER], held_out.points[rows]
    share = np.clip((then * now).sum(axis=0) / ((then**2).sum(axis=0) + 1e-12), 0, MOST_LASTING)
    return share, 1 / variance(now - share * then)
