"""How real meters depart from the exact value."""

import numpy as np

from nullwatch.telemetry import Floats


class Sensors:
    """Independent Gaussian noise, of the same size in p.u. on every channel."""

    def __init__(self, noise: float, bases: Floats, rng: np.random.Generator) -> None:
        self.deviation: Floats = noise * bases  # in each channel's unit
        self._rng = rng

    def measure(self, exact: Floats) -> Floats:
        """What the meters report for the next frames."""
        return exact + self.deviation * self._rng.standard_normal(exact.shape)
