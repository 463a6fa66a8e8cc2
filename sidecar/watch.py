"""The detection worker: judges each frame, keeps the episode, and carries both over a restart."""

import logging
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from uuid import UUID

from nullwatch.detection import Detector, Episodes, Model
from nullwatch.sidecar.outputs import Status
from nullwatch.sidecar.site import Site
from nullwatch.sidecar.times import from_nanoseconds, to_nanoseconds
from nullwatch.storage import Historian, JudgedFrame
from nullwatch.telemetry import Alarm, AlarmKind, Channel, Event, Frame, InputError, SavedModel

log = logging.getLogger(__name__)


class Watch:
    """The detector of a live site. All that it finds goes to `record`."""

    def __init__(
        self,
        site: Site,
        channels: tuple[Channel, ...],
        record: Callable[[JudgedFrame | Alarm | SavedModel | Event], None],
    ) -> None:
        self.detector = Detector(channels, site.detection, site.period)
        self._episodes = Episodes(site.detection.on_delay, site.detection.off_delay)
        self._settings = site.detection
        self._channels = channels
        self._record = record
        self._model_key: UUID | None = None

    def judge(self, frame: Frame) -> Status:
        """Judge the next frame."""
        judgement = self.detector.judge(frame.good_values, to_nanoseconds(frame.time))
        change = self._episodes.update(frame.time, judgement, self._model_key)
        self._record(JudgedFrame(self._channels, frame, judgement, self._model_key))
        if change:
            self._record(change)
        changes = (change,) if change else ()
        return Status(frame.time, judgement, self.detector.progress, self._episodes.open, changes)

    def adopt(self, model: Model) -> None:
        """Judge by a new model from the next frame on."""
        self.detector.install(model)
        saved = SavedModel(
            fitted_at=datetime.now(UTC),
            window_start=from_nanoseconds(model.window_start),
            window_end=from_nanoseconds(model.window_end),
            frames=model.frames,
            rank=model.rank,
            reason=model.reason,
            payload=model.to_bytes(),
        )
        self._model_key = saved.key
        self._record(saved)
        log.info("new model (%s): rank %d, from %d frames", model.reason, model.rank, model.frames)

    def resume(self, historian: Historian) -> None:
        """Go on where the last run stopped: its model, its window and its open alarm."""
        if saved := historian.latest_model():
            self._restore(saved)
        self.detector.remember(historian.window(self._channels, self._settings.window))
        if self._model_key is None:
            log.info("learning: the first model needs %d frames", self._settings.warmup)
        for alarm in sorted(historian.open_alarms(), key=lambda a: a.started_at, reverse=True):
            if self._can_resume(alarm):
                self._episodes.resume(alarm)
                log.warning("alarm (%s) is still open: %s", alarm.kind, alarm.explanation)
            else:
                self._record(replace(alarm, ended_at=max(alarm.started_at, datetime.now(UTC))))

    def _restore(self, saved: SavedModel) -> None:
        try:
            self.detector.install(Model.from_bytes(saved.payload))
        except InputError as misfit:
            self._record(Event(datetime.now(UTC), "model_discarded", str(misfit)))
            log.warning("the stored model cannot be used: %s", misfit)
        else:
            self._model_key = saved.key
            log.info("detecting with the model of %s", saved.fitted_at.isoformat(" ", "seconds"))

    def _can_resume(self, alarm: Alarm) -> bool:
        """Only a model can end an episode, and an outage that goes on raises its own alarm."""
        has_model = self._model_key is not None
        return has_model and alarm.kind != AlarmKind.DATA_QUALITY and not self._episodes.open
