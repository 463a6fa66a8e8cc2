"""The methods that a client may call: Acknowledge, ConditionRefresh and ConditionRefresh2."""

from collections.abc import Awaitable, Callable
from uuid import UUID

from asyncua import ua
from asyncua.server.internal_session import InternalSession
from asyncua.ua import VariantType
from asyncua.ua.status_codes import StatusCodes

from nullwatch.adapter.alarm_server import events
from nullwatch.adapter.alarm_server.conditions import Condition, Conditions
from nullwatch.adapter.alarm_server.status import node_id

LONGEST_COMMENT = 1000  # characters: a note in a log book
_ACKNOWLEDGE = events.standard("AcknowledgeableConditionType_Acknowledge")
_REFRESHES = {
    events.standard("ConditionType_ConditionRefresh"): [VariantType.UInt32],
    events.standard("ConditionType_ConditionRefresh2"): [VariantType.UInt32, VariantType.UInt32],
}


class Methods:
    """Answers each call with a status code. asyncua's own dispatch does not say who calls."""

    def __init__(
        self, conditions: Conditions, acknowledge: Callable[[UUID, str, str], Awaitable[bool]]
    ) -> None:
        self._conditions = conditions
        self._record_acknowledgement = acknowledge

    async def call(self, session: InternalSession, request: ua.CallMethodRequest) -> int:
        arguments = request.InputArguments or []
        values = [argument.Value for argument in arguments]
        if types := _REFRESHES.get(request.MethodId):
            return _misfit(arguments, types) or await self._refresh(session, *values)
        condition = self._conditions.find(request.ObjectId)
        if condition is None:
            return StatusCodes.BadNodeIdInvalid
        if request.MethodId not in (_ACKNOWLEDGE, node_id(f"{condition.path}.Acknowledge")):
            return StatusCodes.BadNotSupported
        if session.user.name is None:
            return StatusCodes.BadUserAccessDenied
        misfit = _misfit(arguments, [VariantType.ByteString, VariantType.LocalizedText])
        return misfit or await self._acknowledge(condition, session.user.name, *values)

    async def _acknowledge(
        self, condition: Condition, user: str, event_id: bytes, comment: ua.LocalizedText
    ) -> int:
        note = comment.Text or ""
        if len(note) > LONGEST_COMMENT or "\0" in note:  # PostgreSQL cannot store a NUL
            return StatusCodes.BadInvalidArgument
        episode = condition.episode
        if event_id not in condition.event_ids:
            return StatusCodes.BadEventIdUnknown
        if await self._record_acknowledgement(episode.alarm.key, user, note):
            return StatusCodes.Good
        if episode.retained or episode.acknowledged_by is not None:
            return StatusCodes.BadConditionBranchAlreadyAcked
        return StatusCodes.BadEventIdUnknown  # a flood has pushed it off the list

    async def _refresh(self, session: InternalSession, number: int, item: int | None = None) -> int:
        subscription = session.subscription_service.subscriptions.get(number)
        if subscription is None:
            return StatusCodes.BadSubscriptionIdInvalid
        if subscription.session_id != session.session_id:
            return StatusCodes.BadUserAccessDenied
        if item is not None and item not in events.event_items(subscription):
            return StatusCodes.BadMonitoredItemIdInvalid
        start, end = map(events.refresh_marker, (events.REFRESH_START, events.REFRESH_END))
        for event in (start, *self._conditions.retained(), end):
            await events.notify(subscription, event, item)
        return StatusCodes.Good


def _misfit(arguments: list[ua.Variant], types: list[VariantType]) -> int | None:
    if len(arguments) < len(types):
        return StatusCodes.BadArgumentsMissing
    if len(arguments) > len(types):
        return StatusCodes.BadTooManyArguments
    if [each.VariantType for each in arguments] != types or any(a.is_array for a in arguments):
        return StatusCodes.BadInvalidArgument
    return None
