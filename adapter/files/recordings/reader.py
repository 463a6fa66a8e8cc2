"""Opening a recording: parse it once, then hand out its frames in time order."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from nullwatch.adapter.files.recordings.account import Account
from nullwatch.adapter.files.recordings.frames import Frames, long_frames, wide_frames
from nullwatch.adapter.files.recordings.options import ReadOptions
from nullwatch.adapter.files.recordings.scan import Scan
from nullwatch.telemetry import InputError, Recording


class RecordingFile:
    """A parsed recording. Its times are in memory, and its values on disk."""

    def __init__(self, frames: Frames, elapsed: bool, account: Account) -> None:
        self._frames = frames
        self.channels, self.times = frames.channels, frames.times
        self.elapsed, self.account = elapsed, account

    def batches(self) -> Iterator[Recording]:
        """Every frame in time order, some megabytes at a time."""
        size = self._frames.store.batch_rows
        return (self.frames(start, start + size) for start in range(0, len(self.times), size))

    def frames(self, start: int = 0, stop: int | None = None) -> Recording:
        """A slice of the frames, in memory."""
        store, rows = self._frames.store, self._frames.rows[start:stop]
        values = np.empty((len(rows), len(self.channels)))
        for first in range(0, len(rows), store.batch_rows):
            part = slice(first, first + store.batch_rows)
            values[part] = store.read(rows[part])[:, self._frames.columns]
        return Recording(self.channels, self.times[start:stop], values, self.elapsed)


@contextmanager
def open_recording(
    path: Path,
    options: ReadOptions | None = None,
    progress: Callable[[float], object] | None = None,
) -> Iterator[RecordingFile]:
    """Parse CSV, TSV, xlsx or Parquet, and tell `progress` the share that is done."""
    with ExitStack() as stack:
        try:
            scan = Scan(path, options or ReadOptions())
            file = stack.enter_context(TemporaryFile())
            blocks, tag = scan.blocks(progress or (lambda _: None)), scan.layout.tag
            if tag is None:
                frames = wide_frames(scan, blocks, file)
            else:
                frames = long_frames(scan, blocks, file, tag)
            file.flush()
        except OSError as error:
            raise InputError(
                f"{path}: cannot read it ({error.strerror or error}); "
                "check the path, and that the temporary folder has room"
            ) from None
        yield RecordingFile(frames, scan.clock.elapsed, _account(scan, frames))


def read_recording(path: Path, options: ReadOptions | None = None) -> Recording:
    """The whole recording, in memory."""
    with open_recording(path, options) as file:
        return file.frames()


def _account(scan: Scan, frames: Frames) -> Account:
    times, layout = frames.times, scan.layout
    if scan.clock.elapsed:
        first, last = (f"{time / 1e9:g} s" for time in times[[0, -1]])
        zone = "times are elapsed, with no date"
    else:
        ends = times[[0, -1]].astype("datetime64[ns]").astype("datetime64[s]")
        first, last = (f"{time} UTC".replace("T", " ", 1) for time in ends)
        zone = "the file gives its time zone"
    if any(scan.on_wall_clock):
        given = scan.options.timezone
        zone = f"read in {given}" if given else "no zone is given, so UTC is taken (--timezone)"
    step = float(np.median(np.diff(times))) if len(times) > 1 else None
    return Account(
        form=f"{scan.sheet.form}, {'wide' if layout.tag is None else 'long'}",
        rows=len(scan.times),
        frames=len(times),
        channels=len(frames.channels),
        first=first,
        last=last,
        period=None if step is None else timedelta(microseconds=step / 1000),
        zone=zone,
        notes=tuple(scan.notes),
    )
