"""A process of low priority for long refits, which in a thread would hold up the frames."""

import asyncio
import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace

from threadpoolctl import threadpool_limits

from nullwatch.detection import Model, Refit, RefitError
from nullwatch.detection.window import Entry, Sample

NICENESS = 10  # a tenth of a contested core: behind the frames, yet never starved
BELOW_NORMAL_PRIORITY_CLASS, THIS_PROCESS = 0x4000, -1  # of Windows


class RefitProcess:
    """Starts with the first refit, and again if it has died."""

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None

    async def run(self, refit: Refit) -> Model:
        try:
            return await asyncio.to_thread(self._run, refit)
        except (BrokenProcessPool, MemoryError, OSError) as error:
            self.close()
            raise RefitError(
                f"the refit's process failed ({type(error).__name__}); if memory is short, "
                "shorten the window or make the areas smaller"
            ) from error

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()
            self._pool = None

    def _run(self, refit: Refit) -> Model:
        # Spawned, as on Windows: a fork would inherit the service's sockets and locks.
        self._pool = self._pool or ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn"), _settle
        )
        # Three arrays pickle far sooner than one for each frame, and pickling holds the GIL.
        sample = Sample.of(refit.entries)
        return self._pool.submit(_fit, replace(refit, entries=[]), sample).result()


def _fit(refit: Refit, sample: Sample) -> Model:
    entries = list(map(Entry, sample.numbers.tolist(), sample.times.tolist(), sample.values))
    with threadpool_limits(1):
        return replace(refit, entries=entries).run()


def _settle() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches us too; the service ends us
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetPriorityClass(
            ctypes.c_void_p(THIS_PROCESS), BELOW_NORMAL_PRIORITY_CLASS
        )
    else:
        os.nice(NICENESS)
    threading.Thread(target=_end_with_service, daemon=True).start()


def _end_with_service() -> None:
    """A service that is killed cannot shut its pool down."""
    if service := multiprocessing.parent_process():
        service.join()
        os._exit(1)
