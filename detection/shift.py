"""A step away from habit, followed until it is undone."""

import numpy as np
from numpy.typing import NDArray

from nullwatch.detection.gaps import LASTING, Gaps
from nullwatch.detection.habits import (
    LATER,
    LEVEL,
    LONGEST,
    QUICKEST,
    SLOWEST,
    SPANS,
    WHITE_LENGTH,
    Habits,
)
from nullwatch.detection.moves import UNUSUAL, Move, explain
from nullwatch.detection.persistence import Persistence
from nullwatch.detection.window import BRIEF
from nullwatch.telemetry import Floats

FAINTEST = 2.0  # in noise: a step that passed a test is no smaller than this
# With time, honest wandering could pass for a faint shift, so more is asked of it:
DOUBLING, MOST_ASKED = 300, 3.0  # twice as much after so many frames, up to this factor
EVIDENCE = 0.5  # frames share their wandering, so each says less than a fresh one would
TAME = 1.5  # on a site no wilder, a step is believed for a while even if the level is ordinary
FOLLOWING = 0.25  # the least gain with which the load's movement under a shift is followed
LULL = 8  # frames for which a young shift, whose direction is still rough, may fail to show
BARELY = 0.02  # a shift of which gaps leave less than this share is no longer being reported

Mask = NDArray[np.bool_]


class Shift:
    """Knowing a step's direction turns a test in m dimensions into a far keener one in one.

    It ends when the frames step back, or when their level is as it was before.
    """

    def __init__(
        self,
        habits: Habits,
        columns: NDArray[np.int64],
        before: Floats,
        steps: Floats,
        unknown: Mask,
        score: float,
    ) -> None:
        """`steps` are the frames of the test's span, less the trend `before` them.

        The `unknown` channels have no trend, having lately been gaps.
        """
        self._habits, self._columns, self._before = habits, columns, before
        self.span, self.score = len(steps), score
        self._gaps, self._unknown, self._last_gaps = Gaps(habits), unknown, unknown
        self._steps = [self._gaps.without(unknown, step, LASTING) for step in steps]
        self._last = self._steps[0]
        self._by_step, self._by_level = Persistence(), Persistence()
        wildness = habits.scatter[QUICKEST] / WHITE_LENGTH  # large where honest steps are common
        self._faintest = FAINTEST * wildness
        self._credit = DOUBLING * min(score / 2, 1) * min(TAME / wildness, 1) ** 4
        self._jitter = 1.0  # the variance of the readings, where a forger has added to it
        self._frames = self._absent = self._jittered = 0
        self.move: Move
        self._aim(afresh=True)

    @property
    def homeward(self) -> bool:
        """The step leads back to the centre from afar: the end of something, not its start."""
        step = self._gaps.without(self._unknown, self._shift, LEVEL)
        probe, size = _probe(step, self._habits.weights[LEVEL])
        return bool(-probe @ self._before > max(size / 2, 1))

    @property
    def over(self) -> bool:
        return self._absent >= (LULL if self._frames < 2 * LONGEST else BRIEF + 1)

    def shows(self, values: Floats) -> bool:
        """Is the shift there in this frame?"""
        habits = self._habits
        scaled = habits.scaled(values[self._columns])
        gaps = np.isnan(scaled) | self._unknown
        self._frames += 1
        step = habits.to_directions(np.where(gaps, 0, scaled)) - self._before
        step = self._gaps.without(gaps, step, LASTING)
        hidden = self._shift - self._gaps.without(gaps, self._shift, LASTING)
        # With time, the honest level is better guessed from the centre than from the old trend.
        faded = self._before * (1 - habits.lasting ** (self._frames / LATER))
        away = step + self._gaps.without(gaps, faded, LASTING)

        lasts = self._unreversed(step + hidden) & self._still_away(away, hidden)
        jitters = self._jitters(away, gaps)
        shows = lasts or jitters
        self._jittered += jitters
        self._last, self._last_gaps = away, gaps
        self._absent = 0 if shows else self._absent + 1
        self._credit *= self._absent <= 1
        if shows and self._frames <= LONGEST:
            self._steps.append(step + hidden)
            self._aim(afresh=jitters)
        return shows

    def _unreversed(self, deviation: Floats) -> bool:
        probe, size = self._step_probe
        change = float(probe @ deviation) - self._followed
        size = max(size, FAINTEST)
        lasts = self._by_step.lasts(size + change, size, EVIDENCE / self._jitter)
        self._jitter += (min(change**2, UNUSUAL**2 * self._jitter) - self._jitter) / LONGEST
        self._jitter = max(self._jitter, 1)
        if self._by_step.undoubted:
            self._followed += self._following * change
        return lasts

    def _still_away(self, deviation: Floats, hidden: Floats) -> bool:
        probe, size = self._level_probe
        seen = 1 - float(probe @ hidden) / size  # the share of the shift that the gaps leave
        least = self._faintest * min(1 + self._frames / DOUBLING, MOST_ASKED)
        if 2 * self._jittered > self._frames:  # jitter hides a step back, so the level decides
            least = max(least, size)
        elif size < 2 * least and self._frames < self._credit:  # the level cannot tell either way
            return seen > BARELY
        return seen > BARELY and self._by_level.lasts(
            float(probe @ deviation) / seen, max(size / 2, least), EVIDENCE * seen
        )

    def _jitters(self, deviation: Floats, gaps: Mask) -> bool:
        """A forger may change his aim from frame to frame, which no one direction can follow."""
        habits = self._habits
        usual = habits.typical[QUICKEST] + UNUSUAL * habits.scatter[QUICKEST]
        jump = self._gaps.without(gaps | self._last_gaps, deviation - self._last, QUICKEST)
        away, restless = (
            deviation**2 @ habits.lasting_weights,
            jump**2 @ habits.weights[QUICKEST] / 2,
        )
        return bool(min(away, restless) > usual**2)

    def _aim(self, afresh: bool) -> None:
        """Take the direction from all frames so far. A clean step is best known from its onset."""
        steps, habits = np.array(self._steps), self._habits
        test = int(np.abs(np.log(SPANS[: SLOWEST + 1] / len(steps))).argmin())
        move, self._shift = explain(habits, steps.mean(axis=0), test)
        if not (self._frames and self.move.wide):  # later frames add drift, or average jitter away
            self.move = move
        self._level_probe = _probe(self._shift, habits.lasting_weights)
        if afresh:
            probe, size = _probe(self._shift, weights := habits.weights[QUICKEST])
            if not move.alone:  # a mean of noisy frames is longer than the shift in it
                scatter = steps.var(axis=0, ddof=1) @ weights if len(steps) > 1 else len(weights)
                size -= scatter / len(steps) / size
            self._step_probe, self._followed = (probe, size), size
            gain = np.average(habits.gain, weights=np.abs(probe * self._shift) + 1e-12)
            self._following = max(float(gain), FOLLOWING)


def _probe(shift: Floats, weights: Floats) -> tuple[Floats, float]:
    """The filter that reads a shift out of a deviation with noise 1, and what it should read."""
    length = float(np.sqrt(shift**2 @ weights)) + 1e-12
    return shift * weights / length, length
