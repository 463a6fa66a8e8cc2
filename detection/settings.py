"""The `[detection]` table of the site file."""

from collections.abc import Collection
from datetime import timedelta
from enum import StrEnum
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from nullwatch.telemetry.errors import suggest
from nullwatch.telemetry.settings import Duration, Section

FEWEST_FRAMES = 100  # with fewer, a held-out block is too short to calibrate a limit on
FEWEST_CHANNELS = 2  # one meter has nothing to be compared with
LIKELIEST = 0.01  # chance of a false alarm in a frame, however long the period


class Method(StrEnum):
    DEFAULT = "default"
    PCNSA = "pcnsa"


class DeclaredLaw(Section):
    """The channels under `plus` add up to those under `minus`."""

    plus: tuple[str, ...] = Field(min_length=1)
    minus: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _names_each_channel_once(self) -> Self:
        if len(self.signs) < len(self.plus) + len(self.minus):
            raise ValueError("a channel stands twice in this law; name each once")
        return self

    @property
    def signs(self) -> dict[str, float]:
        return dict.fromkeys(self.plus, 1.0) | dict.fromkeys(self.minus, -1.0)


class DetectionSettings(Section):
    """How the detector learns and when it alarms. Lengths are in frames."""

    method: Method = Method.DEFAULT
    false_alarm_every: Duration = timedelta(days=365.25)
    warmup: int = Field(default=600, ge=FEWEST_FRAMES)
    window: int = Field(default=2880, ge=FEWEST_FRAMES)
    refresh: int = Field(default=240, ge=1)
    adopt_after: int | Literal["never"] = 600
    on_delay: int = Field(default=3, ge=1)
    off_delay: int = Field(default=10, ge=1)
    breakers: tuple[str, ...] = ()
    law: tuple[DeclaredLaw, ...] = ()
    rank: int | None = Field(default=None, ge=1)

    @field_validator("adopt_after", mode="plain")
    @classmethod
    def _leaves_enough_to_learn_from(cls, frames: object) -> object:
        if frames != "never" and not (isinstance(frames, int) and frames >= FEWEST_FRAMES):
            raise ValueError(f'give {FEWEST_FRAMES} frames or more, or "never"')
        return frames

    @field_validator("false_alarm_every")
    @classmethod
    def _is_bearable(cls, interval: timedelta) -> timedelta:
        if interval < timedelta(minutes=1):
            raise ValueError('give "1min" or more, as "30d"')
        return interval

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        if self.warmup > self.window:
            raise ValueError(
                f"warmup ({self.warmup}) is longer than window ({self.window}); "
                "shorten warmup or lengthen window"
            )
        if self.rank is not None and self.method is not Method.PCNSA:
            raise ValueError('only method "pcnsa" takes a rank; remove it, or choose that method')
        return self

    def chance(self, period: timedelta) -> float:
        """The chance that one honest frame may start an alarm."""
        return period / max(self.false_alarm_every, period / LIKELIEST)

    def problems(self, names: Collection[str]) -> list[str]:
        """What these settings ask of a site with these channels that it does not have."""
        named = [("breakers", name) for name in self.breakers] + [
            (f"law[{number}]", name) for number, law in enumerate(self.law, 1) for name in law.signs
        ]
        problems = [
            f"detection.{key}: no channel is named {name!r}; {suggest(name, names)}"
            for key, name in named
            if name not in names
        ]
        if self.rank is not None and self.rank >= len(names):
            problems.append(f"detection.rank: give less than the {len(names)} channels")
        return problems
