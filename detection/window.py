"""The clean frames that the next model learns from."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from math import ceil
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from nullwatch.telemetry import Floats

NEWEST = 2880  # frames held one after another, to show how the site moves from frame to frame
RUN = 16  # older frames are held in runs of this many, spread evenly over the window
RUNS = 180
BRIEF = 2  # frames that may go missing without breaking a run


class Entry(NamedTuple):
    number: int  # counts every frame seen, so a jump marks frames that were left out
    time: int
    values: Floats


@dataclass(frozen=True, eq=False)
class Sample:
    """A window's frames as arrays."""

    numbers: NDArray[np.int64]  # (frames,)
    times: NDArray[np.int64]  # (frames,)
    values: Floats  # (frames, channels)

    @classmethod
    def of(cls, entries: list[Entry]) -> Self:
        return cls(*(np.array(column) for column in zip(*entries, strict=True)))

    @property
    def ages(self) -> NDArray[np.int64]:
        """For each frame, how many frames of its unbroken run came before it."""
        rows = np.arange(len(self.numbers))
        starts = np.r_[True, np.diff(self.numbers) > BRIEF + 1]
        return rows - np.maximum.accumulate(np.where(starts, rows, 0))

    def without(self, spans: Iterable[tuple[int, int]]) -> "Sample":
        kept = np.ones(len(self.times), bool)
        for first, last in spans:
            kept &= (self.times < first) | (self.times > last)
        return self if kept.all() else self.rows(kept)

    def rows(self, kept: NDArray[np.bool_]) -> "Sample":
        return Sample(self.numbers[kept], self.times[kept], self.values[kept])


class Window:
    """Spans the last `span` frames added, and holds at most 5,760 of them."""

    def __init__(self, span: int) -> None:
        older = max(0, span - NEWEST)
        self._stride = RUN * max(1, ceil(older / (RUN * RUNS)))
        self._newest: deque[Entry] = deque(maxlen=min(span, NEWEST))
        self._older: deque[Entry] = deque(maxlen=older * RUN // self._stride)
        self._aged = 0
        self._span = span

    def __len__(self) -> int:
        """The number of frames spanned."""
        return min(self._span, self._aged + len(self._newest))

    def add(self, entry: Entry) -> None:
        if len(self._newest) == self._newest.maxlen:
            if self._aged % self._stride < RUN:
                self._older.append(self._newest[0])
            self._aged += 1
        self._newest.append(entry)

    def retract(self, number: int) -> None:
        """Take back the frames from this number on."""
        while self._newest and self._newest[-1].number >= number:
            self._newest.pop()

    def latest(self, most: int = 64) -> list[Floats]:
        """The last unbroken run of frames."""
        run: list[Entry] = []
        for entry in islice(reversed(self._newest), most):
            if run and run[-1].number - entry.number > BRIEF + 1:
                break
            run.append(entry)
        return [entry.values for entry in reversed(run)]

    def entries(self) -> list[Entry]:
        return [*self._older, *self._newest]
