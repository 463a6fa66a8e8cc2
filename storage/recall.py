"""A stand-in for the historian, so that a start during an outage resumes like any other."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from sqlalchemy.exc import StatementError

from nullwatch.storage.historian import Historian
from nullwatch.storage.records import Record

_EVENTS = 1000


def standing_records(historian: Historian) -> list[Record]:
    """The latest model, the open alarms with their acknowledgements, and the latest events."""
    alarms, model = historian.open_alarms(), historian.latest_model()
    seen = historian.acknowledgements([alarm.key for alarm in alarms])
    return [*alarms, *seen, *historian.events(limit=_EVENTS)[::-1], *([model] if model else [])]


@contextmanager
def stand_in(site: str, records: Sequence[Record]) -> Iterator[Historian]:
    """A historian that holds only these records, for as long as the context lasts."""
    with Historian.in_memory(site) as historian:
        for record in records:
            with suppress(StatementError, OverflowError, TypeError):  # reported when forwarded
                historian.write([record])
        yield historian
