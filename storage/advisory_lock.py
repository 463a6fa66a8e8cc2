"""A site's lock on a PostgreSQL server."""

from __future__ import annotations

from datetime import timedelta
from enum import Enum, auto
from hashlib import sha256
from typing import TYPE_CHECKING, Any

from nullwatch.storage.settings import HistorianSettings

if TYPE_CHECKING:  # psycopg is slow to import, and a SQLite site never needs it
    from psycopg import Connection

_SET_UP = """
    SELECT current_schema(), set_config('idle_session_timeout', %s, false)
    WHERE NOT pg_is_in_recovery()  -- a replica has locks of its own, which exclude nobody
"""
_CLAIM = """
    SELECT pg_try_advisory_lock(%s::bigint), pg_backend_pid(),
           EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND pid = %s)
"""


class Answer(Enum):
    """Whose the lock is, as far as the server has said."""

    OURS = auto()
    THEIRS = auto()
    NONE = auto()


class AdvisoryLock:
    """Lives on a session of its own, which the server ends after a term of silence."""

    def __init__(self, settings: HistorianSettings, site: str, term: timedelta) -> None:
        self.fault = "no answer yet"  # why the last answer was NONE
        self._settings = settings
        self._site = site
        self._term = term
        self._session: Connection[Any] | None = None
        self._locked = False
        self._key = self._holder_pid = 0

    def claim(self) -> Answer:
        """Take the lock, or confirm that it is still ours."""
        from psycopg import Error

        try:
            return self._ask(session) if (session := self._session or self._open()) else Answer.NONE
        except Error as error:
            # Not the driver's own text, which changes from try to try and may quote the URL.
            self.fault = (error.diag.message_primary or "no connection").partition("\n")[0]
            self.release()
            return Answer.NONE

    def release(self) -> None:
        if self._session:
            self._session.close()
        self._session, self._locked = None, False

    def _open(self) -> Connection[Any] | None:
        from nullwatch.storage.postgresql import connect

        self._session = connect(self._settings, silence=self._term, autocommit=True)
        timeout = f"{self._term // timedelta(milliseconds=1)}ms"
        if primary := self._session.execute(_SET_UP, [timeout]).fetchone():
            # Locks belong to a database, and each of its schemas may hold a historian.
            self._key = int.from_bytes(digest(f"{primary[0]}\0{self._site}"), signed=True)
        else:
            self.fault = "the server is a replica"
            self.release()
        return self._session

    def _ask(self, session: Connection[Any]) -> Answer:
        if self._locked:
            session.execute("SELECT 1")  # the lock lives as long as the session
            return Answer.OURS
        [(self._locked, pid, lingers)] = session.execute(_CLAIM, [self._key, self._holder_pid])
        if self._locked:
            self._holder_pid = pid
            return Answer.OURS
        if lingers:  # after a cut, our own former session may hold it for one more term
            self.fault = "an earlier session has yet to end"
            return Answer.NONE
        return Answer.THEIRS


def digest(name: str) -> bytes:
    """Any name as the 64 bits that name a lock."""
    return sha256(name.encode()).digest()[:8]
