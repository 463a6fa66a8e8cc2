"""How real meters depart from the exact value."""

import numpy as np

from nullwatch.emulator.meters import Meters
from nullwatch.emulator.scenario import Scenario
from nullwatch.telemetry import Floats

HEADROOM = 2  # full scale over the base case's reading: a line must carry its neighbour's load too


class Sensors:
    """Gain error, noise, rounding and deadband, in the order in which a signal meets them."""

    def __init__(self, scenario: Scenario, meters: Meters, rng: np.random.Generator) -> None:
        # With a stream each, turning one flaw on leaves the others as they were.
        for_gain, for_spread = rng.spawn(2)
        self._rng, count = rng, len(meters.channels)
        usual = np.abs(meters.read(meters.grid.state[None])[0])
        full_scale = HEADROOM * np.maximum(usual, meters.bases)
        spread = scenario.noise_spread ** for_spread.uniform(-1, 1, count)

        # All but the gain are in each channel's unit.
        self._gain = 1 + scenario.calibration * for_gain.standard_normal(count)
        self.noise: Floats = scenario.noise * meters.bases * spread
        self._step = 2 * full_scale / 2**scenario.bits if scenario.bits else np.zeros(count)
        self._band = scenario.deadband * meters.bases
        self._held = np.full(count, np.inf)  # so that the first frame is always reported

        # What an estimator weighs by. Rounding and holding leave errors that are about uniform.
        flaws = (scenario.calibration * usual) ** 2 + self._step**2 / 12 + self._band**2 / 3
        self.deviation: Floats = np.sqrt(self.noise**2 + flaws)

    def measure(self, exact: Floats) -> Floats:
        """What the meters report for the next frames."""
        values = exact * self._gain + self.noise * self._rng.standard_normal(exact.shape)
        if self._step.any():
            values = np.rint(values / self._step) * self._step
        if self._band.any():
            for frame in values:
                np.copyto(self._held, frame, where=np.abs(frame - self._held) > self._band)
                frame[:] = self._held
        return values
