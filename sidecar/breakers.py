"""Turns changes of the breaker status channels into `switching` events."""

from collections.abc import Collection, Sequence
from datetime import datetime

import numpy as np

from nullwatch.telemetry import Channel, Event, Floats

SWITCHING = "switching"


class Breakers:
    """A gap is no change: each breaker is taken to stand as it was last read."""

    def __init__(self, channels: Sequence[Channel], names: Collection[str]) -> None:
        self._columns = [column for column, each in enumerate(channels) if each.name in names]
        self._names = [channels[column].name for column in self._columns]
        self._states = np.full(len(self._columns), np.nan)

    def recall(self, frames: Floats) -> None:
        """Take the last readings from earlier frames, so that switching during a stop is seen."""
        for index, readings in enumerate(frames[:, self._columns].T):
            if (good := readings[np.isfinite(readings)]).size:
                self._states[index] = good[-1]

    def update(self, time: datetime, values: Floats) -> list[Event]:
        """An event for each breaker that this frame finds changed."""
        before, read = self._states, values[self._columns]
        self._states = after = np.where(np.isfinite(read), read, before)
        return [
            Event(time, SWITCHING, f"{self._names[i]}: from {before[i]:g} to {after[i]:g}")
            for i in np.flatnonzero(np.isfinite(before) & (after != before))
        ]
