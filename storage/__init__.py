"""The SQL historian: frames, alarms, models and events, behind five public views."""

from nullwatch.storage.database import HistorianUnavailableError
from nullwatch.storage.historian import Historian
from nullwatch.storage.records import JudgedFrame, Record, StoredAlarm
from nullwatch.storage.settings import HistorianSettings
from nullwatch.storage.writer import Writer

__all__ = [
    "Historian",
    "HistorianSettings",
    "HistorianUnavailableError",
    "JudgedFrame",
    "Record",
    "StoredAlarm",
    "Writer",
]
