"""The folder that every record passes through on its way to the database."""

import sqlite3
from contextlib import closing, suppress
from datetime import timedelta
from hashlib import sha256
from itertools import count
from pathlib import Path

from nullwatch.storage.lane import Lane
from nullwatch.storage.memo import Memo
from nullwatch.storage.records import JudgedFrame, Record
from nullwatch.telemetry import InputError, SavedModel

_SEGMENT_BYTES = 2 * 2**20  # enough to spread the cost of a commit, and frees the lock soon
# Shares of the spool's size. An outage costs frames first, then models, and alarms last.
_FRAMES_SHARE = 0.7
_MODELS_SHARE = 0.8
_WAITING_SHARE = 0.9
_HELD_SHARE = 0.08  # stored, but held in case the server fails over
_SET_ASIDE_SHARE = 0.02


class Spool:
    """Three lanes, so that neither a large model nor a day of frames holds up an alarm.

    Two sidecars may share the folder: each locks a slot in it, and empties the slots left free.
    """

    def __init__(self, folder: Path, size: int) -> None:
        self.folder = folder
        self._size = size
        segment_bytes = min(_SEGMENT_BYTES, size // 100)
        try:
            slot, self._claim = _first_free_slot(folder)
            self.findings = Lane(slot, "findings", segment_bytes // 32)
            self.models = Lane(slot, "models", 1)  # a file for each
            self.frames = Lane(slot, "frames", segment_bytes)
            self.lanes = (self.findings, self.models, self.frames)
            self._adopt(slot)
        except (OSError, sqlite3.Error) as error:
            raise InputError(
                f"spool folder {folder} cannot be used ({getattr(error, 'strerror', error)}); "
                "correct that, or point historian.spool elsewhere"
            ) from None
        self.memo = Memo(folder, slot)

    def append(self, record: Record) -> bool:
        """False if there is no room for it."""
        if isinstance(record, JudgedFrame):
            lane, share = self.frames, _FRAMES_SHARE
        elif isinstance(record, SavedModel):
            lane, share = self.models, _MODELS_SHARE
        else:
            # Never refused for a model that overshot its share.
            has_room = self.findings.size < (_WAITING_SHARE - _MODELS_SHARE) * self._size
            return (has_room or self._below(_WAITING_SHARE)) and self.findings.append(record)
        return self._below(share) and lane.append(record)

    def release(self, hold: timedelta) -> None:
        for lane in self.lanes:
            room = 0 if lane.fault else int(_HELD_SHARE * self._size / len(self.lanes))
            lane.release(hold, room)

    def set_aside(self, data: bytes) -> str:
        """Keep what cannot be stored, for an engineer to look at, and say where it is."""
        folder = self.folder / "set-aside"
        path = folder / f"{sha256(data).hexdigest()[:16]}.spool"
        with suppress(OSError):
            folder.mkdir(exist_ok=True)
            used = sum(file.stat().st_size for file in folder.iterdir())
            if data and used < _SET_ASIDE_SHARE * self._size:
                path.write_bytes(data)
                return f"see {path}"
        return "no copy could be kept"

    def close(self, keep_held: bool) -> int:
        """Free the slot, and say how many records never reached the disk."""
        with closing(self._claim):
            return sum(lane.close(keep_held) for lane in self.lanes)

    def _below(self, share: float) -> bool:
        return sum(lane.size for lane in self.lanes) < share * self._size

    def _adopt(self, own: Path) -> None:
        for slot in sorted(self.folder.glob("slot-*")):
            if slot != own and (claim := _claim(slot)):
                with closing(claim):
                    for lane in self.lanes:
                        lane.adopt(slot)


def _first_free_slot(folder: Path) -> tuple[Path, sqlite3.Connection]:
    slots = (folder / f"slot-{number}" for number in count(1))
    return next((slot, claim) for slot in slots if (claim := _claim(slot)))


def _claim(slot: Path) -> sqlite3.Connection | None:
    """SQLite's file lock is the same on every system, and ends with its process."""
    slot.mkdir(parents=True, exist_ok=True)
    claim = sqlite3.connect(slot / "lock", timeout=0, isolation_level=None, check_same_thread=False)
    try:
        claim.execute("PRAGMA journal_mode = OFF")  # so that a full disk does not matter
        claim.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        claim.close()
        if error.sqlite_errorname != "SQLITE_BUSY":
            raise
        return None
    return claim
