"""Event notifications, and the parts of event filtering that asyncua lacks."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any
from uuid import uuid4

from asyncua import ua
from asyncua.common.events import Event
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.monitored_item_service import WhereClauseEvaluator
from asyncua.ua.object_ids import ObjectIds


def standard(name: str) -> ua.NodeId:
    """A node of the standard's own namespace."""
    return ua.NodeId(getattr(ObjectIds, name))


ALARM_TYPE = standard("AlarmConditionType")
REFRESH_START, REFRESH_END = standard("RefreshStartEventType"), standard("RefreshEndEventType")
_ALARM_SUPERTYPES = [
    standard(name) for name in ("AcknowledgeableConditionType", "ConditionType", "BaseEventType")
]


def base_fields(kind: ua.NodeId, time: datetime) -> dict[str, ua.Variant]:
    """What every notification carries, with an EventId of its own."""
    return {
        "EventId": ua.Variant(uuid4().bytes, ua.VariantType.ByteString),
        "EventType": ua.Variant(kind),
        "Time": ua.Variant(time),
        "ReceiveTime": ua.Variant(datetime.now(UTC)),
    }


def event_of(fields: Mapping[str, ua.Variant]) -> Event:
    return Event.from_field_dict(dict(fields))


def refresh_marker(kind: ua.NodeId) -> Event:
    return event_of(
        base_fields(kind, datetime.now(UTC))
        | {
            "SourceNode": ua.Variant(standard("Server")),
            "SourceName": ua.Variant("Server"),
            "Message": ua.Variant(ua.LocalizedText("Condition refresh")),
            "Severity": ua.Variant(1, ua.VariantType.UInt16),
        }
    )


class _Filter(WhereClauseEvaluator):
    """`OfType` takes in subtypes, and the markers of a refresh pass any filter (Part 9, 4.5)."""

    def eval(self, event: Any) -> bool:
        return event.EventType in (REFRESH_START, REFRESH_END) or super().eval(event)

    def _eval_el(self, index: int, event: Any) -> Any:
        element = self.elements[index]
        if element.FilterOperator == ua.FilterOperator.OfType:
            wanted = self._eval_op(element.FilterOperands[0], event)
            return wanted == ALARM_TYPE or wanted in _ALARM_SUPERTYPES
        return super()._eval_el(index, event)


def event_items(subscription: InternalSubscription) -> list[int]:
    """The ids of the monitored items that take events."""
    items = subscription.monitored_item_srv._monitored_items
    return [number for number, item in items.items() if item.where_clause_evaluator]


async def notify(subscription: InternalSubscription, event: Event, only: int | None = None) -> None:
    """Queue an event for a subscription's items, or for one. This never waits for the client."""
    service = subscription.monitored_item_srv
    for number in event_items(subscription):
        item = service._monitored_items[number]
        if only in (None, number) and item.mode != ua.MonitoringMode.Disabled:
            where = item.filter.WhereClause
            item.where_clause_evaluator = _Filter(service.logger, service.aspace, where)
            await service.trigger_event(event, number)
