"""One file of the spool, and how much of it the database has."""

import os
from dataclasses import dataclass, field
from io import FileIO
from pathlib import Path
from time import monotonic
from typing import Self

from nullwatch.storage.codec import Decoder
from nullwatch.storage.records import Record
from nullwatch.telemetry import Channel


@dataclass(eq=False)
class Segment:
    """One file of a lane. It is read back whole at most, so it also bounds a batch."""

    path: Path
    size: int = 0
    records: int = 0
    memory: bytearray | None = None  # in place of the file, while the disk refuses it
    channels: tuple[Channel, ...] | None = None  # of the last layout entry
    synced: int = 0  # bytes known to outlast a power cut
    stored: int = 0  # bytes that the database has
    stored_records: int = 0
    flawed: bool = False  # some of it was damaged or refused
    touched: float = field(default_factory=monotonic)  # when it was begun, or last stored from
    decoder: Decoder = field(default_factory=Decoder)

    @classmethod
    def found(cls, path: Path) -> Self:
        size = path.stat().st_size
        return cls(path, size, records=min(size, 1))

    def sync(self) -> None:
        size = self.size
        with self.path.open("ab", buffering=0) as file:
            if self.memory is not None:
                try:
                    write_all(file, bytes(self.memory))
                except OSError:
                    file.truncate(0)
                    raise
                self.memory = None
            os.fsync(file.fileno())
        self.synced = size

    def read(self, start: int, end: int) -> bytes:
        if (memory := self.memory) is not None:
            return bytes(memory[start:end])
        with self.path.open("rb") as file:
            file.seek(start)
            return file.read(end - start)


@dataclass(frozen=True)
class Batch:
    """The oldest records that wait in a lane."""

    segment: Segment
    data: bytes
    records: list[Record]
    damaged: int  # bytes that were no whole record
    end: int
    end_records: int


def write_all(file: FileIO, data: bytes) -> None:
    """A disk that fills up takes part of a write, and refuses only the next."""
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]
