"""The SQL historian: frames, alarms, models and events, behind five public views."""

from nullwatch.storage.database import HistorianUnavailableError
from nullwatch.storage.historian import Historian
from nullwatch.storage.lease import Lease, open_lease
from nullwatch.storage.records import Acknowledgement, JudgedFrame, Record, StoredAlarm
from nullwatch.storage.settings import HistorianSettings
from nullwatch.storage.writer import Writer

__all__ = [
    "Acknowledgement",
    "Historian",
    "HistorianSettings",
    "HistorianUnavailableError",
    "JudgedFrame",
    "Lease",
    "Record",
    "StoredAlarm",
    "Writer",
    "open_lease",
]
