"""Judging frames against habits, one at a time."""

from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from nullwatch.detection.gaps import Gaps
from nullwatch.detection.habits import HISTORIES, LEVEL, LONGEST, QUICKEST, SPANS, STEPS, Habits
from nullwatch.detection.moves import Move, explain
from nullwatch.detection.shift import Shift
from nullwatch.detection.trend import SETTLED, Trend
from nullwatch.detection.window import BRIEF
from nullwatch.telemetry import Floats

AVERAGES = (np.arange(LONGEST) < SPANS[:, None]) / SPANS[:, None]  # (tests, newest frame first)
PRIMING = 64  # frames from which a trend can be rebuilt
# Load comes gradually and false data at once, so the limits give way to a tide:
TIDE_MEMORY = 16  # frames over which each test's recent length is averaged
HIGHEST_TIDE = 2.0  # in distances from a test's typical length to its limit
BELOW_LIMIT = 0.99

Mask = NDArray[np.bool_]


class HabitWatch:
    """Finds a step against the trend, follows it until it is undone, and tests the level."""

    def __init__(self, habits: Habits, columns: NDArray[np.int64], chance: float) -> None:
        self.habits, self.columns = habits, columns
        self.move: Move | None = None
        self.shift: Shift | None = None
        channels = len(columns)
        self._whole_limit, self._pull_limit = habits.limits(chance)
        self._pull_unit = np.sqrt(habits.weights.astype(np.float32) @ (habits.basis**2).T)
        self._trend = Trend(habits.gain)
        self._points = np.zeros((LONGEST, channels))  # newest first
        self._before = np.zeros((LONGEST, channels))  # the trend before each of those
        self._recent: deque[Floats] = deque(maxlen=PRIMING)  # the frames in the trend
        self._tides = deque([np.zeros(len(SPANS))], maxlen=LONGEST)  # newest last
        self._silent = np.zeros(channels, int)  # frames for which each channel has been a gap
        self._unsettled = np.zeros(channels, int)  # frames until its trend can be trusted again
        self._gaps = Gaps(habits)

    @property
    def onset(self) -> int:
        """For how many frames before its first alarm the open shift may have been there."""
        return self.shift.span - 1 if self.shift else 0

    def restart(self) -> None:
        """Forget the last frames: the next one does not follow on from them."""
        self._trend.restart()
        self._recent.clear()

    def meter_recovered(self) -> None:
        """A false meter reads true again. Its step back is the end of something, not a start."""
        if self.shift is None or not self.shift.move.wide:
            self.shift = None
            self.restart()

    def prime(self, frames: Iterable[Floats]) -> None:
        """Take in the frames just before the next one, without judging them."""
        for values in frames:
            self._advance(values, self._complete(*self._read(values)))

    def take_over(self, old: "HabitWatch") -> None:
        self.prime(old._recent)
        self.shift, self._tides = old.shift, old._tides

    def score(self, values: Floats) -> float:
        """Judge the next frame. At 1 or more, `move` says what moved."""
        scaled, gaps = self._read(values)
        if shift := self.shift:
            self.move = shift.move if shift.shows(values) else None
            if self.move:
                return max(shift.score, self.level_score(values))
            if not shift.over:
                return min(self.level_score(values), BELOW_LIMIT)
            self.shift = None
            self.restart()  # the load moved on unseen, perhaps far
            self._tides.extend([np.where(STEPS, 0, HIGHEST_TIDE)] * LONGEST)

        point = self._complete(scaled, gaps)
        points = np.vstack([point, self._points[:-1]])
        before = np.vstack([self._trend.level, self._before[:-1]])
        deviations = AVERAGES @ points - STEPS[:, None] * before[SPANS - 1]
        scores = self._test(deviations)
        score, step, worst = float(scores.max()), np.argmax(scores * STEPS), int(scores.argmax())
        if scores[step] >= 1:
            span = int(SPANS[step])
            trend = before[span - 1]
            shift = Shift(
                self.habits, self.columns, trend, points[:span] - trend, self._unsettled > 0, score
            )
            if shift.homeward:
                self.restart()
                self.move = None
                return BELOW_LIMIT
            self.shift, self.move = shift, shift.move
        else:
            self._advance(values, point)
            self.move = explain(self.habits, deviations[worst], worst)[0] if score >= 1 else None
        return score

    def level_score(self, values: Floats) -> float:
        """How far one frame lies from habit, whatever came before it."""
        scaled = self.habits.scaled(values[self.columns])
        gaps = np.isnan(scaled)
        point = self._gaps.without(
            gaps, self.habits.to_directions(np.where(gaps, 0, scaled)), LEVEL
        )
        return float(np.sqrt(point**2 @ self.habits.weights[LEVEL]) / self._whole_limit[LEVEL])

    def _read(self, values: Floats) -> tuple[Floats, Mask]:
        scaled = self.habits.scaled(values[self.columns])
        gaps = np.isnan(scaled)
        self._silent = (self._silent + 1) * gaps
        unknown = self._silent > (BRIEF if self._trend.frames else 0)
        self._unsettled = np.where(unknown, LONGEST + SETTLED, self._unsettled - 1)
        return scaled, gaps

    def _advance(self, values: Floats, point: Floats) -> None:
        self._points[1:], self._before[1:] = self._points[:-1], self._before[:-1]
        self._points[0], self._before[0] = point, self._trend.level
        self._trend.update(point)
        self._recent.append(values)

    def _complete(self, scaled: Floats, gaps: Mask) -> Floats:
        """The frame in directions, each gap taking the value that surprises least."""
        point = self.habits.to_directions(np.where(gaps, 0, scaled))
        trend = self._trend.level
        return trend + self._gaps.without(
            gaps, point - trend, QUICKEST if self._trend.frames else LEVEL
        )

    def _test(self, deviations: Floats) -> Floats:
        """Each test's score, the worse of the whole frame's and any one channel's."""
        habits, hidden = self.habits, self._unsettled > 0
        if hidden.any():
            for test, deviation in enumerate(deviations):
                deviations[test] = self._gaps.without(hidden, deviation, test)
        frames = self._trend.frames
        ready = frames >= HISTORIES
        if not ready[QUICKEST] and frames:  # a young trend serves, allowing for its own noise
            ready[QUICKEST] = True
            deviations[QUICKEST] /= np.sqrt(1 + 1 / frames)
        weighted = deviations * habits.weights * ready[:, None]
        # A hidden channel counts for what an honest one would.
        length = np.sqrt((weighted * deviations).sum(axis=1) + hidden.mean() * habits.typical**2)
        reach = self._whole_limit - habits.typical
        whole = (length - habits.typical) / reach
        # What has come with the tide may all lie on one channel. The older tide counts here,
        # or a faint step would raise its own limit as it filled the span.
        older, tide = np.clip([self._tides[0], self._tides[-1]], 0, HIGHEST_TIDE)
        usual = habits.typical + habits.scatter
        carried = np.sqrt(np.maximum((habits.typical + older * reach) ** 2 - usual**2, 0))
        pull_limit = self._pull_limit + carried[:, None] * self._pull_unit
        pull = (np.abs(habits.to_channels(weighted)) / pull_limit).max(axis=1)
        scores = np.maximum(whole - tide, pull)
        if scores.max() < 1:
            self._tides.append(self._tides[-1] + ready * (whole - self._tides[-1]) / TIDE_MEMORY)
        return np.asarray(scores)
