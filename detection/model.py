"""The pseudo-null space of a window: PSCP, SVD, projection and a calibrated limit."""

import io
import json
from dataclasses import dataclass
from typing import Self

import numpy as np

from nullwatch.telemetry import Floats, NullwatchError

BLOCKS = 5  # contiguous, because an interleaved split leaks through autocorrelation
MARGIN = 1.3  # over the worst held-out frame: the future holds more surprises than one window
_ARRAYS = ("mean", "basis")


class RefitError(NullwatchError):
    """The window gave no sound model. The one in use stays."""


@dataclass(frozen=True, eq=False)
class Model:
    names: list[str]
    mean: Floats  # (channels,), of unit-length frames
    basis: Floats  # (channels, directions), each divided by its held-out spread
    limit: float
    rank: int
    frames: int
    reason: str
    window_start: int
    window_end: int

    def project(self, values: Floats) -> Floats:
        """The weighted projection of one frame, whose gaps take their likeliest values."""
        gaps = np.isnan(values)
        length = np.linalg.norm(values[~gaps]) / np.linalg.norm(self.mean[~gaps])
        seen = (values[~gaps] / length - self.mean[~gaps]) @ self.basis[~gaps]
        if gaps.any():
            seen -= np.linalg.lstsq(self.basis[gaps].T, seen)[0] @ self.basis[gaps]
        return np.asarray(seen)

    def to_bytes(self) -> bytes:
        facts = {key: value for key, value in vars(self).items() if key not in _ARRAYS}
        np.savez(buffer := io.BytesIO(), facts=json.dumps(facts), mean=self.mean, basis=self.basis)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, payload: bytes) -> Self:
        with np.load(io.BytesIO(payload)) as saved:
            return cls(**json.loads(str(saved["facts"])), **{key: saved[key] for key in _ARRAYS})


def fit(names: list[str], frames: Floats, times: list[int], reason: str) -> Model:
    live = np.isfinite(frames).mean(0) > 0.5
    frames = frames[:, live]
    frames = frames[np.isfinite(frames).all(1) & frames.any(1)]
    if len(frames) < len(times) / 2 or live.sum() < 2:
        raise RefitError("most frames of the window have gaps")
    unit = frames / np.linalg.norm(frames, axis=1, keepdims=True)
    held_out = np.vstack(
        [_held_out(unit, rows) for rows in np.array_split(range(len(unit)), BLOCKS)]
    )
    spread = np.maximum(np.sqrt(np.mean(held_out**2, 0)), 1e-12)
    return Model(
        names=[name for name, alive in zip(names, live, strict=True) if alive],
        mean=unit.mean(0),
        basis=_directions(unit) / spread,
        limit=MARGIN * float(np.linalg.norm(held_out / spread, axis=1).max()),
        rank=int(np.sum(spread > 2 * np.median(spread))),
        frames=len(unit),
        reason=reason,
        window_start=times[0],
        window_end=times[-1],
    )


def _directions(unit: Floats) -> Floats:
    centred = unit - unit.mean(0)
    return np.asarray(np.linalg.svd(centred.T @ centred, hermitian=True)[0], float)


def _held_out(unit: Floats, rows: np.ndarray) -> Floats:
    rest = np.delete(unit, rows, 0)
    return np.asarray((unit[rows] - rest.mean(0)) @ _directions(rest))
