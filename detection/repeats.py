"""Noise never repeats itself: a value that rests too long, or frames that were seen before."""

import numpy as np
from numpy.typing import NDArray

from nullwatch.telemetry import Floats

SHORTEST_FREEZE = 10  # frames; a source that updates late repeats itself for fewer
REST_MARGIN = 5  # times the longest rest in the window: a calm night outlasts a busy day's rests
STEADY = 0.05  # a channel that once rested for this share of the window is steady by nature
FREEZE_CHANCE = 1e-12
REMEMBERED = 100_000  # frames whose fingerprints are kept
REPLAYED_FRAMES, REPLAYED_VALUES = 3, 64  # that must all match, so that chance is ruled out


def longest_rests(values: Floats) -> Floats:
    """For each channel, the frames for which an honest value might stay exactly the same."""
    steps = np.diff(values, axis=0)
    same = steps == 0
    rows = np.arange(1, len(steps) + 1)[:, None]
    longest = (rows - np.maximum.accumulate(np.where(same, 0, rows), axis=0)).max(axis=0)
    habit = (same.sum(axis=0) + 1) / (np.isfinite(steps).sum(axis=0) + 2)
    by_chance = np.log(FREEZE_CHANCE) / np.log(habit)
    rests = np.maximum(np.maximum(by_chance, REST_MARGIN * longest), SHORTEST_FREEZE)
    return np.where(longest > STEADY * len(values), np.inf, rests)


class Repeats:
    """Counts how long each value has rested, and how long the frames have retraced old ones."""

    def __init__(self, channels: int) -> None:
        self.rests: NDArray[np.int64] = np.zeros(channels, int)
        self.lag = 0  # frames since the one that this frame repeats
        self._last = np.full(channels, np.nan)
        self._seen: dict[int, tuple[int, int]] = {}  # fingerprint -> its place, its frame number
        self._older: dict[int, tuple[int, int]] = {}
        self._place = self._distance = self._frames = self._values = 0

    @property
    def replayed(self) -> bool:
        return self._frames >= REPLAYED_FRAMES and self._values >= REPLAYED_VALUES

    def update(self, values: Floats, number: int) -> None:
        present = ~np.isnan(values)
        changed = present & (values != self._last)
        # Zero is what a meter honestly rests at when its line is off.
        self.rests = (self.rests + present) * ~(changed | (values == 0))
        self._last = np.where(present, values, self._last)
        if changed.any():
            self._retrace(hash(self._last.tobytes()), number, int(changed.sum()))

    def _retrace(self, fingerprint: int, number: int, changed: int) -> None:
        self._place += 1
        earlier = self._seen.get(fingerprint) or self._older.get(fingerprint)
        distance = self._place - earlier[0] if earlier else 0
        # Coarse meters can revisit a frame by chance, but not its successors in order.
        if not earlier or (distance != self._distance and not self.replayed):
            self._frames = self._values = 0
        if earlier:
            self._frames, self._values = self._frames + 1, self._values + changed
            self.lag = number - earlier[1]
        self._distance = distance
        self._seen[fingerprint] = self._place, number
        if len(self._seen) >= REMEMBERED:
            self._older, self._seen = self._seen, {}
