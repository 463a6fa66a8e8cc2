"""Habits: the pseudo-null space of a window, and the tests that watch it.

Shapes: m channels, as many directions, and one row for each of TESTS.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from nullwatch.detection.angles import unwound
from nullwatch.detection.trend import SETTLED
from nullwatch.telemetry import Floats


class Test(NamedTuple):
    """The mean of the last `span` frames: against the trend before them, or else the centre."""

    span: int
    step: bool
    # Noise is the same every day, but a storm moves the load further and faster than any window
    # shows. The longer a test looks, the more it allows the load: this many times what was seen.
    licence: float

    @property
    def history(self) -> int:
        """The unbroken frames that must come before: a keener test needs a steadier trend."""
        return self.span - 1 + self.step * max(SETTLED, 2 * self.span)


TESTS = (
    Test(1, step=True, licence=1),
    Test(4, step=True, licence=2),
    Test(16, step=True, licence=4),
    Test(1, step=False, licence=4),
    Test(8, step=False, licence=4),
)
QUICKEST, SLOWEST, LEVEL = 0, 2, 3  # rows of TESTS that serve elsewhere too
SPANS = np.array([test.span for test in TESTS])
HISTORIES = np.array([test.history for test in TESTS])
LONGEST = int(SPANS.max())
STEPS = np.array([test.step for test in TESTS])
LATER = 48  # frames: "some while later", for following a shift after its onset
WHITE_LENGTH = np.sqrt(0.5)  # the scatter of the length of white noise, in any dimension
FARTHEST = 1e9  # in noise; a wilder value would overflow single precision


@dataclass(frozen=True, eq=False)
class Habits:
    """How a site's frames usually lie, and how they usually move."""

    channels: tuple[str, ...]  # those that varied in the window
    turns: Floats  # (m,) a full turn, for a phase angle; else 0
    phases: Floats  # (angles,)
    rests: Floats  # (m,) frames for which an honest value might not change
    centre: Floats  # (m,)
    noise: Floats  # (m,)
    basis: NDArray[np.float32]  # (m, m); the first direction is the frame's length
    singular_values: Floats  # (m - 1,) of the PSCP frames, in noise, strongest first
    gain: Floats  # (m,) of each direction's trend
    weights: Floats  # (tests, m) 1 / held-out variance of each direction
    typical: Floats  # (tests,) median length of a weighted deviation
    scatter: Floats  # (tests,) how far that length strays, as a standard deviation
    pull_scatter: Floats  # (tests, m) the same, for the pull on each single channel
    lasting: Floats  # (m,) the share of a trend that is still there some while later
    lasting_weights: Floats  # (m,) 1 / variance about that

    @property
    def rank(self) -> int:
        """The number of directions in which the site moves by clearly more than its noise."""
        return 1 + int(np.sum(self.singular_values > 2))

    def scaled(self, values: Floats) -> Floats:
        centred = unwound(values, self.turns, self.phases) - self.centre
        return np.clip(centred / self.noise, -FARTHEST, FARTHEST)

    def to_directions(self, scaled: Floats) -> Floats:
        return (scaled.astype(np.float32) @ self.basis).astype(float)

    def to_channels(self, points: Floats) -> Floats:
        return (self.basis @ points.astype(np.float32).T).T.astype(float)

    def limits(self, chance: float) -> tuple[Floats, Floats]:
        """For each test, the limits on the whole frame and on each channel's pull.

        Together they are passed by an honest frame with about the given chance.
        """
        share = chance / (2 * len(TESTS))
        whole = self.typical - ndtri(share) * self.scatter
        return whole, -ndtri(share / (2 * len(self.channels))) * self.pull_scatter
