"""The few types that the parts of nullwatch share."""

from nullwatch.telemetry.errors import InputError, NullwatchError
from nullwatch.telemetry.findings import Alarm, AlarmKind, Event, Judgement, SavedModel, Verdict
from nullwatch.telemetry.frames import Channel, Floats, Frame, Quality, Recording

__all__ = [
    "Alarm",
    "AlarmKind",
    "Channel",
    "Event",
    "Floats",
    "Frame",
    "InputError",
    "Judgement",
    "NullwatchError",
    "Quality",
    "Recording",
    "SavedModel",
    "Verdict",
]
