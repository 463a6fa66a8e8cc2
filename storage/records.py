"""What goes into the historian, and what comes out."""

from dataclasses import dataclass, field
from datetime import datetime
from uuid import UUID, uuid4

from nullwatch.telemetry import Alarm, AlarmKind, Channel, Event, Frame, Judgement, SavedModel


@dataclass(frozen=True, slots=True, eq=False)
class JudgedFrame:
    """A frame with its verdict, and the model that gave it."""

    channels: tuple[Channel, ...]
    frame: Frame
    judgement: Judgement
    model_key: UUID | None = None

    def __post_init__(self) -> None:
        if not self.frame.values.shape == self.frame.quality.shape == (len(self.channels),):
            raise ValueError("a frame needs one value and one quality for each channel")


@dataclass(frozen=True, slots=True)
class Acknowledgement:
    """An operator has seen an alarm."""

    alarm_key: UUID
    time: datetime
    by: str
    note: str = ""
    key: UUID = field(default_factory=uuid4)  # of its line in the log book


Record = JudgedFrame | Alarm | Acknowledgement | SavedModel | Event


@dataclass(frozen=True, slots=True)
class StoredAlarm:
    """A row of the `alarms` view, with the alarm's key."""

    id: int
    site: str
    kind: AlarmKind
    started_at: datetime
    ended_at: datetime | None
    peak_score: float | None
    suspects: tuple[str, ...]
    explanation: str
    model_id: int | None
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    note: str | None
    key: UUID
