"""Deciding that a shift is over, on short evidence."""

DOUBT_LIMIT = 8.0  # log-odds that the shift has gone; noise alone gets there once in e^8 tries


class Persistence:
    """Page's cumulative sum for "back to zero" against "still shifted".

    A long average would go on ringing after a shift ends; this takes one frame for a large
    shift, and a few for a faint one.
    """

    def __init__(self) -> None:
        self._doubt = 0.0

    @property
    def undoubted(self) -> bool:
        return self._doubt == 0

    def lasts(self, reading: float, size: float, weight: float = 1.0) -> bool:
        """Weigh one more reading, of noise 1, of a shift of this size."""
        self._doubt = min(max(self._doubt + weight * size * (size / 2 - reading), 0), DOUBT_LIMIT)
        return self._doubt < DOUBT_LIMIT
