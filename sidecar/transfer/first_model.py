"""A site's first model, learned from the end of a recording."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from nullwatch.adapter import RecordingFile
from nullwatch.detection import Model, RefitError
from nullwatch.detection.settings import FEWEST_CHANNELS
from nullwatch.sidecar.area_models import AreaModels
from nullwatch.sidecar.areas import Area, Areas
from nullwatch.sidecar.site import Site
from nullwatch.sidecar.times import from_nanoseconds
from nullwatch.sidecar.transfer.matching import Match
from nullwatch.telemetry import Channel, Recording, SavedModel

PERIOD_TOLERANCE = 0.02  # 30 frames a second, stamped to the millisecond, are 1% off
BATCH_VALUES = 2**20


@dataclass(frozen=True, slots=True)
class Lesson:
    """What came of a recording: a model or none, and words on either."""

    notes: tuple[str, ...]
    model: SavedModel | None = None
    rows: range = range(0)  # that the service may go on learning from


def learn(
    site: Site, channels: Sequence[Channel], file: RecordingFile, match: Match, frames: int
) -> Lesson:
    """Fit every area to the newest window among the file's first `frames` rows."""
    times, warmup = file.times[:frames], site.detection.warmup
    if frames < warmup:
        return Lesson((f"No model: it takes {warmup:,} frames, and there are {frames:,}.",))
    period, wanted = _usual_step(times[-site.detection.window :]), site.period.total_seconds()
    stride = max(round(wanted / period), 1)
    if abs(stride * period / wanted - 1) > PERIOD_TOLERANCE:
        note = (
            f"No model: the file has a frame every {period:g} s, and the site every {wanted:g} s. "
            "A model knows how far values move and how long they rest from one frame to the next, "
            "so this one would misjudge live frames. The service will warm up as usual."
        )
        return Lesson((note,))
    rows = range(frames - 1, -1, -stride)[: site.detection.window][::-1]
    areas = Areas(channels, site.detection, site.period)
    size = max(BATCH_VALUES // (len(file.channels) * stride + len(channels)), 1)
    for first in range(0, len(rows), size):
        areas.remember(_as_live(file, rows[first : first + size], channels, match))
    model, notes = _fit_all(areas)
    # An area that could not learn from these frames must not have them in its live window.
    sound = range(0) if notes else rows
    if model:
        thinned = f" (one row in {stride}, for the site's period)" if stride > 1 else ""
        end = from_nanoseconds(int(times[-1])).isoformat(" ", "seconds")
        notes.append(
            f"Learned a model from {model.frames:,} frames{thinned} up to {end}, taken as honest. "
            "The service detects with it from its next start."
        )
    return Lesson(tuple(notes), model, sound)


def _usual_step(times: NDArray[np.int64]) -> float:
    return float(np.median(np.diff(times))) / 1e9


def _as_live(
    file: RecordingFile, rows: range, channels: Sequence[Channel], match: Match
) -> Recording:
    """In the site's columns, without the frames that the detector would not have kept."""
    part = file.frames(rows[0], rows[-1] + 1)
    values = np.full((len(rows), len(channels)), np.nan)
    values[:, match.in_site] = part.values[:: rows.step, match.in_file]
    kept = np.isfinite(values).sum(axis=1) >= FEWEST_CHANNELS
    return Recording(tuple(channels), part.times[:: rows.step][kept], values[kept])


def _fit_all(areas: Areas) -> tuple[SavedModel | None, list[str]]:
    """The site's model, and why any area has no part in it."""
    saved: list[SavedModel] = []
    models, failures = AreaModels(saved.append), []
    with threadpool_limits(1):  # a service may be running on this machine
        for area in areas.all:
            try:
                models.add(area, _fit(area))
            except RefitError as error:
                failures.append(area.label(f"No model: {error}."))
    models.save()
    return next(iter(saved), None), failures


def _fit(area: Area) -> Model:
    if area.detector.progress < 1:
        warmup = area.detector.settings.warmup
        raise RefitError(
            f"it takes {warmup:,} frames with values, at the site's period and since any "
            f"switching, and there are {round(area.detector.progress * warmup):,}"
        )
    return area.detector.plan_refit().run()
