"""The published detector: PSCP, a hard cut at one rank, and Li's threshold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nullwatch.detection.explanations import SUSPECTS, moved
from nullwatch.detection.incremental import add_frame
from nullwatch.telemetry import Channel, Floats, Judgement, Verdict

# Honest scores gather about Li's threshold. A frame far above it must not refine the basis:
# a few such frames would turn it toward the attack, which then scores as honest.
REFINING_SCORE = 2.0


@dataclass(frozen=True, eq=False)
class Subspace:
    """The leading directions of a window. The pseudo-null space is all that is left."""

    channels: tuple[str, ...]
    mean: Floats  # (m,) of the unit-length frames
    vectors: Floats  # (m, rank)
    singular_values: Floats  # all of them
    threshold: float

    @property
    def rank(self) -> int:
        return int(self.vectors.shape[1])


def fit_subspace(channels: tuple[str, ...], values: Floats, rank: int | None) -> Subspace:
    """Learn from frames (frames, m) with no gaps."""
    unit = values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-300)
    centred = unit - unit.mean(axis=0)
    _, singular_values, directions = np.linalg.svd(centred, full_matrices=False)
    rank = min(rank or estimate_rank(singular_values, centred.shape), len(singular_values) - 1)
    vectors = directions[:rank].T
    lengths = np.linalg.norm(centred - centred @ vectors @ vectors.T, axis=1)
    return Subspace(channels, unit.mean(axis=0), vectors, singular_values, li_threshold(lengths))


def estimate_rank(singular_values: Floats, shape: tuple[int, ...]) -> int:
    """Gavish and Donoho's hard threshold for noise of unknown size."""
    aspect = min(shape) / max(shape)
    factor = np.polyval([0.56, -0.95, 1.82, 1.43], aspect)
    return max(1, int(np.sum(singular_values > factor * np.median(singular_values))))


def li_threshold(scores: Floats) -> float:
    """Li and Tam's iteration for the cut of minimum cross-entropy. It always finds two classes."""
    least = float(scores.min())
    shifted = scores - least
    threshold, last = float(shifted.mean()), -1.0
    while threshold != last and (above := shifted > threshold).any():
        low, high = float(shifted[~above].mean()), float(shifted[above].mean())
        if low == 0:
            break
        last, threshold = threshold, (high - low) / float(np.log(high / low))
    return max(threshold + least, 1e-300)


class SubspaceWatch:
    """Judges frames as the paper does. With `refine`, the basis follows the load between refits."""

    def __init__(
        self,
        subspace: Subspace,
        channels: Sequence[Channel],
        columns: NDArray[np.int64],
        refine: bool = False,
    ) -> None:
        self._subspace, self.columns, self._refine = subspace, columns, refine
        self._channels = [channels[column] for column in columns]
        self._vectors = subspace.vectors
        self._values = subspace.singular_values[: subspace.rank]

    def judge(self, values: Floats) -> Judgement:
        seen = np.flatnonzero(~np.isnan(values[self.columns]))
        frame, mean = values[self.columns][seen], self._subspace.mean[seen]
        whole = len(seen) == len(self.columns)
        share = 1.0 if whole else np.linalg.norm(mean) / np.linalg.norm(self._subspace.mean)
        length = max(float(np.linalg.norm(frame) / share), 1e-300)
        centred, vectors = frame / length - mean, self._vectors[seen]
        inside = centred @ vectors if whole else np.linalg.lstsq(vectors, centred)[0]
        outside = centred - vectors @ inside
        score = float(np.linalg.norm(outside)) / self._subspace.threshold
        if self._refine and whole and score < REFINING_SCORE:
            self._vectors, self._values = add_frame(self._vectors, self._values, centred)

        if score < 1:
            return Judgement(Verdict.OK, score)
        order = np.argsort(-np.abs(outside))[:SUSPECTS]
        suspects = [self._channels[seen[index]] for index in order]
        why = moved(suspects, outside[order] * length, alone=False)
        return Judgement(Verdict.SUSPICIOUS, score, tuple(each.name for each in suspects), why)
