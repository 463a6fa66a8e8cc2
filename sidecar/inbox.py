"""Operators' requests, which reach the service through the historian and need no open port.

A request is an event. Whoever can write to the historian can make one, whether the service runs
or not. The service answers with a receipt, and a request without one is still to be done.
An acknowledgement needs no receipt: it is read from the alarm's own row.
"""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from uuid import UUID, uuid5

from nullwatch.sidecar.board import Board
from nullwatch.storage import Historian
from nullwatch.telemetry import Event, NullwatchError

RELEARN_REQUESTED = "relearn_requested"
RELEARN_STARTED = "relearn_started"
POLL = timedelta(seconds=1)
NEWEST = 100  # requests of one kind that a poll looks at: more than people make between two polls


def receipt(request: Event, kind: str) -> Event:
    """The event that marks a request as done, at this moment."""
    detail = f"asked by {request.actor}" + (request.detail and f": {request.detail}")
    return Event(datetime.now(UTC), kind, detail, key=_receipt_key(request))


def unanswered(historian: Historian, kind: str) -> list[Event]:
    """The requests of one kind that have no receipt, oldest first."""
    requests = historian.events(kind=kind, limit=NEWEST)[::-1]
    answered = historian.stored_events([_receipt_key(request) for request in requests])
    return [request for request in requests if _receipt_key(request) not in answered]


def _receipt_key(request: Event) -> UUID:
    """Matching by key needs no agreement between the operator's clock and the service's."""
    return uuid5(request.key, "receipt")


class Inbox:
    """Hands each request to the handler of its kind: once in a run, and between two frames."""

    def __init__(
        self,
        historian: Historian,
        handlers: Mapping[str, Callable[[Event], None]],
        board: Board | None = None,
    ) -> None:
        self._historian = historian
        self._handlers = handlers
        self._board = board
        self._delivered: set[UUID] = set()  # their receipts may still wait in the writer

    async def deliver(self) -> None:
        for kind, handle in self._handlers.items():
            for request in await asyncio.to_thread(unanswered, self._historian, kind):
                if request.key not in self._delivered:
                    self._delivered.add(request.key)
                    handle(request)
        if self._board:
            await self._deliver_acknowledgements(self._board)

    async def _deliver_acknowledgements(self, board: Board) -> None:
        if waiting := [each.alarm.key for each in board.episodes if each.acknowledged_by is None]:
            for seen in await asyncio.to_thread(self._historian.acknowledgements, waiting):
                board.mark(seen)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(POLL.total_seconds())
            with suppress(NullwatchError):  # the writer reports the outage, and requests keep
                await self.deliver()
