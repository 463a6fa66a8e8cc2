"""Frames or alarms out of the historian, into a file that appears whole or not at all."""

import csv
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from uuid import uuid4

from nullwatch.adapter import as_text, write_batches
from nullwatch.sidecar.listing import time_field
from nullwatch.storage import Historian, StoredAlarm
from nullwatch.telemetry import InputError

_ALARM_COLUMNS = (
    "id",
    "site",
    "kind",
    "started_at",
    "ended_at",
    "peak_score",
    "suspects",
    "explanation",
    "model_id",
    "acknowledged_at",
    "acknowledged_by",
    "note",
)


def export_frames(
    historian: Historian, since: datetime | None, until: datetime | None, output: Path
) -> str:
    """Write a recording, and say how large it is."""
    history = historian.history(since, until)
    if not history.channels:
        remedy = (
            "in that span; widen --since and --until" if since or until else "yet; run it first"
        )
        raise InputError(f"site {historian.site!r} has no frames {remedy}")
    with _replacing(output) as draft:
        frames = write_batches(draft, history.channels, history.batches)
    return f"{frames:,} frames of {len(history.channels):,} channels"


def export_alarms(
    historian: Historian, since: datetime | None, until: datetime | None, output: Path
) -> str:
    """Write the alarms that started in the span, oldest first, and say how many."""
    alarms = historian.alarms(since=since, until=until)
    with _replacing(output) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        # All text is quoted: a spreadsheet that splits at semicolons must find no new cell in it.
        rows = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        rows.writerow(_ALARM_COLUMNS)
        rows.writerows([_cell(alarm, name) for name in _ALARM_COLUMNS] for alarm in alarms[::-1])
    return f"{len(alarms):,} alarm{'' if len(alarms) == 1 else 's'}"


def _cell(alarm: StoredAlarm, column: str) -> object:
    value = "|".join(alarm.suspects) if column == "suspects" else getattr(alarm, column)
    if isinstance(value, datetime):
        return time_field(value)
    return as_text(value) if isinstance(value, str) else value


@contextmanager
def _replacing(output: Path) -> Iterator[Path]:
    """A file beside the output, which takes its place if all goes well."""
    target = output.resolve()
    draft = target.with_name(f"partial-{uuid4().hex[:8]}{output.suffix.lower()}")
    if target.exists() and not target.is_file():
        raise InputError(f"--output: {output} is not an ordinary file; give another name")
    try:
        draft.touch(exist_ok=False)
        try:
            if target.exists():
                shutil.copymode(target, draft)
            yield draft
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except InputError as error:  # the user has never heard of the draft
        raise InputError(*(p.replace(str(draft), str(output)) for p in error.problems)) from None
    except OSError as error:
        raise InputError(
            f"--output: {output}: {error.strerror}; name a file that you can write, and that no "
            "other program has open"
        ) from None
