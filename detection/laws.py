"""Laws: a few channels that add up to nothing, whatever the grid does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from nullwatch.detection.noise import NOISE_ERROR, resolution, spread
from nullwatch.telemetry import Floats

SPANS = (8, 16, 32, 64)  # frames over which a remainder is averaged
ACCUSATION = 1e-3  # a false accusation must be this much rarer than a false suspicion
LICENCE = 3.0  # a remainder that is not all noise follows some load, which one window understates
CONVINCING = 120.0  # the range of a term, in remainders, beyond which a coincidence is unlikely
MOST_DOUBT = 3.0  # in noise
GAIN_ERROR = 0.02  # by which calibration and losses may bend a term's weight
LOSS_SWING = 0.5  # by which losses, or whatever else keeps a remainder off zero, may change


@dataclass(frozen=True)
class Law:
    """Σ weight × value − offset stays near zero. Its reference is measured once, and kept."""

    channels: tuple[str, ...]
    signs: tuple[float, ...]
    weights: tuple[float, ...]  # the signs, trimmed for calibration and losses
    offset: float
    imbalance: float  # the mean of the untrimmed sum
    noise: float  # of the remainder in one frame
    spreads: tuple[float, ...]  # of its mean, over each of SPANS
    # The range of each term over which the law was seen to hold; widening it makes no new law.
    lows: tuple[float, ...] = field(compare=False)
    highs: tuple[float, ...] = field(compare=False)
    pace: float  # the usual change in a frame of its liveliest term
    licence: float  # how many times further than seen the remainder's slow part may go
    declared: bool = False

    @property
    def terms(self) -> tuple[tuple[str, float], ...]:
        return tuple(zip(self.channels, self.signs, strict=True))

    def __str__(self) -> str:
        terms = " ".join(f"{'+' if sign > 0 else '-'} {name}" for name, sign in self.terms)
        return f"{terms.removeprefix('+ ')} = 0"

    def tolerances(self, chance: float) -> Floats:
        """For each of SPANS, the mean remainder that an honest law passes with this chance."""
        deviations = -ndtri(ACCUSATION * chance / (2 * len(SPANS)))
        seen = np.square(self.spreads)
        slow = np.maximum(seen - NOISE_ERROR * self.noise**2 / np.array(SPANS), 0)
        spreads = np.sqrt(seen + (self.licence**2 - 1) * slow)
        return np.asarray(deviations * spreads + LOSS_SWING * abs(self.imbalance) + self._doubt)

    @property
    def _doubt(self) -> float:
        """Terms that were seen to move little may agree by chance, and part by a little noise."""
        if self.declared or len(self.channels) == 1:
            return 0.0
        movement = float(np.subtract(self.highs, self.lows).max()) / self.spreads[1]
        return self.noise * min((CONVINCING / movement) ** 2, MOST_DOUBT)

    def usual_move(self, frames: int | NDArray[np.int64]) -> Floats:
        """The most that a term ordinarily moves in so many frames."""
        return np.asarray(2 * self.pace * np.sqrt(frames))

    def slack(self, terms: Floats) -> float:
        """The further tolerance where the terms lie outside the range that was seen."""
        middle, reach = np.add(self.highs, self.lows) / 2, np.subtract(self.highs, self.lows) / 2
        away = np.abs(terms - middle)
        # An honest flow shows on several terms; a false value must not widen its own tolerance.
        beyond = float(np.clip((away - reach).max(), 0, away.sum() - away.max()))
        usual = max(float(np.abs(middle).max()), self.noise)
        losses = abs(self.imbalance) * ((1 + beyond / usual) ** 2 - 1)  # they go with the square
        return GAIN_ERROR * beyond + losses

    def widened(self, terms: Floats) -> "Law":
        """The law with its range extended over these frames, if it held closely on them."""
        terms = terms[np.isfinite(terms).all(axis=1)]
        if len(terms) < SPANS[-1]:
            return self
        drift = np.abs(moving_mean(terms @ self.weights - self.offset, SPANS[-1])).max()
        if drift > 4 * self.spreads[-1]:
            return self
        lows, highs = np.minimum(self.lows, terms.min(0)), np.maximum(self.highs, terms.max(0))
        return replace(self, lows=tuple(lows.tolist()), highs=tuple(highs.tolist()))


def measure_law(signs: Mapping[str, float], terms: Floats, declared: bool = False) -> Law:
    """Take a law's reference from frames (frames, terms) with no gaps."""
    given = np.array(list(signs.values()))
    weights = given - _trim(terms * given) * given
    offset = float(np.mean(terms @ weights))
    remainder = terms @ weights - offset
    least = coarseness(terms)
    noise = max(float(spread(remainder)), least)
    # The offset is itself only a mean of these frames.
    white = [noise * np.sqrt(1 / span + 1 / len(terms)) for span in SPANS]
    seen = [max(float(spread(moving_mean(remainder, span))), least) for span in SPANS]
    return Law(
        channels=tuple(signs),
        signs=tuple(given.tolist()),
        weights=tuple(weights.tolist()),
        offset=offset,
        imbalance=float(np.mean(terms @ given)),
        noise=noise,
        spreads=tuple(np.maximum(white, seen).tolist()),
        lows=tuple(terms.min(axis=0).tolist()),
        highs=tuple(terms.max(axis=0).tolist()),
        pace=float(spread(np.diff(terms * given, axis=0)).max()),
        licence=1.0 if seen[-1] <= least else LICENCE,
        declared=declared,
    )


def coarseness(terms: Floats) -> float:
    """The error that rounding and deadbands may leave in a sum, however long it is averaged."""
    single_precision = 1e-7 * float(np.abs(terms).max()) + 1e-12
    return max(float(np.linalg.norm(resolution(terms)) / np.sqrt(12)), single_precision)


def weight_matrix(laws: Sequence[Law], columns: Mapping[str, int]) -> Floats:
    """(laws, channels): each law's signs."""
    matrix = np.zeros((len(laws), len(columns)))
    for row, law in zip(matrix, laws, strict=True):
        row[[columns[name] for name in law.channels]] = law.signs
    return matrix


def moving_mean(values: Floats, span: int) -> Floats:
    sums = np.cumsum(np.concatenate([np.zeros_like(values[:1]), values]), axis=0)
    return np.asarray((sums[span:] - sums[:-span]) / span)


def _trim(signed: Floats) -> Floats:
    """Each term's gain error, by ridge regression on means in which the noise has died down."""
    span = SPANS[1]
    means = moving_mean(signed - signed.mean(axis=0), span)[::span]
    remainder = means.sum(axis=1)
    ridge = (remainder.var() / GAIN_ERROR**2 + 1e-12) * span
    gram = means.T @ means + ridge * np.eye(signed.shape[1])
    return np.asarray(np.linalg.lstsq(gram, means.T @ remainder)[0])
