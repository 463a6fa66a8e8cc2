"""Connections to a PostgreSQL primary that no silent server or network can hang."""

from collections.abc import Generator
from datetime import timedelta
from time import monotonic
from typing import Any, TypeVar

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from psycopg.rows import TupleRow

from nullwatch.storage.settings import HistorianSettings

_Result = TypeVar("_Result")
_Exchange = Generator[Any, Any, _Result]

# The URL may override each of these.
_NETWORK = {
    "application_name": "nullwatch",
    "connect_timeout": "3",  # seconds, for each host
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "3",
    "tcp_user_timeout": "10000",  # milliseconds
}
# The second frees the locks of a sidecar that vanished in mid-batch, which others may need.
_SESSION = "SET lock_timeout = '5s'; SET idle_in_transaction_session_timeout = '60s'"


class WatchfulConnection(psycopg.Connection[TupleRow]):
    """Gives up on a frozen server, whose kernel still answers and so satisfies TCP's timers."""

    silence = timedelta.max

    def wait(self, gen: _Exchange[_Result], *args: Any, **kwargs: Any) -> _Result:
        return super().wait(self._watched(gen), *args, **kwargs)

    def _watched(self, exchange: _Exchange[_Result]) -> _Exchange[_Result]:
        """The driver resumes an exchange when the socket is ready, and ten times a second."""
        limit, heard = self.silence.total_seconds(), monotonic()
        try:
            awaited = next(exchange)
            while True:
                if ready := (yield awaited):
                    heard = monotonic()
                elif monotonic() - heard > limit:
                    self.pgconn.finish()
                    raise psycopg.OperationalError(f"no answer for {limit:g} s")
                awaited = exchange.send(ready)
        except StopIteration as end:
            result: _Result = end.value
            return result


def connect(
    settings: HistorianSettings, silence: timedelta, *, autocommit: bool = False
) -> WatchfulConnection:
    """Connect to the URL's host, or to whichever of its hosts accepts writes."""
    stated = conninfo_to_dict(settings.url)
    primary = {"target_session_attrs": "read-write"} if "," in str(stated.get("host")) else {}
    conninfo = make_conninfo("", **{**_NETWORK, **primary, **stated})
    connection = WatchfulConnection.connect(conninfo, autocommit=True)
    connection.silence = silence
    try:
        connection.execute(_SESSION)
    except psycopg.Error:
        connection.close()
        raise
    connection.autocommit = autocommit
    return connection
