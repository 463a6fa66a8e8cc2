"""Our own OPC UA server: status variables, and Alarms & Conditions."""

from nullwatch.adapter.alarm_server.conditions import Episode
from nullwatch.adapter.alarm_server.server import AlarmServer
from nullwatch.adapter.alarm_server.settings import AlarmServerSettings
from nullwatch.adapter.alarm_server.status import Summary

__all__ = ["AlarmServer", "AlarmServerSettings", "Episode", "Summary"]
