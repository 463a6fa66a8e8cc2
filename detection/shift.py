"""A departure from habit: which channels are behind it, and whether it is still there."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nullwatch.detection.explanations import SUSPECTS
from nullwatch.detection.gaps import LASTING, Gaps
from nullwatch.detection.habits import LATER, LEVEL, LONGEST, QUICKEST, SLOWEST, SPANS, Habits
from nullwatch.detection.persistence import Persistence
from nullwatch.detection.window import BRIEF
from nullwatch.telemetry import Floats

HOMEWARD = 0.5
UNUSUAL, WIDE = 2.5, 6.0  # standard deviations
BARELY = 0.02
DOUBLING, MOST_ASKED = 150, 3.0
LULL = 8  # frames without the shift before it is over
FAINTEST = 2.0  # in noise: a step that passed a test is no smaller than this


@dataclass(frozen=True, eq=False)
class Move:
    """A departure from habit, told by channel."""

    channels: tuple[str, ...]  # likeliest first
    amounts: Floats  # in each channel's own unit
    alone: bool  # the first channel explains it all
    wide: bool  # even without the first channel, it is beyond doubt


class Shift:
    """A step that passed a test, followed along its own direction until it is undone.

    Knowing the direction turns a test in m dimensions into a far keener one in a single one.
    """

    def __init__(
        self,
        habits: Habits,
        columns: NDArray[np.int64],
        before: Floats,
        steps: Floats,
        unknown: NDArray[np.bool_],
    ) -> None:
        """`steps` are the frames of the test's span, less the trend `before` them.

        The `unknown` channels have no trend, having lately been gaps.
        """
        self._habits, self._columns, self._before = habits, columns, before
        self.span = len(steps)
        self._gaps, self._unknown, self._last_gaps = Gaps(habits), unknown, unknown
        self._steps = [self._gaps.without(unknown, step, LASTING) for step in steps]
        self._last = self._steps[0]
        self._persistence = Persistence(0.0)
        self._faintest = FAINTEST * max(1.0, habits.scatter[QUICKEST])
        self._frames = self._absent = 0
        self._aim()

    @property
    def homeward(self) -> bool:
        """The step leads back to the centre: the end of something, and not its start."""
        step = np.mean(self._steps, axis=0)
        step = self._gaps.without(self._unknown, step, LEVEL)
        pull = step * self._habits.weights[LEVEL]
        return bool(pull @ (self._before + step) < HOMEWARD * pull @ step)

    @property
    def size(self) -> float:
        return max(self._persistence.size, self._faintest)

    @property
    def over(self) -> bool:
        return self._absent >= (LULL if self._frames < 2 * LONGEST else 1)

    @property
    def blip(self) -> bool:
        """It was so short that the trend from before it still serves."""
        return self.span == 1 and self._frames - self._absent <= BRIEF

    def shows(self, values: Floats) -> bool:
        """Is the shift there in this frame?"""
        habits = self._habits
        scaled = habits.scaled(values[self._columns])
        gaps = np.isnan(scaled) | self._unknown
        self._frames += 1
        honest = self._before * habits.lasting ** (self._frames / LATER)
        deviation = habits.to_directions(np.where(gaps, 0, scaled)) - honest
        weights = habits.lasting_weights
        deviation = self._gaps.without(gaps, deviation, LASTING)
        hidden = self._unit - self._gaps.without(gaps, self._unit, LASTING)
        seen = 1 - float(self._probe @ hidden)  # the share of the shift that the gaps leave
        # With time, honest wandering could pass for a faint shift, so more is asked of it.
        least = self._faintest * min(1 + self._frames / DOUBLING, MOST_ASKED)
        shows = seen > BARELY and self._persistence.lasts(
            float(self._probe @ deviation) / seen, least, seen
        )
        # A forger may change his aim from frame to frame, which no one direction can follow.
        usual = habits.typical + UNUSUAL * habits.scatter
        if not shows and np.sqrt(deviation**2 @ weights) > usual[LEVEL]:
            jump = self._gaps.without(gaps | self._last_gaps, deviation - self._last, QUICKEST)
            shows = np.sqrt(jump**2 @ habits.weights[QUICKEST] / 2) > usual[QUICKEST]
        self._last, self._last_gaps = deviation, gaps
        self._absent = 0 if shows else self._absent + 1
        if self._frames <= LONGEST:
            self._steps.append(deviation + self.size * hidden)
            self._aim()
        return bool(shows)

    def _aim(self) -> None:
        steps, weights = np.array(self._steps), self._habits.lasting_weights
        mean = steps.mean(axis=0)
        test = int(np.abs(np.log(SPANS[: SLOWEST + 1] / len(steps))).argmin())
        self.move, direction = explain(self._habits, mean, test)
        self._unit = direction / (np.sqrt(direction**2 @ weights) + 1e-12)
        self._probe = self._unit * weights
        self._persistence.size = float(self._probe @ mean)
        if len(steps) > 1 and not self.move.alone:
            # A mean of noisy frames is longer than the shift in it, by its own variance.
            noise = steps.var(axis=0, ddof=1) @ weights / len(steps)
            self._persistence.size -= noise / max(self._persistence.size, self._faintest)


def explain(habits: Habits, deviation: Floats, test: int) -> tuple[Move, Floats]:
    """The channels behind a deviation, and its best-known direction."""
    weights = habits.weights[test]
    pull = habits.to_channels(deviation * weights)
    order = np.argsort(-np.abs(pull) / habits.pull_scatter[test])[:SUSPECTS]
    lone = habits.basis[order[0]].astype(float)
    bias = pull[order[0]] / (lone**2 @ weights + 1e-12)
    rest = np.sqrt((deviation - bias * lone) ** 2 @ weights)
    left = (rest - habits.typical[test]) / habits.scatter[test]
    alone, wide = bool(left < UNUSUAL and bias * pull[order[0]] > rest * left), bool(left > WIDE)
    moved = habits.to_channels(deviation)
    if alone:
        moved[order[0]] = bias
    elif wide:
        order = np.argsort(-np.abs(moved))[:SUSPECTS]
    move = Move(
        tuple(habits.channels[i] for i in order), (moved * habits.noise)[order], alone, wide
    )
    return move, bias * lone if alone else deviation
