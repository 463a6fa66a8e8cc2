"""What a source is, whatever its protocol."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from nullwatch.telemetry import Channel, Floats, Quality
from nullwatch.telemetry.frames import Qualities


@dataclass(frozen=True, slots=True, eq=False)
class Reading:
    """One poll of one source. A bad value is NaN."""

    values: Floats
    quality: Qualities
    fault: str | None = None  # why the source gave nothing at all

    @classmethod
    def failed(cls, channels: int, fault: str) -> Self:
        return cls(np.full(channels, np.nan), np.full(channels, Quality.BAD, np.uint8), fault)

    @classmethod
    def of(cls, values: Floats, quality: Qualities) -> Self:
        """Make values and quality agree: what is not finite is bad, and what is bad is NaN."""
        bad = (quality == Quality.BAD) | ~np.isfinite(values)
        return cls(
            np.where(bad, np.nan, values), np.where(bad, Quality.BAD, quality).astype(np.uint8)
        )


@dataclass(frozen=True, slots=True)
class Survey:
    """A trial reading, with each problem's point and remedy."""

    reading: Reading
    problems: tuple[str, ...]


class Source(Protocol):
    """A server's channels. While entered, it keeps itself connected."""

    @property
    def name(self) -> str: ...

    @property
    def channels(self) -> tuple[Channel, ...]: ...

    async def __aenter__(self) -> Self: ...

    async def __aexit__(self, *exception: object) -> None: ...

    async def read(self) -> Reading:
        """Poll every channel once. A communication fault is a result, never an exception."""

    async def survey(self) -> Survey:
        """Connect and read once, whether or not the source has been entered."""
