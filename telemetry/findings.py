"""What was concluded: verdicts, alarms, models and events."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from math import nan
from uuid import UUID, uuid4


class Verdict(StrEnum):
    """What the detector makes of one frame."""

    LEARNING = "learning"
    OK = "ok"
    SUSPICIOUS = "suspicious"
    INCONSISTENT = "inconsistent"
    UNSCORED = "unscored"

    @property
    def alarming(self) -> bool:
        return self in (Verdict.SUSPICIOUS, Verdict.INCONSISTENT)


@dataclass(frozen=True, slots=True)
class Judgement:
    """A verdict with its grounds."""

    verdict: Verdict
    score: float = nan  # 1 at the alarm limit; NaN where nothing was scored
    suspects: tuple[str, ...] = ()  # channel names, likeliest first
    explanation: str = ""


class AlarmKind(StrEnum):
    SUSPICIOUS = "suspicious"
    INCONSISTENT = "inconsistent"
    DATA_QUALITY = "data_quality"


@dataclass(frozen=True, slots=True)
class Alarm:
    """One episode as it stands now. Its later states carry the same key.

    Keys are made here, not by the historian, so that a dead database delays no alarm.
    """

    kind: AlarmKind
    started_at: datetime
    explanation: str
    ended_at: datetime | None = None
    peak_score: float | None = None
    suspects: tuple[str, ...] = ()
    model_key: UUID | None = None
    key: UUID = field(default_factory=uuid4)


@dataclass(frozen=True, slots=True)
class SavedModel:
    """A model as the historian keeps it. Only the detector can read the payload."""

    fitted_at: datetime
    window_start: datetime
    window_end: datetime
    frames: int
    rank: int
    reason: str
    payload: bytes = field(repr=False)
    key: UUID = field(default_factory=uuid4)


@dataclass(frozen=True, slots=True)
class Event:
    """A line in the site's log book: a start, a stop, a lost source, an operator's action."""

    time: datetime
    kind: str
    detail: str = ""
    actor: str = "nullwatch"
    key: UUID = field(default_factory=uuid4)
