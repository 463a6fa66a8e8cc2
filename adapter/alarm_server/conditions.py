"""Alarms as OPC UA conditions (Part 9).

Each episode has a condition to itself for as long as it is retained, and then hands it on.
Branches would not do: several episodes of a kind can be active at once, and common clients
show only one branch of a condition.
"""

from collections import deque
from dataclasses import dataclass, field
from datetime import UTC, datetime
from uuid import UUID

from asyncua import ua
from asyncua.common.events import Event
from asyncua.common.instantiate_util import instantiate
from asyncua.common.node import Node
from asyncua.server.server import Server
from asyncua.ua.object_ids import ObjectIds

from nullwatch.adapter.alarm_server import events
from nullwatch.adapter.alarm_server.status import browse_name, node_id, write
from nullwatch.telemetry import Alarm, AlarmKind

# Of 1000. A broken law proves a false value; a suspicious state may only be a new one.
SEVERITY = {AlarmKind.INCONSISTENT: 900, AlarmKind.SUSPICIOUS: 700, AlarmKind.DATA_QUALITY: 400}
_KNOWN_EVENTS = 1000  # of an episode: its message may change while an operator types a comment


@dataclass(frozen=True, slots=True)
class Episode:
    """An alarm as an operator's list shows it."""

    alarm: Alarm
    acknowledged_by: str | None = None
    note: str = ""
    retained: bool = True  # False as it leaves the list


@dataclass(slots=True)
class Condition:
    """A condition's node, with the episode that it shows and the notifications sent of that."""

    path: str
    episode: Episode
    latest: Event = field(default_factory=Event)
    event_ids: deque[bytes] = field(default_factory=lambda: deque(maxlen=_KNOWN_EVENTS))


class Conditions:
    """Keeps the conditions' nodes current, and notifies subscribers."""

    def __init__(self, server: Server, site: Node, site_name: str) -> None:
        self._server = server
        self._site = site
        self._site_name = site_name
        self._by_node: dict[ua.NodeId, Condition] = {}
        self._retained: dict[UUID, Condition] = {}

    def find(self, node: ua.NodeId) -> Condition | None:
        return self._by_node.get(node)

    def retained(self) -> list[Event]:
        return [condition.latest for condition in self._retained.values()]

    async def show(self, episode: Episode) -> None:
        key = episode.alarm.key
        condition = self._retained.get(key)
        if condition and _shown(condition.episode) == _shown(episode):
            return
        is_new = condition is None
        condition = self._retained[key] = condition or await self._vacant(episode)
        time = _time_of_change(None if is_new else condition.episode, episode)
        condition.episode = episode
        await self._publish(condition, time)
        if not episode.retained:
            del self._retained[key]

    async def _vacant(self, episode: Episode) -> Condition:
        kind = episode.alarm.kind
        siblings = [each for each in self._by_node.values() if each.episode.alarm.kind == kind]
        if vacant := next((each for each in siblings if not each.episode.retained), None):
            vacant.event_ids.clear()
            return vacant
        name = f"{kind}.{len(siblings) + 1}"
        condition = Condition(f"Alarms.{name}", episode)
        node, *_ = await instantiate(
            self._site,
            self._server.get_node(events.ALARM_TYPE),
            node_id(condition.path),
            browse_name(name),
            ua.LocalizedText(name),
            instantiate_optional=False,
        )
        await self._site.add_reference(node, ObjectIds.HasCondition)
        self._by_node[node.nodeid] = condition
        return condition

    async def _publish(self, condition: Condition, time: datetime) -> None:
        fields = events.base_fields(events.ALARM_TYPE, time) | _state_fields(condition.episode)
        fields["SourceNode"] = ua.Variant(self._site.nodeid)
        fields["SourceName"] = ua.Variant(self._site_name)
        for name, value in fields.items():
            await write(self._server, f"{condition.path}.{name.replace('/', '.')}", value)
        # The ConditionId is selected as the NodeId attribute, and has no node of its own.
        fields["NodeId"] = ua.Variant(node_id(condition.path))
        condition.latest = events.event_of(fields)
        condition.event_ids.append(fields["EventId"].Value)
        for subscription in list(self._server.iserver.subscription_service.subscriptions.values()):
            await events.notify(subscription, condition.latest)


def _shown(episode: Episode) -> tuple[object, ...]:
    """A higher peak score alone is no news to an operator."""
    alarm = episode.alarm
    return alarm.ended_at, alarm.explanation, episode.acknowledged_by, episode.retained


def _time_of_change(before: Episode | None, after: Episode) -> datetime:
    if before is None or before.alarm.ended_at != after.alarm.ended_at:
        return after.alarm.ended_at or after.alarm.started_at
    return datetime.now(UTC)


def _state_fields(episode: Episode) -> dict[str, ua.Variant]:
    alarm, acknowledged = episode.alarm, episode.acknowledged_by is not None
    severity = ua.Variant(SEVERITY[alarm.kind], ua.VariantType.UInt16)
    values = {
        "ConditionName": str(alarm.kind),
        "ConditionClassId": events.standard("ProcessConditionClassType"),
        "ConditionClassName": ua.LocalizedText("Process"),
        "BranchId": ua.NodeId(),
        "InputNode": ua.NodeId(),
        "Quality": ua.StatusCode(),
        "SuppressedOrShelved": False,
        "Message": ua.LocalizedText(alarm.explanation),
        "Comment": ua.LocalizedText(episode.note),
        "ClientUserId": episode.acknowledged_by or "",
        "EnabledState": ua.LocalizedText("Enabled"),
        "EnabledState/Id": True,
        "ActiveState": ua.LocalizedText("Inactive" if alarm.ended_at else "Active"),
        "ActiveState/Id": alarm.ended_at is None,
        "AckedState": ua.LocalizedText("Acknowledged" if acknowledged else "Unacknowledged"),
        "AckedState/Id": acknowledged,
        "Retain": episode.retained,
    }
    fields = {name: ua.Variant(value) for name, value in values.items()}
    return fields | {"Severity": severity, "LastSeverity": severity}
