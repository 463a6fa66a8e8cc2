"""A site's channels by name. Models know only names, so they outlive changes to a point list."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nullwatch.telemetry import Channel, Floats, InputError

LARGEST = 1e30  # no meter reads more, and its square would overflow


class Roster:
    """Frames get one more column, always a gap, which stands for any channel that has gone."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self.channels = (*channels, Channel("a removed channel"))
        self._columns = {channel.name: column for column, channel in enumerate(channels)}
        if len(self._columns) < len(channels):
            raise InputError("two channels have the same name; give each its own")

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def find(self, names: Iterable[str]) -> NDArray[np.int64]:
        gone = len(self._columns)
        return np.array([self._columns.get(name, gone) for name in names], dtype=np.int64)

    def frame(self, values: ArrayLike) -> Floats:
        given = np.asarray(values, dtype=float)
        if given.shape != (len(self._columns),):
            raise InputError(
                f"a frame has shape {given.shape}; give one value for each of the "
                f"{len(self._columns)} channels, with NaN for a gap"
            )
        frame = np.append(given, np.nan)
        frame[np.isinf(frame)] = np.nan
        return np.clip(frame, -LARGEST, LARGEST, out=frame)
