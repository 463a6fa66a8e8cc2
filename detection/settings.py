"""The `[detection]` table of the site file."""

from typing import Self

from pydantic import Field, model_validator

from nullwatch.telemetry.settings import Section

FEWEST_FRAMES = 100  # with fewer, a held-out block is too short to calibrate a limit on
FEWEST_CHANNELS = 2  # one meter has nothing to be compared with


class DetectionSettings(Section):
    """How the detector learns and when it alarms. Lengths are in frames."""

    warmup: int = Field(default=600, ge=FEWEST_FRAMES)
    window: int = Field(default=2880, ge=FEWEST_FRAMES)
    refresh: int = Field(default=240, ge=1)
    on_delay: int = Field(default=3, ge=1)
    off_delay: int = Field(default=10, ge=1)

    @model_validator(mode="after")
    def _window_holds_the_warmup(self) -> Self:
        if self.warmup > self.window:
            raise ValueError(
                f"warmup ({self.warmup}) is longer than window ({self.window}); "
                "shorten warmup or lengthen window"
            )
        return self
