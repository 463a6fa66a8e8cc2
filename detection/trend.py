"""Where each direction has lately been: the reference that a step is measured from."""

import numpy as np

from nullwatch.telemetry import Floats

SETTLED = 16  # frames after a restart until a trend is good enough to measure a step from


class Trend:
    """An exponential average for each direction, with its own gain. It starts as a plain mean."""

    def __init__(self, gain: Floats) -> None:
        self._gain = gain
        self.restart()

    def restart(self) -> None:
        self.level = np.zeros(self._gain.shape)
        self.frames = 0

    def update(self, point: Floats) -> None:
        self.frames += 1
        self.level = self.level + np.maximum(self._gain, 1 / self.frames) * (point - self.level)
