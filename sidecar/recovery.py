"""Going on where the last run stopped, whether or not the database is there to tell."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import UTC, datetime

from nullwatch.sidecar.board import Board, stored_episodes
from nullwatch.sidecar.inbox import POLL, RELEARN_REQUESTED, Inbox
from nullwatch.sidecar.watch import Watch, standing_model
from nullwatch.storage import Historian, Record, Writer
from nullwatch.telemetry import NullwatchError

log = logging.getLogger(__name__)


class Recovery:
    """Restores the board and the watch at a start, and then keeps them in touch with operators."""

    def __init__(
        self,
        historian: Historian,
        writer: Writer,
        board: Board,
        watch: Watch,
        record: Callable[[Record], None],
    ) -> None:
        self.model_waits = False  # the historian is back, with a model that the spool lacked
        self._historian = historian
        self._writer = writer
        self._board = board
        self._watch = watch
        self._record = record
        self._inbox = Inbox(historian, {RELEARN_REQUESTED: watch.relearn}, board)
        self._caught_up = self._had_model = False

    async def resume(self) -> None:
        """From the historian, or else from what the spool keeps. The historian may fail midway."""
        with ExitStack() as stack:
            past = await asyncio.to_thread(lambda: stack.enter_context(self._writer.recall()))
            self._board.take_up(await asyncio.to_thread(stored_episodes, past))
            self._caught_up = past is self._historian
            if self._caught_up:
                await self._inbox.deliver()  # what was asked while the service was stopped
            else:
                log.warning("starting without the historian, from what is kept on this machine")
                self._had_model = await asyncio.to_thread(standing_model, past) is not None
            await asyncio.to_thread(self._watch.resume, past)

    async def run(self) -> None:
        """Requests wait until the spool is written: it may hold their receipts."""
        while not self._caught_up:
            await asyncio.sleep(POLL.total_seconds())
            with suppress(NullwatchError):  # the writer reports the outage
                await self._catch_up()
        await self._inbox.run()

    async def _catch_up(self) -> None:
        """List the alarms that only the historian knew of, and end those that were left open."""
        known = {each.alarm.key for each in self._board.episodes}
        if self._writer.fault or not await asyncio.to_thread(self._writer.flush, POLL):
            return
        stored = await asyncio.to_thread(stored_episodes, self._historian)
        model = await asyncio.to_thread(standing_model, self._historian)
        known |= {each.alarm.key for each in self._board.episodes}
        missed = [each for each in stored if each.alarm.key not in known]
        self._board.take_up(missed)
        for alarm in (each.alarm for each in missed if not each.alarm.ended_at):
            self._record(replace(alarm, ended_at=max(alarm.started_at, datetime.now(UTC))))
        learning = self._watch.detector.worst.detector.model is None
        self.model_waits = model is not None and learning and not self._had_model
        self._caught_up = True
