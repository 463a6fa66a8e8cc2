"""A recording into the historian. It only ever adds, so it needs no lease and can be repeated."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from nullwatch.adapter import RecordingFile
from nullwatch.sidecar.inbox import RELEARN_REQUESTED
from nullwatch.sidecar.narration import progress_bar
from nullwatch.sidecar.site import Site
from nullwatch.sidecar.terminal import say
from nullwatch.sidecar.times import from_nanoseconds, to_nanoseconds
from nullwatch.sidecar.transfer.first_model import Lesson, learn
from nullwatch.sidecar.transfer.matching import Match, match_channels
from nullwatch.storage import Historian, JudgedFrame
from nullwatch.telemetry import Channel, Event, Frame, InputError, Judgement, Quality, Verdict

# One transaction; short, since a service that shares a SQLite file waits for each.
BATCH_FRAMES, BATCH_VALUES = 1000, 2**18

_Batch = dict[datetime, JudgedFrame]
_LEARNED, _UNJUDGED = Judgement(Verdict.LEARNING), Judgement(Verdict.UNSCORED)


def import_recording(
    site: Site, channels: Sequence[Channel], path: Path, file: RecordingFile
) -> None:
    """Store the frames that the historian lacks, and a model if the site has none."""
    _require_past_times(path, file)
    match = match_channels(path, file.channels, channels)
    for note in match.notes:
        say(note)
    with Historian(site.historian, site.name) as historian:
        frames = _rows_before_service(historian, file)
        obstacle = _obstacle_to_a_model(historian)
        lesson = Lesson((obstacle,)) if obstacle else learn(site, channels, file, match, frames)
        added = _store(historian, _batches(file, frames, match, lesson.rows), frames)
        if lesson.model and (obstacle := _obstacle_to_a_model(historian)):  # it arose meanwhile
            lesson = Lesson((obstacle,))
        models = [lesson.model] if lesson.model else []
        if added or models:
            detail = f"{added} frames{' and a model' if models else ''} from {path.name}"
            historian.write([*models, Event(datetime.now(UTC), "import", detail)])
    known = f"; {frames - added:,} were there already" if added < frames else ""
    say(f"Added {added:,} frames to {site.historian.place}{known}.")
    for note in lesson.notes:
        say(note)
    if added and site.historian.retention:
        say("The service will delete those that are older than historian.retention.")


def _require_past_times(path: Path, file: RecordingFile) -> None:
    if file.elapsed:
        raise InputError(
            f"{path}: its times are elapsed ones, and the historian needs dates; add the time of "
            "the start to them, or judge the file with `nullwatch detect`"
        )
    if (last := from_nanoseconds(int(file.times[-1]))) > datetime.now(UTC):
        raise InputError(
            f"{path}: it ends in the future ({last.isoformat(' ', 'seconds')}), where it would "
            "take the place of live frames; check --timezone, --date-order and this machine's clock"
        )


def _rows_before_service(historian: Historian, file: RecordingFile) -> int:
    """A running service's frames may still wait in its spool, and the first to be stored stays."""
    starts, stops = (historian.events(kind=kind, limit=1) for kind in ("start", "stop"))
    if not starts or (stops and stops[0].time >= starts[0].time):
        return len(file.times)
    rows = int(np.searchsorted(file.times, to_nanoseconds(starts[0].time)))
    if rows < len(file.times):
        say(
            f"Left out {len(file.times) - rows:,} frames from after "
            f"{starts[0].time.isoformat(' ', 'seconds')}, when the service started: "
            "it records those itself."
        )
    return rows


def _obstacle_to_a_model(historian: Historian) -> str | None:
    if historian.events(kind=RELEARN_REQUESTED, limit=1):
        return "No model is learned from the file, since an operator has asked to relearn."
    return "The site keeps the model that it has." if historian.latest_model() else None


def _store(historian: Historian, batches: Iterator[_Batch], frames: int) -> int:
    """Gives the number of frames that were new."""
    added = done = 0
    with progress_bar("Storing") as advance:
        for batch in batches:
            taken = historian.stored_times(list(batch))
            if new := [judged for time, judged in batch.items() if time not in taken]:
                historian.write(new)
            added, done = added + len(new), done + len(batch)
            advance(done / frames)
    return added


def _batches(file: RecordingFile, frames: int, match: Match, learned: range) -> Iterator[_Batch]:
    """Frames that no model has learned from are `unscored`, which keeps them out of its window."""
    size = max(1, min(BATCH_FRAMES, BATCH_VALUES // len(file.channels)))
    for first in range(0, frames, size):
        part = file.frames(first, min(first + size, frames))
        values = part.values[:, match.in_file]
        quality = np.where(np.isnan(values), Quality.BAD, Quality.GOOD).astype(np.uint8)
        batch: _Batch = {}
        for row, time in enumerate(map(from_nanoseconds, part.times.tolist())):
            judgement = _LEARNED if first + row in learned else _UNJUDGED
            frame = Frame(time, values[row], quality[row])
            batch.setdefault(time, JudgedFrame(match.channels, frame, judgement))
        yield batch
