"""Running coroutines beside one another, and stopping them on a signal."""

import asyncio
import signal
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any

Work = Coroutine[Any, Any, object]

# Windows service wrappers send Ctrl-Break, which exists nowhere else.
_STOP_SIGNALS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGBREAK")]


@asynccontextmanager
async def running(*works: Work) -> AsyncIterator[None]:
    """Run coroutines for as long as the block lasts. If one fails, so does the block."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(work) for work in works]
            yield
            for task in tasks:
                task.cancel()
    except ExceptionGroup as failures:
        first = failures.exceptions[0]
        raise first from first.__cause__


def run_until_stopped(work: Work) -> None:
    """Run a coroutine to its end, or until SIGTERM or Ctrl-C cancels it and it has tidied up."""
    with asyncio.Runner() as runner:
        loop = runner.get_loop()
        task = loop.create_task(work)

        def stop() -> None:
            if not task.cancelling():  # a second signal must not cut the last writes short
                task.cancel()

        # Not loop.add_signal_handler, which Windows lacks.
        for number in _STOP_SIGNALS:
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop))
        try:
            with suppress(asyncio.CancelledError):
                loop.run_until_complete(task)
        finally:
            for number in _STOP_SIGNALS:
                signal.signal(number, signal.SIG_IGN)


def exit_on_stop_signal() -> None:
    """Let a stop that comes during start-up, when there is nothing to tidy, also exit with 0."""

    def leave(*_: object) -> None:
        raise SystemExit(0)

    for number in _STOP_SIGNALS:
        signal.signal(number, leave)
