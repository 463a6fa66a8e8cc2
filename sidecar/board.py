"""The operator's list: alarms that are open or that nobody has acknowledged."""

from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from datetime import UTC, datetime
from uuid import UUID

from nullwatch.adapter.alarm_server import Episode
from nullwatch.storage import Acknowledgement, Historian, Record, StoredAlarm
from nullwatch.telemetry import Alarm, AlarmKind

# Ended, unacknowledged alarms of each kind, so that a flapping link pushes no attack off the
# list. Older ones stay unacknowledged in the historian.
MOST_ENDED = 100

Listener = Callable[[Episode | None, Episode], None]
"""Hears of each change, as the episode before and after. It must never block."""


class Board:
    """Lives in memory, so that a dead database delays nothing. Use it from the service's loop."""

    def __init__(self, store: Callable[[Record], None]) -> None:
        self.listeners: list[Listener] = []
        self._store = store
        self._episodes: dict[UUID, Episode] = {}

    @property
    def episodes(self) -> list[Episode]:
        """Oldest first."""
        return list(self._episodes.values())

    def restore(self, historian: Historian) -> None:
        """Take up the list as the last run left it."""
        self.take_up(stored_episodes(historian))

    def take_up(self, episodes: Iterable[Episode]) -> None:
        """List episodes of earlier runs. Listeners see no change in them, as they are not news."""
        for episode in episodes:
            self._episodes[episode.alarm.key] = episode
            for listener in self.listeners:
                listener(episode, episode)
        by_start = sorted(self.episodes, key=lambda each: each.alarm.started_at)
        self._episodes = {each.alarm.key: each for each in by_start}

    def record(self, record: Record) -> None:
        """Pass a record on to the historian, and list it if it is an alarm."""
        self._store(record)  # first, so that no crash can lose an alarm that was announced
        if isinstance(record, Alarm):
            listed = self._episodes.get(record.key)
            self._update(replace(listed, alarm=record) if listed else Episode(record))
            self._trim(record.kind)

    def acknowledge(self, key: UUID, by: str, note: str = "") -> bool:
        """False if the alarm is not waiting for that: the first acknowledgement stands."""
        acknowledgement = Acknowledgement(key, datetime.now(UTC), by, note)
        if accepted := self.mark(acknowledgement):
            self._store(acknowledgement)
        return accepted

    def mark(self, acknowledgement: Acknowledgement) -> bool:
        """Show an acknowledgement, without storing it."""
        episode = self._episodes.get(acknowledgement.alarm_key)
        if episode is None or episode.acknowledged_by is not None:
            return False
        by, note = acknowledgement.by, acknowledgement.note
        self._update(replace(episode, acknowledged_by=by, note=note))
        return True

    def _trim(self, kind: AlarmKind) -> None:
        ended = [each for each in self.episodes if each.alarm.kind == kind and each.alarm.ended_at]
        for episode in ended[:-MOST_ENDED]:
            self._update(replace(episode, retained=False))

    def _update(self, episode: Episode) -> None:
        if episode.alarm.ended_at and episode.acknowledged_by is not None:
            episode = replace(episode, retained=False)
        key = episode.alarm.key
        before, self._episodes[key] = self._episodes.get(key), episode
        if not episode.retained:
            del self._episodes[key]
        for listener in self.listeners:
            listener(before, episode)


def stored_episodes(historian: Historian) -> list[Episode]:
    """What belongs on the list, by the historian's account."""
    stored = historian.alarms(open_only=True)
    for kind in AlarmKind:
        stored += historian.alarms(kind=kind, unacknowledged_only=True, limit=MOST_ENDED)
    rows = {row.key: row for row in stored}.values()
    return [Episode(_alarm_of(row), row.acknowledged_by, row.note or "") for row in rows]


def _alarm_of(row: StoredAlarm) -> Alarm:
    shared = (field.name for field in fields(Alarm) if field.name != "model_key")
    return Alarm(**{name: getattr(row, name) for name in shared})
