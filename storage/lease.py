"""The right to act for a site, which one sidecar holds at a time."""

import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import timedelta
from math import inf
from pathlib import Path
from typing import Protocol, Self

from filelock import FileLock, Timeout

from nullwatch.storage.advisory_lock import AdvisoryLock, Answer, digest
from nullwatch.storage.settings import HistorianSettings
from nullwatch.telemetry import InputError

# A silent holder is replaced after two terms and a little: one for the server to end its session,
# and one that the successor waits. Three seconds keeps that under ten.
TERM = timedelta(seconds=3)
RENEWALS = 6  # in a term, so that a few slow answers cost nothing


class Lease(Protocol):
    @property
    def obstacle(self) -> str | None:
        """Why this sidecar must not act at this moment, or None if it may. Never blocks."""


@contextmanager
def open_lease(
    settings: HistorianSettings, site: str, *, paired: bool = False, term: timedelta = TERM
) -> Iterator[Lease]:
    """Compete for a site while the block lasts. On SQLite, a second sidecar gets InputError."""
    if settings.path:
        with closing(_FileLease(settings.path, site)) as file_lease:
            yield file_lease
    else:
        with _ServerLease(AdvisoryLock(settings, site, term), paired, term) as lease:
            yield lease


class _FileLease:
    """A lock of the operating system, which frees it however the process ends."""

    obstacle = None

    def __init__(self, database: Path, site: str) -> None:
        path = Path(f"{database.resolve()}-{digest(site).hex()}.lock")
        self._lock = FileLock(path, blocking=False, thread_local=False)
        try:
            self._lock.acquire()
        except Timeout:
            raise InputError(
                f"another nullwatch is already watching site {site!r} in {database}; "
                "stop it first, or use PostgreSQL to run a standby"
            ) from None
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; allow this user to write it") from None

    def close(self) -> None:
        self._lock.release()


class _ServerLease:
    """Renews the lock from a thread. A call that hangs there cannot prolong the lease.

    A server that restarts, or a promoted replica, frees the lock without telling its holder. So a
    holder trusts each answer for one term only, and a successor waits for that term to pass.
    """

    def __init__(self, lock: AdvisoryLock, paired: bool, term: timedelta) -> None:
        self._lock = lock
        self._paired = paired
        self._term = term.total_seconds()
        self._pause = self._term / RENEWALS
        self._answer = Answer.NONE
        self._rival = paired  # whether another sidecar may be acting
        self._locked_at = inf
        self._good_until = -inf
        self._asked, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="lease", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        self._asked.wait(self._term)
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(self._term)

    @property
    def obstacle(self) -> str | None:
        if not self._rival or _now() < self._good_until:
            return None
        if self._answer is Answer.THEIRS:
            return "another sidecar holds the lease"
        if self._locked_at > self._good_until and self._answer is Answer.OURS:
            return "waiting for any earlier lease to run out"
        cause = self._lock.fault if self._answer is Answer.NONE else "no answer in time"
        return f"the historian does not confirm the lease ({cause})"

    def _run(self) -> None:
        while not self._closing.is_set():
            asked_at = _now()  # before the question: the answer may be old when it arrives
            self._note(self._lock.claim(), asked_at)
            self._asked.set()
            self._closing.wait(self._pause)
        self._lock.release()

    def _note(self, answer: Answer, asked_at: float) -> None:
        if answer is Answer.THEIRS:
            self._rival, self._good_until = True, -inf
        elif answer is Answer.OURS:
            if self._answer is not Answer.OURS:
                self._locked_at = _now()
            unbroken = self._locked_at < self._good_until
            if unbroken or asked_at >= self._locked_at + self._term + self._pause:
                self._rival, self._good_until = self._paired, asked_at + self._term
        self._answer = answer


def _now() -> float:
    """Seconds that no clock step moves. Linux's monotonic clock would stand still in a suspend."""
    boot_time = getattr(time, "CLOCK_BOOTTIME", None)
    return time.monotonic() if boot_time is None else time.clock_gettime(boot_time)
