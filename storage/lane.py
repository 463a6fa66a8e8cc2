"""A queue on disk: numbered files that grow at one end and are deleted at the other."""

import threading
from contextlib import suppress
from datetime import timedelta
from io import FileIO
from pathlib import Path
from time import monotonic

from nullwatch.storage.codec import Decoder, encode, encode_layout
from nullwatch.storage.records import JudgedFrame, Record
from nullwatch.storage.segment import Batch, Segment, write_all
from nullwatch.telemetry import Channel

_MEMORY_BYTES = 64 * 2**20  # what a lane may hold while the disk takes nothing
_DISK_RETRY_SECONDS = 5


class Lane:
    """Any thread may append. One thread takes, and only it makes the other calls.

    No position is kept on disk. After a crash a file is stored again from its start, which
    doubles nothing, since the historian passes over what it has.
    """

    def __init__(self, folder: Path, name: str, segment_bytes: int) -> None:
        self.fault: str | None = None  # why the disk takes nothing, while it does not
        self._folder, self._name, self._segment_bytes = folder, name, segment_bytes
        self._lock = threading.Lock()
        self._file: FileIO | None = None
        self._tail: Segment | None = None
        self._segments = [Segment.found(path) for path in self._files_in(folder)]
        self._number = int(self._segments[-1].path.stem.split("-")[1]) if self._segments else 0
        self.size = sum(segment.size for segment in self._segments)  # bytes that wait

    @property
    def backlog(self) -> int:
        """How many records wait. A file from an earlier run counts as one until it is read."""
        return sum(segment.records - segment.stored_records for segment in self._segments[:])

    @property
    def is_behind(self) -> bool:
        """Whether more waits than the file being written."""
        return any(s.stored < s.size and s is not self._tail for s in self._segments[:])

    def adopt(self, folder: Path) -> None:
        """Take over the files that another sidecar left behind."""
        for path in self._files_in(folder):
            self._segments.append(Segment.found(path.rename(self._next_path())))
            self.size += self._segments[-1].size

    def append(self, record: Record) -> bool:
        """Hand a record to the operating system, or else keep it in memory; False if neither."""
        entry = encode(record)
        channels = record.channels if isinstance(record, JudgedFrame) else None
        with self._lock:
            if self.fault and self._in_memory() >= _MEMORY_BYTES:
                return False
            try:
                self._write(self._writable_tail(), entry, channels)
            except OSError as error:
                self.fault = error.strerror or str(error)
                self._seal()
                self._write(self._begin(bytearray()), entry, channels)
            return True

    def take(self) -> Batch | None:
        """The next batch. It stays in the lane until it is `done`."""
        with self._lock:
            segment = next((s for s in self._segments if s.stored < s.size), None)
            if segment is None:
                return None
            end, end_records = segment.size, segment.records
        try:
            data = segment.read(segment.stored, end)
        except OSError:  # deleted or unreadable: all of it counts as damaged
            data = b""
        segment.decoder.damaged = end - segment.stored - len(data)
        records = list(segment.decoder.records(data))
        return Batch(segment, data, records, segment.decoder.damaged, end, end_records)

    def done(self, batch: Batch) -> None:
        segment = batch.segment
        with self._lock:
            self.size -= batch.end - segment.stored
            segment.stored, segment.stored_records = batch.end, batch.end_records
            segment.touched = monotonic()

    def waiting(self) -> list[Record]:
        """Every record that the database lacks."""
        records: list[Record] = []
        for segment in self._segments[:]:
            with suppress(OSError):
                records += Decoder().records(segment.read(segment.stored, segment.size))
        return records

    def rewind(self) -> None:
        """Offer again what was stored but is still held."""
        with self._lock:
            for segment in self._segments:
                if not segment.flawed:  # or its flaw would be reported twice
                    self.size += segment.stored
                    segment.stored = segment.stored_records = 0

    def release(self, hold: timedelta, most_bytes: int) -> None:
        """Delete the stored files, but for the recent ones that fit in `most_bytes`."""
        with self._lock:
            stored = [s for s in self._segments if s.stored == s.size and s is not self._tail]
            held = sum(segment.size for segment in stored)
            spent = []
            for segment in stored:
                if held >= most_bytes or monotonic() - segment.touched >= hold.total_seconds():
                    held -= segment.size
                    spent.append(segment)
                    self._segments.remove(segment)
        for segment in spent:
            with suppress(OSError):  # a file that stays is only stored once more
                segment.path.unlink()

    def sync(self) -> None:
        """Make what waits safe from a power cut, moving it out of memory if the disk allows."""
        with self._lock:
            growing_in_memory = None if self._file else self._tail
            segments = [s for s in self._segments if max(s.stored, s.synced) < s.size]
        with suppress(OSError):
            for segment in segments:
                if segment is not growing_in_memory:
                    segment.sync()

    def close(self, keep_held: bool) -> int:
        """Leave what waits on disk, and say how many records are lost with the memory."""
        with self._lock:
            self._seal()
        if not keep_held:
            self.release(timedelta(0), 0)
        self.sync()
        return sum(s.records - s.stored_records for s in self._segments if s.memory is not None)

    def _in_memory(self) -> int:
        return sum(s.size - s.stored for s in self._segments if s.memory is not None)

    def _writable_tail(self) -> Segment:
        tail = self._tail
        if tail and tail.size < self._segment_bytes and self._file:
            return tail
        if tail and not self._file and monotonic() - tail.touched < _DISK_RETRY_SECONDS:
            return tail
        self._seal()
        tail = self._begin(None)
        self._file = tail.path.open("xb", buffering=0)
        return tail

    def _write(self, tail: Segment, entry: bytes, channels: tuple[Channel, ...] | None) -> None:
        if channels is not None and channels is not tail.channels and channels != tail.channels:
            entry = encode_layout(channels) + entry
        if tail.memory is not None:
            tail.memory += entry
        elif self._file:
            try:
                write_all(self._file, entry)
            except OSError:
                self._file.truncate(tail.size)
                raise
            self.fault = None
        tail.channels = channels
        tail.size += len(entry)
        tail.records += 1
        self.size += len(entry)

    def _begin(self, memory: bytearray | None) -> Segment:
        self._tail = Segment(self._next_path(), memory=memory)
        self._segments.append(self._tail)
        return self._tail

    def _seal(self) -> None:
        file, self._file, self._tail = self._file, None, None
        if file:
            with suppress(OSError):
                file.close()

    def _next_path(self) -> Path:
        self._number += 1
        return self._folder / f"{self._name}-{self._number:012}.spool"

    def _files_in(self, folder: Path) -> list[Path]:
        return sorted(folder.glob(f"{self._name}-{'[0-9]' * 12}.spool"))
