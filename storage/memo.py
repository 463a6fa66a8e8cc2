"""What a start needs when the database is down, kept beside the spool."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from uuid import UUID

from nullwatch.storage.codec import Decoder, encode
from nullwatch.storage.records import Acknowledgement, Record
from nullwatch.telemetry import Alarm, Event, SavedModel

log = logging.getLogger(__name__)

_EVENTS_OF_A_KIND = 20


class Memo:
    """A copy of the latest model, the open alarms and the latest events that the database has."""

    def __init__(self, folder: Path, scratch: Path) -> None:
        self._model, self._findings = folder / "model.memo", folder / "findings.memo"
        self._scratch = scratch / "memo.new"

    def records(self) -> list[Record]:
        return _read(self._findings) + _read(self._model)

    def note(self, records: Sequence[Record]) -> None:
        """Take in records that have just been stored."""
        if models := [record for record in records if isinstance(record, SavedModel)]:
            self._replace(self._model, models[-1:])
        if findings := [r for r in records if isinstance(r, Alarm | Acknowledgement | Event)]:
            self._replace(self._findings, _standing([*_read(self._findings), *findings]))

    def reset(self, records: Sequence[Record]) -> None:
        """Start again from the database's word, which another sidecar may have changed."""
        self._replace(self._model, [r for r in records if isinstance(r, SavedModel)])
        self._replace(self._findings, _standing(records))

    def _replace(self, path: Path, records: Iterable[Record]) -> None:
        try:
            self._scratch.write_bytes(b"".join(map(encode, records)))
            self._scratch.replace(path)
        except OSError as error:
            log.warning("cannot write %s (%s); check its disk", path, error.strerror)
            for outdated in (self._scratch, path):  # worse than none: it may reopen an alarm
                with suppress(OSError):
                    outdated.unlink()


def _read(path: Path) -> list[Record]:
    try:
        return list(Decoder().records(path.read_bytes()))
    except OSError:
        return []


def _standing(records: Sequence[Record]) -> list[Record]:
    alarms = {record.key: record for record in records if isinstance(record, Alarm)}
    ended = {record.key for record in records if isinstance(record, Alarm) and record.ended_at}
    seen: dict[UUID, Acknowledgement] = {}
    events: dict[str, dict[UUID, Event]] = defaultdict(dict)
    for record in records:
        if isinstance(record, Acknowledgement):
            seen.setdefault(record.alarm_key, record)
        elif isinstance(record, Event):
            events[record.kind][record.key] = record
    still_open = [key for key in alarms if key not in ended]
    return [
        *(alarms[key] for key in still_open),
        *(seen[key] for key in still_open if key in seen),
        *(e for kind in events.values() for e in list(kind.values())[-_EVENTS_OF_A_KIND:]),
    ]
