"""A departure from habit: which channels are behind it, and whether it is still there."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nullwatch.detection.explanations import SUSPECTS
from nullwatch.detection.habits import LATER, LEVEL, LONGEST, QUICKEST, SLOWEST, SPANS, Habits
from nullwatch.detection.persistence import Persistence
from nullwatch.detection.window import BRIEF
from nullwatch.telemetry import Floats

HOMEWARD = 0.5
UNUSUAL = 2.0  # standard deviations
LULL = 8  # frames without the shift before it is over
FAINTEST = 2.0  # in noise: a step that passed a test is no smaller than this


@dataclass(frozen=True, eq=False)
class Move:
    """A departure from habit, told by channel."""

    channels: tuple[str, ...]  # likeliest first
    amounts: Floats  # in each channel's own unit
    alone: bool  # the first channel explains it all


class Shift:
    """A step that passed a test, followed along its own direction until it is undone.

    Knowing the direction turns a test in m dimensions into a far keener one in a single one.
    """

    def __init__(self, habits: Habits, columns: NDArray[np.int64], before: Floats, steps: Floats):
        """`steps` are the frames of the test's span, less the trend `before` them."""
        self._habits, self._columns, self._before = habits, columns, before
        self.span = len(steps)
        self._steps, self._last = list(steps), steps[0]
        self._gaps, self._solver = b"", (np.empty(0), np.empty(0))
        self._persistence = Persistence(0.0)
        self._frames = self._absent = 0
        self._aim()

    @property
    def homeward(self) -> bool:
        """The step leads back to the centre: the end of something, and not its start."""
        step = np.mean(self._steps, axis=0)
        pull = step * self._habits.weights[LEVEL]
        return bool(pull @ (self._before + step) < HOMEWARD * pull @ step)

    @property
    def size(self) -> float:
        return max(self._persistence.size, FAINTEST)

    @property
    def over(self) -> bool:
        return self._absent >= LULL

    @property
    def blip(self) -> bool:
        """It was so short that the trend from before it still serves."""
        return self.span == 1 and self._frames - self._absent <= BRIEF

    def shows(self, values: Floats) -> bool:
        """Is the shift there in this frame?"""
        habits = self._habits
        scaled = habits.scaled(values[self._columns])
        gaps = np.isnan(scaled)
        self._frames += 1
        honest = self._before * habits.lasting ** (self._frames / LATER)
        deviation = habits.to_directions(np.where(gaps, 0, scaled)) - honest
        if gaps.any():  # gaps are taken to side with the shift: silence clears no alarm
            if self._gaps != gaps.tobytes():
                self._gaps = gaps.tobytes()
                self._solver = habits.gap_solver(gaps, habits.lasting_weights)
            solver, directions = self._solver
            deviation -= solver @ (deviation - self.size * self._unit) @ directions
        shows = self._persistence.lasts(float(self._probe @ deviation), FAINTEST)
        shows |= self._jitters(deviation)
        self._absent = 0 if shows else self._absent + 1
        if self._frames <= LONGEST:
            self._steps.append(deviation)
            self._aim()
        return shows

    def _jitters(self, deviation: Floats) -> bool:
        """Is the frame far from honest and from the last one too? A forger may change his aim."""
        habits, last, self._last = self._habits, self._last, deviation
        stray = np.sqrt(deviation**2 @ habits.lasting_weights)
        jump = np.sqrt((deviation - last) ** 2 @ habits.weights[QUICKEST] / 2)
        usual = habits.typical + UNUSUAL * habits.scatter
        return bool(stray > usual[LEVEL] and jump > usual[QUICKEST])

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
            self._persistence.size -= noise / max(self._persistence.size, FAINTEST)


def explain(habits: Habits, deviation: Floats, test: int) -> tuple[Move, Floats]:
    """The channels behind a deviation, and its best-known direction."""
    weights = habits.weights[test]
    pull = habits.to_channels(deviation * weights)
    order = np.argsort(-np.abs(pull) / habits.pull_scatter[test])[:SUSPECTS]
    lone = habits.basis[order[0]].astype(float)
    bias = pull[order[0]] / (lone**2 @ weights + 1e-12)
    rest = np.sqrt((deviation - bias * lone) ** 2 @ weights)
    alone = bool(rest < habits.typical[test] + 3 * habits.scatter[test])
    moved = habits.to_channels(deviation)
    if alone:
        moved[order[0]] = bias
    move = Move(tuple(habits.channels[i] for i in order), (moved * habits.noise)[order], alone)
    return move, bias * lone if alone else deviation
