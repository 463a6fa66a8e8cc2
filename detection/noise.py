"""Each channel's noise, and the gaps of a window. Arrays are (frames, channels)."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from nullwatch.telemetry import Floats

OUTLIER = 4.0  # standard deviations at which a value is clipped when a spread is measured
FILL_ROUNDS = 6  # each round cuts the error of the filled values about threefold


def spread(deviations: Floats) -> Floats:
    """The root mean square of each column, little moved by a tenth of wild values."""
    size = np.abs(deviations)
    rough = np.quantile(size[:: 1 + len(size) // 512], 0.8, axis=0) / 1.28
    clipped = np.minimum(size, np.where(rough > 0, OUTLIER * rough, np.inf))
    return np.asarray(np.sqrt(np.mean(clipped**2, axis=0)))


def resolution(values: Floats) -> Floats:
    """The least that each channel changes by, if it often rests: a deadband, or one count."""
    steps = np.abs(np.diff(values, axis=0))
    least = np.where(steps > 0, steps, np.inf).min(axis=0)
    return np.where((steps == 0).any(axis=0) & np.isfinite(least), least, 0.0)


def unshared_noise(values: Floats, ages: NDArray[np.int64]) -> Floats:
    """The part of each channel's frame-to-frame change that no other channel shares."""
    steps = np.diff(values, axis=0)
    steps = steps[ages[1:] > 0] if ages.any() else steps
    size = _step_size(steps, values)
    unshared = 1 / np.diag(precision(np.clip(steps / size, -OUTLIER, OUTLIER)))
    return np.asarray(np.maximum(size * np.sqrt(unshared / 2), resolution(values) / 2))


def precision(centred: Floats) -> Floats:
    """The inverse covariance of columns that change by about 1 a frame.

    The ridge keeps it finite for duplicate channels, and for more channels than frames.
    """
    frames, channels = centred.shape
    ridge = 0.003 + 0.1 * channels / frames
    covariance = centred.T @ centred / frames + ridge * np.eye(channels)
    return np.asarray(cho_solve(cho_factor(covariance), np.eye(channels)))


def filled(values: Floats) -> Floats:
    """Draw each gap from what the other channels say of it (stochastic EM, seeded).

    Drawn, not set to its likeliest value, so that a gappy channel does not look noiseless.
    """
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    rows = np.arange(len(values))
    guess = values.copy()
    for column in np.flatnonzero(gaps.any(axis=0)):
        known = ~gaps[:, column]
        guess[:, column] = np.interp(rows, rows[known], values[known, column])
    centre, size = guess.mean(axis=0), _step_size(np.diff(guess, axis=0), guess)
    scaled = (guess - centre) / size

    alike: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(gaps.any(axis=1)):
        alike.setdefault(gaps[row].tobytes(), []).append(int(row))
    rng = np.random.default_rng(0)
    for _ in range(FILL_ROUNDS):
        inverse = precision(scaled)
        pull = scaled @ inverse
        for group in alike.values():
            lost = np.flatnonzero(gaps[group[0]])
            root = np.linalg.cholesky(inverse[np.ix_(lost, lost)])
            white = solve_triangular(root, pull[np.ix_(group, lost)].T, lower=True)
            white += rng.standard_normal(white.shape)
            scaled[np.ix_(group, lost)] -= solve_triangular(root.T, white).T
    return np.where(gaps, scaled * size + centre, values)


def _step_size(steps: Floats, values: Floats) -> Floats:
    return np.maximum(spread(steps), 1e-4 * values.std(axis=0) + 1e-12)
