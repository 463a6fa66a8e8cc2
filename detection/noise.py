"""Each channel's noise, and the gaps of a window. Arrays are (frames, channels)."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve
from scipy.ndimage import uniform_filter1d

from nullwatch.telemetry import Floats

OUTLIER = 4.0  # standard deviations at which a value is clipped when a spread is measured
BLOCKS = 5  # contiguous, because an interleaved split leaks through autocorrelation
FOUR_FIFTHS = 1.28  # standard deviations that hold that share of normal values
ROUNDING = 1e-12  # of a value: a change so small is arithmetic, not measurement
NOISE_ERROR = 1.5  # a variance up to this many times that of noise may be only noise
SLOW = 15  # frames over which a mean parts slow movement from quick
FILL_ROUNDS = 4  # each round cuts the error of the filled values about threefold


def spread(deviations: Floats) -> Floats:
    """The root mean square of each column, little moved by a tenth of wild values."""
    return np.asarray(np.sqrt(clipped_squares(deviations).mean(axis=0)))


def clipped_squares(deviations: Floats) -> Floats:
    squares = deviations**2
    some = squares[:: 1 + len(squares) // 256]
    rough = np.partition(some, place := len(some) * 4 // 5, axis=0)[place] / FOUR_FIFTHS**2
    return np.minimum(squares, np.where(rough > 0, OUTLIER**2 * rough, np.inf), out=squares)


def resolution(values: Floats) -> Floats:
    """The least that each channel changes by, if it often rests: a deadband, or one count."""
    steps = np.abs(np.diff(values, axis=0))
    still = steps <= ROUNDING * np.abs(values[1:])
    sizes = np.zeros(values.shape[1])
    for column in np.flatnonzero(still.any(axis=0)):
        moves = steps[~still[:, column] & ~np.isnan(steps[:, column]), column]
        # Where moves are rare, one stray value must not pass for the smallest of them.
        share = still[:, column].mean() ** 4 / 2
        sizes[column] = np.quantile(moves, share) if len(moves) else 0
    return sizes


def unshared_noise(values: Floats, ages: NDArray[np.int64]) -> Floats:
    """The part of each channel's frame-to-frame change that no other channel shares."""
    steps = np.diff(values, axis=0)
    steps = steps[ages[1:] > 0] if ages.any() else steps
    size = _step_size(steps, values)
    unshared = 1 / np.diag(precision(np.clip(steps / size, -OUTLIER, OUTLIER)))
    return np.asarray(np.maximum(size * np.sqrt(unshared / 2), resolution(values) / 2))


def precision(centred: Floats) -> Floats:
    """The inverse covariance of columns that change by about 1 a frame."""
    frames, channels = centred.shape
    return _inverse(centred.T @ centred / frames, 0.003 + 0.1 * channels / frames)


def filled(values: Floats) -> Floats:
    """Draw each gap from what the other channels say of it.

    Drawn, not set to its likeliest value, so that a gappy channel does not look noiseless. The
    quick part is drawn again by itself, so that a slow doubt does not look like noise either.
    """
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    rows = np.arange(len(values))
    guess = values.copy()
    for column in np.flatnonzero(gaps.any(axis=0)):
        known = ~gaps[:, column]
        guess[:, column] = np.interp(rows, rows[known], values[known, column])
    size = _step_size(np.diff(guess, axis=0), guess)
    guess = _drawn(guess / size, gaps)
    slow = uniform_filter1d(guess, SLOW, axis=0)
    return np.asarray(np.where(gaps, (slow + _drawn(guess - slow, gaps)) * size, values))


def _drawn(guess: Floats, gaps: NDArray[np.bool_]) -> Floats:
    """Stochastic EM, seeded: draw the gaps from the covariance, measure that anew, and repeat.

    Each block is drawn from the covariance of the others, or its errors would confirm themselves.
    """
    rng, centre = np.random.default_rng(0), guess.mean(axis=0)
    centred = guess - centre
    gram = centred.T @ centred
    blocks = zip(np.array_split(centred, BLOCKS), np.array_split(gaps, BLOCKS), strict=True)
    gappy = [(block, _alike(lost)) for block, lost in blocks if lost.any()]
    for block, groups in gappy * FILL_ROUNDS:
        gram -= block.T @ block
        frames = len(centred) - len(block)
        # The ridge adds to each draw's noise, so it is kept tiny unless frames are scarce.
        inverse = _inverse(gram / frames, 1e-6 + 0.1 * min(len(gram) / frames, 2) ** 4)
        pull = block @ inverse
        for rows, lost in groups:
            root = np.linalg.inv(np.linalg.cholesky(inverse[np.ix_(lost, lost)]))
            white = pull[np.ix_(rows, lost)] @ root.T
            block[np.ix_(rows, lost)] -= (white + rng.standard_normal(white.shape)) @ root
        gram += block.T @ block
    return np.asarray(centred + centre)


def _alike(gaps: NDArray[np.bool_]) -> list[tuple[NDArray[np.int64], NDArray[np.int64]]]:
    """The rows and the columns of each pattern of gaps."""
    rows: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(gaps.any(axis=1)).tolist():
        rows.setdefault(gaps[row].tobytes(), []).append(row)
    return [(np.array(same), np.flatnonzero(gaps[same[0]])) for same in rows.values()]


def _inverse(covariance: Floats, ridge: float) -> Floats:
    """The ridge keeps it finite for duplicate channels, and for more channels than frames."""
    identity = np.eye(len(covariance))
    return np.asarray(cho_solve(cho_factor(covariance + ridge * identity), identity))


def _step_size(steps: Floats, values: Floats) -> Floats:
    return np.asarray(np.maximum(spread(steps), 1e-4 * values.std(axis=0) + 1e-12))
