"""The detection worker: judges each frame, keeps the episodes, and carries both over a restart."""

import logging
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime

from nullwatch.detection import Episodes, Model
from nullwatch.sidecar.area_models import AreaModels
from nullwatch.sidecar.areas import Area, Areas
from nullwatch.sidecar.breakers import SWITCHING, Breakers
from nullwatch.sidecar.inbox import RELEARN_REQUESTED, RELEARN_STARTED, receipt, unanswered
from nullwatch.sidecar.outputs import Status
from nullwatch.sidecar.site import Site
from nullwatch.sidecar.times import to_nanoseconds
from nullwatch.storage import Historian, JudgedFrame, Record
from nullwatch.telemetry import Alarm, AlarmKind, Channel, Event, Frame, SavedModel

log = logging.getLogger(__name__)

# By a model's reason: those that change what counts as normal, which an operator must hear of.
_NEW_BASELINES = {
    "adopted": ("baseline_adopted", "a lasting change broke no law, and now counts as normal"),
    "switching": ("baseline_switching", "the grid is learned as its breakers now stand"),
    "relearned": ("baseline_relearned", "the grid is learned anew, as requested"),
}


class Watch:
    """The detectors of a live site, and an episode for each area. Findings go to `record`."""

    def __init__(
        self, site: Site, channels: tuple[Channel, ...], record: Callable[[Record], None]
    ) -> None:
        self.detector = Areas(channels, site.detection, site.period)
        delays = site.detection.on_delay, site.detection.off_delay
        self._episodes = {area: Episodes(*delays) for area in self.detector.all}
        self._models = AreaModels(record)
        self._breakers = Breakers(channels, site.detection.breakers)
        self._settings = site.detection
        self._channels = channels
        self._record = record
        self._relearned_at: datetime | None = None
        self._untold: list[Alarm] = []  # changes that the outputs have yet to see

    def judge(self, frame: Frame) -> Status:
        """Judge the next frame."""
        values = frame.good_values
        judgement = self.detector.judge(values, to_nanoseconds(frame.time))
        keys = self._models.keys
        self._record(JudgedFrame(self._channels, frame, judgement, keys.get(self.detector.worst)))
        for area, episodes in self._episodes.items():
            self._note(episodes.update(frame.time, area.judgement, keys.get(area)))
        for event in self._breakers.update(frame.time, values):
            self._record(event)
            log.info("switching: %s", event.detail)
        changes, self._untold = tuple(self._untold), []
        progress, alarm = self.detector.progress, self._newest_alarm
        return Status(frame.time, judgement, progress, self._learning, alarm, changes)

    def install(self, model: Model) -> None:
        """Judge by the model of the refit planned last, unless it came too late."""
        area = self.detector.planned
        if area.detector.install(model):
            self._models.add(area, model)
            self._announce(area, model)
        else:
            log.info("a refit (%s) is dropped, since events overtook it", model.reason)
        if not self.detector.refit_due:
            self.save_models()

    def save_models(self) -> None:
        """Store the models that wait for the end of their round of refits."""
        self._models.save()

    def relearn(self, request: Event) -> None:
        """Drop the models and the windows. An open alarm ends with the model that raised it."""
        self._models.forget()
        started = receipt(request, RELEARN_STARTED)
        self.detector.relearn()
        self._relearned_at = started.time
        self._record(started)
        for episodes in self._episodes.values():
            if alarm := episodes.open:
                self._note(episodes.close(max(alarm.started_at, started.time)))
        log.warning("relearning, %s", started.detail)

    def resume(self, historian: Historian) -> None:
        """Go on where the last run stopped: its models, its windows and its open alarms."""
        self._relearned_at = self._relearned_at or _last(historian, RELEARN_STARTED)
        if saved := standing_model(historian):
            self._restore(saved)
        elif self._relearned_at:
            self.detector.relearn()
        # Frames from before either moment describe another grid. Among several areas, switching
        # concerns only one, whose detector finds it in the frames.
        switched = _last(historian, SWITCHING) if len(self._episodes) == 1 else None
        since = max(filter(None, (self._relearned_at, switched)), default=None)
        for batch in historian.window(self._channels, self._settings.window, since):
            self.detector.remember(batch)
            self._breakers.recall(batch.values)
        for alarm in sorted(historian.open_alarms(), key=lambda a: a.started_at, reverse=True):
            if area := self._resumer(alarm):
                self._episodes[area].resume(alarm)
                log.warning("alarm (%s) is still open: %s", alarm.kind, alarm.explanation)
            else:
                self._record(replace(alarm, ended_at=max(alarm.started_at, datetime.now(UTC))))

    @property
    def _learning(self) -> str:
        if self.detector.worst.detector.model:
            return "learning after switching"
        return "learning anew on request" if self._relearned_at else "learning"

    @property
    def _newest_alarm(self) -> Alarm | None:
        """Where there is room for one alarm, a standing one must not hide the next."""
        alarms = (episodes.open for episodes in self._episodes.values() if episodes.open)
        return max(alarms, key=lambda alarm: alarm.started_at, default=None)

    def _note(self, change: Alarm | None) -> None:
        if change:
            self.save_models()  # a crash must leave no alarm without its model
            self._record(change)
            self._untold.append(change)

    def _announce(self, area: Area, model: Model) -> None:
        news = f"new model ({model.reason}): rank {model.rank}, from {model.frames} frames"
        log.info("%s", area.label(news))
        if model.reason in _NEW_BASELINES:
            kind, meaning = _NEW_BASELINES[model.reason]
            self._record(Event(datetime.now(UTC), kind, area.label(meaning)))
            log.warning("new baseline: %s", area.label(meaning))

    def _restore(self, saved: SavedModel) -> None:
        for misfit in self._models.restore(self.detector.all, saved):
            self._record(Event(datetime.now(UTC), "model_discarded", misfit))
            log.warning("the stored model cannot be used: %s", misfit)
        if self._models.keys:
            log.info("detecting with the model of %s", saved.fitted_at.isoformat(" ", "seconds"))

    def _resumer(self, alarm: Alarm) -> Area | None:
        """Only a model can end an episode, and an outage that goes on raises its own alarm."""
        area = self.detector.author(alarm.explanation)
        if area is None or area not in self._models.keys or self._episodes[area].open:
            return None
        return None if alarm.kind == AlarmKind.DATA_QUALITY else area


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
