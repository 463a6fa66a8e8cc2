"""The site file's shape, composed from the sections that the parts define."""

from datetime import timedelta
from typing import Annotated

from pydantic import Field, StrictBool, StringConstraints, ValidationInfo, field_validator

from nullwatch.adapter import SourceSettings, WriteBackSettings
from nullwatch.adapter.alarm_server import AlarmServerSettings
from nullwatch.adapter.syslog import SyslogSettings
from nullwatch.detection import DetectionSettings
from nullwatch.sidecar.users import UserSettings
from nullwatch.storage import HistorianSettings
from nullwatch.telemetry.settings import Duration, Section

SHORTEST_PERIOD = timedelta(milliseconds=10)  # no polled protocol answers reliably any faster
LONGEST_PERIOD = timedelta(days=1)


class AlarmSettings(Section):
    """Where alarms go, besides the historian and the log."""

    write: tuple[WriteBackSettings, ...] = ()
    server: AlarmServerSettings | None = None
    syslog: tuple[SyslogSettings, ...] = ()


class Site(Section):
    """Everything that one sidecar needs to know."""

    name: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)] = Field(
        alias="site"
    )
    period: Duration = timedelta(seconds=1)
    # An absent table is validated as an empty one, so that its default path finds its folder.
    historian: HistorianSettings = Field(default={}, validate_default=True)
    pair: StrictBool = False
    sources: tuple[SourceSettings, ...] = Field(alias="source")
    detection: DetectionSettings = DetectionSettings()
    alarms: AlarmSettings = AlarmSettings()
    users: tuple[UserSettings, ...] = Field(default=(), alias="user")

    @field_validator("users")
    @classmethod
    def _are_distinct(cls, users: tuple[UserSettings, ...]) -> tuple[UserSettings, ...]:
        if len({user.name for user in users}) < len(users):
            raise ValueError("two users share a name; give each their own")
        return users

    @field_validator("pair")
    @classmethod
    def _has_a_server(cls, pair: bool, info: ValidationInfo) -> bool:
        if pair and (historian := info.data.get("historian")) and historian.path:
            raise ValueError("a pair needs PostgreSQL; set historian.url, or remove this key")
        return pair

    @field_validator("period")
    @classmethod
    def _can_be_kept(cls, period: timedelta) -> timedelta:
        if not SHORTEST_PERIOD <= period <= LONGEST_PERIOD:
            raise ValueError('give a period from "10ms" to "1d"')
        return period
