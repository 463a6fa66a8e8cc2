"""What a report keeps of a replay: a bounded amount, however long the recording."""

from collections import deque
from dataclasses import dataclass
from math import ceil, isnan
from uuid import UUID

import numpy as np
from numpy.typing import NDArray

from nullwatch.detection import Detector
from nullwatch.sidecar.replay import Replay, Step
from nullwatch.sidecar.times import to_nanoseconds
from nullwatch.telemetry import Alarm, Channel, Floats

POINTS = 2000  # in the chart of scores: about one for each pixel of a wide screen
CHARTED = 20  # episodes; a browser slows down with more charts
SUSPECTS = 3  # charts that fit side by side
MARGIN = 40  # frames before and after an episode, to show what agreement looks like
LONGEST = 400  # frames of an episode: fewer than it takes to adopt it as the new normal


@dataclass(frozen=True, eq=False)
class Excerpt:
    """An episode's suspects around it. Values are (frames, suspects)."""

    suspects: tuple[Channel, ...]
    times: NDArray[np.int64]
    measured: Floats
    expected: Floats
    cut_short: bool


class Peaks:
    """The highest score of each run of frames, at its own time, so that thinning hides no alarm."""

    def __init__(self, frames: int) -> None:
        self.run = max(1, ceil(frames / POINTS))
        self.times: list[int] = []
        self.scores: list[float] = []
        self._seen = 0

    def add(self, time: int, score: float) -> None:
        if self._seen % self.run == 0:
            self.times.append(time)
            self.scores.append(score)
        elif score > self.scores[-1] or isnan(self.scores[-1]):
            self.times[-1], self.scores[-1] = time, score
        self._seen += 1


class Evidence:
    """Follows a replay, and keeps its peaks and excerpts of its strongest episodes."""

    def __init__(self, replay: Replay, frames: int) -> None:
        self.replay = replay
        self.peaks = Peaks(frames)
        self.excerpts: dict[UUID, Excerpt] = {}
        self._recent: deque[Step] = deque(maxlen=LONGEST + 2 * MARGIN)
        self._due: dict[UUID, int] = {}  # the frame at which to take each episode's excerpt
        self._latest: UUID | None = None
        self._seen = 0

    def add(self, step: Step) -> None:
        self._seen += 1
        self.peaks.add(step.time, step.judgement.score)
        self._recent.append(step)
        if alarm := step.alarm:
            if alarm.key != self._latest:
                self._latest, self._due[alarm.key] = alarm.key, self._seen + LONGEST
            if alarm.ended_at and alarm.key in self._due:
                rest = MARGIN - self.replay.settings.off_delay
                self._due[alarm.key] = min(self._due[alarm.key], self._seen + rest)
        for key in [key for key, frame in self._due.items() if frame <= self._seen]:
            self._take(key)

    def finish(self) -> None:
        """Take the excerpts of episodes that are at the very end of the recording."""
        for key in list(self._due):
            self._take(key, at_end=True)

    def _take(self, key: UUID, at_end: bool = False) -> None:
        del self._due[key]
        alarms = self.replay.alarms
        if not alarms[key].suspects:
            return
        if len(self.excerpts) >= CHARTED:
            weakest = min(self.excerpts, key=lambda each: strength(alarms[each]))
            if strength(alarms[key]) <= strength(alarms[weakest]):
                return
            del self.excerpts[weakest]
        self.excerpts[key] = self._excerpt(alarms[key], self.replay.detector, at_end)

    def _excerpt(self, alarm: Alarm, detector: Detector, at_end: bool) -> Excerpt:
        times = np.array([step.time for step in self._recent])
        first = max(int(np.searchsorted(times, to_nanoseconds(alarm.started_at))) - MARGIN, 0)
        values = np.array([step.values for step in self._recent][first:])
        names = [channel.name for channel in self.replay.channels]
        columns = [names.index(name) for name in alarm.suspects[:SUSPECTS]]
        return Excerpt(
            suspects=tuple(self.replay.channels[column] for column in columns),
            times=times[first:],
            measured=values[:, columns],
            expected=detector.expected(values, alarm.suspects)[:, :SUSPECTS],
            cut_short=alarm.ended_at is None and not at_end,
        )


def strength(alarm: Alarm) -> float:
    return alarm.peak_score or 0.0
