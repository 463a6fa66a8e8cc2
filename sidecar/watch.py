"""The detection worker: judges each frame, keeps the episode, and carries both over a restart."""

import logging
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from uuid import UUID

from nullwatch.detection import Detector, Episodes, Model
from nullwatch.sidecar.breakers import SWITCHING, Breakers
from nullwatch.sidecar.inbox import RELEARN_REQUESTED, RELEARN_STARTED, receipt, unanswered
from nullwatch.sidecar.outputs import Status
from nullwatch.sidecar.site import Site
from nullwatch.sidecar.times import from_nanoseconds, to_nanoseconds
from nullwatch.storage import Historian, JudgedFrame, Record
from nullwatch.telemetry import Alarm, AlarmKind, Channel, Event, Frame, InputError, SavedModel

log = logging.getLogger(__name__)

# By a model's reason: those that change what counts as normal, which an operator must hear of.
_NEW_BASELINES = {
    "adopted": ("baseline_adopted", "a lasting change broke no law, and now counts as normal"),
    "switching": ("baseline_switching", "the grid is learned as its breakers now stand"),
    "relearned": ("baseline_relearned", "the grid is learned anew, as requested"),
}


class Watch:
    """The detector of a live site. All that it finds goes to `record`."""

    def __init__(
        self, site: Site, channels: tuple[Channel, ...], record: Callable[[Record], None]
    ) -> None:
        self.detector = Detector(channels, site.detection, site.period)
        self._episodes = Episodes(site.detection.on_delay, site.detection.off_delay)
        self._breakers = Breakers(channels, site.detection.breakers)
        self._settings = site.detection
        self._channels = channels
        self._record = record
        self._model_key: UUID | None = None
        self._relearned_at: datetime | None = None
        self._untold: list[Alarm] = []  # changes that the outputs have yet to see

    def judge(self, frame: Frame) -> Status:
        """Judge the next frame."""
        values = frame.good_values
        judgement = self.detector.judge(values, to_nanoseconds(frame.time))
        self._record(JudgedFrame(self._channels, frame, judgement, self._model_key))
        self._note(self._episodes.update(frame.time, judgement, self._model_key))
        for event in self._breakers.update(frame.time, values):
            self._record(event)
            log.info("switching: %s", event.detail)
        changes, self._untold = tuple(self._untold), []
        progress, alarm = self.detector.progress, self._episodes.open
        return Status(frame.time, judgement, progress, self._learning, alarm, changes)

    def install(self, model: Model) -> None:
        """Judge by a new model from the next frame on, and store it, unless it came too late."""
        if not self.detector.install(model):
            log.info("a refit (%s) is dropped, since events overtook it", model.reason)
            return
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
        if model.reason in _NEW_BASELINES:
            kind, meaning = _NEW_BASELINES[model.reason]
            self._record(Event(saved.fitted_at, kind, meaning))
            log.warning("new baseline: %s", meaning)

    def relearn(self, request: Event) -> None:
        """Drop the model and the window. The open alarm ends with the model that raised it."""
        started = receipt(request, RELEARN_STARTED)
        self.detector.relearn()
        self._model_key, self._relearned_at = None, started.time
        self._record(started)
        if alarm := self._episodes.open:
            self._note(self._episodes.close(max(alarm.started_at, started.time)))
        log.warning("relearning, %s", started.detail)

    def resume(self, historian: Historian) -> None:
        """Go on where the last run stopped: its model, its window and its open alarm."""
        self._relearned_at = self._relearned_at or _last(historian, RELEARN_STARTED)
        if saved := standing_model(historian):
            self._restore(saved)
        elif self._relearned_at:
            self.detector.relearn()
        # Frames from before either moment describe another grid.
        since = max(filter(None, (self._relearned_at, _last(historian, SWITCHING))), default=None)
        for batch in historian.window(self._channels, self._settings.window, since):
            self.detector.remember(batch)
            self._breakers.recall(batch.values)
        for alarm in sorted(historian.open_alarms(), key=lambda a: a.started_at, reverse=True):
            if self._can_resume(alarm):
                self._episodes.resume(alarm)
                log.warning("alarm (%s) is still open: %s", alarm.kind, alarm.explanation)
            else:
                self._record(replace(alarm, ended_at=max(alarm.started_at, datetime.now(UTC))))

    @property
    def _learning(self) -> str:
        if self.detector.model:
            return "learning after switching"
        return "learning anew on request" if self._relearned_at else "learning"

    def _note(self, change: Alarm | None) -> None:
        if change:
            self._record(change)
            self._untold.append(change)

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


def standing_model(historian: Historian) -> SavedModel | None:
    """The newest stored model, unless an operator has since asked to relearn."""
    saved = historian.latest_model()
    # In this order: a receipt that is stored between the two questions is seen by the second.
    if saved is None or unanswered(historian, RELEARN_REQUESTED):
        return None
    relearned_at = _last(historian, RELEARN_STARTED)
    return None if relearned_at and saved.fitted_at <= relearned_at else saved


def _last(historian: Historian, kind: str) -> datetime | None:
    return next((event.time for event in historian.events(kind=kind, limit=1)), None)
