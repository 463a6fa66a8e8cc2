"""Deciding that a shift is over, on short evidence."""

from dataclasses import dataclass

DOUBT_LIMIT = 8.0  # log-odds that the shift has gone; noise alone gets there once in e^8 tries
MEMORY = 16  # frames over which the size of a shift is averaged


@dataclass
class Persistence:
    """Page's cumulative sum for "back to zero" against "still shifted". Sizes are in noise.

    A long average would go on ringing after a shift ends; this takes one frame for a large
    shift, and a few for a faint one.
    """

    size: float
    frames: int = 1
    _doubt: float = 0.0

    def lasts(self, shift: float, least: float, weight: float = 1.0) -> bool:
        """Weigh one more frame. A shift is taken to be no smaller than `least`."""
        size = max(self.size, least)
        self._doubt = min(max(0.0, self._doubt + weight * size * (size / 2 - shift)), DOUBT_LIMIT)
        self.frames += 1
        if shift > size / 2:
            self.size += weight * (shift - self.size) / min(self.frames, MEMORY)
        return self._doubt < DOUBT_LIMIT
