"""Where each direction has lately been: the reference that a step is measured from."""

import numpy as np

from nullwatch.telemetry import Floats

SETTLED = 16  # frames after a restart until a trend is as good as it gets


class Trend:
    """An exponential average for each direction, with its own gain.

    It starts as a plain mean that counts the long-run centre as `prior` frames, so that a
    direction which hardly moves needs no time to settle, and one which roams forgets at once.
    """

    def __init__(self, gain: Floats, prior: Floats) -> None:
        self._gain, self._prior = gain, prior
        self.restart()

    def restart(self) -> None:
        self.level = np.zeros(np.broadcast_shapes(self._gain.shape, self._prior.shape))
        self.frames = 0

    def update(self, point: Floats) -> None:
        self.frames += 1
        gain = np.maximum(self._gain, 1 / (self.frames + self._prior))
        self.level = self.level + gain * (point - self.level)
