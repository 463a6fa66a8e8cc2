"""What was measured: channels, frames and recordings."""

from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Qualities = NDArray[np.uint8]


class Quality(IntEnum):
    """How far a value can be trusted. The historian stores these numbers."""

    GOOD = 0
    UNCERTAIN = 1
    STALE = 2
    BAD = 3


@dataclass(frozen=True, slots=True)
class Channel:
    """One measured quantity. Its name identifies it within a site."""

    name: str
    unit: str = ""


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """Every channel of a site at one tick. A bad value is NaN, never a zero."""

    time: datetime  # UTC
    values: Floats
    quality: Qualities

    @property
    def good_values(self) -> Floats:
        """The values, with a gap (NaN) wherever the quality is less than good."""
        return np.where(self.quality == Quality.GOOD, self.values, np.nan)


@dataclass(frozen=True, slots=True, eq=False)
class Recording:
    """Frames in time order: a row for each frame, a column for each channel, NaN for a gap."""

    channels: tuple[Channel, ...]
    times: NDArray[np.int64]  # nanoseconds since the epoch, or since the start if `elapsed`
    values: Floats
    elapsed: bool = False
