"""The latest values that a server has pushed, for as long as they can be believed."""

import time
from datetime import timedelta
from itertools import cycle
from typing import cast

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from nullwatch.adapter.link import LinkError
from nullwatch.adapter.opcua.connection import Connection, request

BELIEVED_INTERVALS = 3  # a keep-alive is due after one, and some servers count to two
AUDITED = 100  # nodes in each read, in turn: some servers delete a node without a word
LIFETIME = 600  # intervals for which the server keeps a subscription that we neglect


class Subscription:
    """Any node that it cannot vouch for is read directly, so a fault never freezes a value."""

    def __init__(
        self, connection: Connection, requests: list[ua.ReadValueId], patience: timedelta
    ) -> None:
        self.connection = connection
        self.requests = requests
        self._latest: list[ua.DataValue | None] = [None] * len(requests)
        self._heard = time.monotonic()
        self._next_number = 1
        self._broken = False
        self._turns = cycle(range(0, len(requests) or 1, AUDITED))
        self._believed_for = 0.0
        self._dead_after = patience.total_seconds()

    async def start(self, interval: timedelta) -> None:
        asked = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=ua.Double(interval / timedelta(milliseconds=1)),
            RequestedLifetimeCount=ua.UInt32(LIFETIME),
            RequestedMaxKeepAliveCount=ua.UInt32(1),
            PublishingEnabled=cast(ua.Boolean, True),
        )
        granted = await self.connection.subscribe(asked, self.requests, self._receive)
        seconds = granted.RevisedPublishingInterval / 1000
        self._heard = time.monotonic()
        self._believed_for = BELIEVED_INTERVALS * interval.total_seconds()
        self._dead_after += seconds * (granted.RevisedMaxKeepAliveCount + 1)

    async def read(self) -> list[ua.DataValue]:
        """LinkError says that the subscription is dead: a new session rebuilds it."""
        silence = time.monotonic() - self._heard
        if silence > self._dead_after:
            raise LinkError("the subscription has stopped delivering, and is being rebuilt")
        if self._broken or silence > self._believed_for:
            return await self.connection.read(self.requests)
        await self._audit(next(self._turns))
        latest = self._latest.copy()
        lacking = [ask for ask, value in zip(self.requests, latest, strict=True) if value is None]
        fetched = iter(await self.connection.read(lacking))
        return [value or next(fetched) for value in latest]

    async def _audit(self, start: int) -> None:
        asks = self.requests[start : start + AUDITED]
        classes = [request(ask.NodeId, AttributeIds.NodeClass) for ask in asks]
        for handle, result in enumerate(await self.connection.read(classes), start):
            if result.StatusCode and result.StatusCode.is_bad():
                self._latest[handle] = None

    def _receive(self, result: ua.PublishResult) -> None:
        # No queue stands between the server and this table, so none can overflow.
        message = result.NotificationMessage
        self._broken |= message.SequenceNumber != self._next_number  # a message was lost
        for notification in message.NotificationData or ():
            if isinstance(notification, ua.DataChangeNotification):
                self._store(notification.MonitoredItems or [])
            else:
                self._broken = True  # the server has ended it
        self._next_number += bool(message.NotificationData)  # a keep-alive uses up no number
        if not self._broken:
            self._heard = time.monotonic()

    def _store(self, items: list[ua.MonitoredItemNotification]) -> None:
        for item in items:
            if item.ClientHandle < len(self._latest):
                # A node that vanished is no longer monitored when it returns.
                bad = item.Value.StatusCode and item.Value.StatusCode.is_bad()
                self._latest[item.ClientHandle] = None if bad else item.Value
