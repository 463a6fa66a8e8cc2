"""The coverage of a site's stored model, or of one learned from a recording."""

from pathlib import Path

from threadpoolctl import threadpool_limits

from nullwatch.adapter import RecordingFile
from nullwatch.detection import Coverage, DetectionSettings, Detector, RefitError
from nullwatch.detection.coverage import ChannelCoverage
from nullwatch.sidecar.area_models import restore
from nullwatch.sidecar.areas import Area, Areas
from nullwatch.sidecar.replay import usual_period
from nullwatch.sidecar.sources import channels_of, open_site
from nullwatch.sidecar.watch import standing_model
from nullwatch.storage import Historian
from nullwatch.telemetry import InputError


def cover_site(path: Path) -> Coverage:
    """Reads the point lists and the historian, and connects to no source."""
    site, sources = open_site(path)
    if site.detection.method != "default":
        raise InputError(f'{path}: detection.method: coverage is known only for "default"')
    with Historian(site.historian, site.name, create=False) as historian:
        saved = standing_model(historian)
    if saved is None:
        raise InputError(
            f"{path}: site {site.name!r} has no model at present; let `nullwatch run` finish its "
            f"warm-up of {site.detection.warmup} frames, or give a recording"
        )
    areas = Areas(channels_of(sources), site.detection, site.period).all
    restored, misfits = restore(areas, saved.payload)
    if not restored:
        raise InputError(
            f"{path}: the stored model cannot be used ({misfits[0]}); "
            "`nullwatch run` learns a new one"
        )
    parts = [_cover_area(area) for area in areas]
    return Coverage(
        tuple(law for part in parts for law in part.laws),
        tuple(channel for part in parts for channel in part.channels),
        tuple(sorted((size for part in parts for size in part.singular_values), reverse=True)),
    )


def _cover_area(area: Area) -> Coverage:
    if area.detector.model:
        return area.detector.coverage()
    return Coverage((), tuple(ChannelCoverage(each, None, None) for each in area.channels), ())


def cover_recording(path: Path, recording: RecordingFile, settings: DetectionSettings) -> Coverage:
    """Learns from the first `warmup` rows, as `detect` does."""
    detector = Detector(recording.channels, settings, usual_period(recording, settings.warmup))
    try:
        with threadpool_limits(1):
            detector.fit(recording.frames(0, settings.warmup).values)
    except (InputError, RefitError) as error:
        raise InputError(
            f"{path}: no model could be learned ({error}); give another --train, "
            "or a recording with more channels that vary and fewer gaps"
        ) from None
    return detector.coverage()
