"""The coverage of a site's stored model, or of one learned from a recording."""

from pathlib import Path

from threadpoolctl import threadpool_limits

from nullwatch.adapter import read_recording
from nullwatch.detection import Coverage, DetectionSettings, Detector, Model, RefitError
from nullwatch.sidecar.replay import require_rows, usual_period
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
    detector = Detector(channels_of(sources), site.detection, site.period)
    try:
        detector.install(Model.from_bytes(saved.payload))
    except InputError as misfit:
        raise InputError(
            f"{path}: the stored model cannot be used ({misfit}); `nullwatch run` learns a new one"
        ) from None
    return detector.coverage()


def cover_recording(path: Path, settings: DetectionSettings) -> Coverage:
    """Learns from the first `warmup` rows, as `detect` does."""
    recording = read_recording(path)
    require_rows(path, recording, settings.warmup, to_judge=0)
    detector = Detector(recording.channels, settings, usual_period(recording, settings.warmup))
    try:
        with threadpool_limits(1):
            detector.fit(recording.values[: settings.warmup])
    except (InputError, RefitError) as error:
        raise InputError(
            f"{path}: no model could be learned ({error}); give another --train, "
            "or a recording with more channels that vary and fewer gaps"
        ) from None
    return detector.coverage()
