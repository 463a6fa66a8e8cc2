"""The engine that the live service and `detect` share."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta

import numpy as np
from numpy.typing import ArrayLike

from nullwatch.detection.coverage import Coverage
from nullwatch.detection.model import Model
from nullwatch.detection.monitor import Monitor
from nullwatch.detection.refit import Reason, Refit, RefitError
from nullwatch.detection.roster import Roster
from nullwatch.detection.settings import FEWEST_CHANNELS, FEWEST_FRAMES, DetectionSettings, Method
from nullwatch.detection.window import Entry, Window
from nullwatch.telemetry import Channel, Floats, InputError, Judgement, Recording, Verdict

RETRACTED = 16  # frames before an alarm, in which its cause may already have been at work
CALM = 32  # clean frames after which a suspicious state is taken to have passed
RETRY = 60  # frames between attempts at a model that is sorely needed
SEARCH_SHARE = 1 / 3  # of the window that must be new before laws are sought again


class Detector:
    """Judges frames one by one, and decides which of them the next model may learn from."""

    def __init__(
        self,
        channels: Sequence[Channel],
        settings: DetectionSettings | None = None,
        period: timedelta = timedelta(seconds=1),
    ) -> None:
        self.settings = settings or DetectionSettings()
        if problems := self.settings.problems([channel.name for channel in channels]):
            raise InputError(*problems)
        self._roster, self._period = Roster(channels), period
        self._number = 0
        self._remembered: int | None = None  # the time of the last frame from before a restart
        self._planned: tuple[int, Monitor] | None = None
        self._begin(Reason.FIRST)

    @property
    def model(self) -> Model | None:
        return self._monitor.model

    @property
    def progress(self) -> float:
        """Of the learning, from 0 to 1."""
        learned = len(self._window) / self.settings.warmup
        return min(learned, 1.0) if self._monitor.learning else 1.0

    @property
    def stuck(self) -> tuple[str, ...]:
        """Channels that stayed frozen, and count as gaps until they move again."""
        return self._monitor.stuck

    @property
    def refit_due(self) -> bool:
        return self._due is not None

    def judge(self, values: ArrayLike, time: int | None = None) -> Judgement:
        """Judge the next frame. NaN is a gap. The time only labels a model's window."""
        if self._remembered is not None:  # this frame does not follow on from those
            self._number, self._remembered = self._number + CALM, None
        entry = self._entry(values, time)
        state = self._monitor.state
        judgement = self._monitor.judge(entry.values, entry.number)
        if self._monitor.state != state:  # the frames so far describe another grid
            self._forget()
        self._keep(entry, judgement.verdict)
        return judgement

    def process(self, values: ArrayLike, time: int | None = None) -> Judgement:
        """Judge the next frame, then refit on the spot if that is due."""
        judgement = self.judge(values, time)
        if self.refit_due:
            with suppress(RefitError):
                self.install(self.plan_refit().run())
        return judgement

    def fit(self, frames: ArrayLike) -> Model:
        """Learn anew from these frames (frames, channels), and judge by the result."""
        self._begin(Reason.FIRST)
        for values in np.asarray(frames, dtype=float):
            self.judge(values)
        if len(self._window) < FEWEST_FRAMES:
            raise InputError(f"a model needs {FEWEST_FRAMES} frames, not {len(self._window)}")
        self.install(model := self.plan_refit().run())
        return model

    def plan_refit(self) -> Refit:
        """A snapshot, whose `run()` may take place in another thread while judging goes on."""
        reason = self._due or self._reason
        window = self._unusual if reason is Reason.ADOPTED else self._window
        scheduled = reason is Reason.SCHEDULED
        search = not scheduled or self._unsearched >= SEARCH_SHARE * len(window)
        self._unsearched *= not search
        self._wait = self.settings.refresh if scheduled else RETRY
        self._planned = self._monitor.state, self._monitor
        return self._monitor.plan(reason, window.entries(), search)

    def install(self, model: Model) -> bool:
        """Judge by this model from the next frame on, unless events overtook its refit."""
        planned, self._planned = self._planned, None
        if planned not in (None, (self._monitor.state, self._monitor)):
            return False
        adopted = planned is not None and model.reason == Reason.ADOPTED
        if adopted and not len(self._unusual):
            return False
        if adopted:
            entries = self._unusual.entries()
            self._forget()
            for entry in entries:
                self._window.add(entry)
        same_state = model.reason == Reason.SCHEDULED
        self._monitor.install(model, same_state, self._window.latest())
        self._wait = self.settings.refresh
        return True

    def coverage(self) -> Coverage:
        """The laws, and the smallest bias that would be caught on each channel."""
        return self._monitor.coverage()

    def expected(self, values: ArrayLike, suspects: Sequence[str]) -> Floats:
        """The suspects' likeliest values (frames, suspects) given the others; NaN if unknown."""
        frames = [self._roster.frame(row) for row in np.asarray(values, dtype=float)]
        return self._monitor.expected(np.array(frames), suspects)

    def relearn(self) -> None:
        """Forget every habit, law and earlier baseline, and take what comes next as honest."""
        planned = self._planned
        self._begin(Reason.RELEARNED)
        self._planned = planned

    def remember(self, recording: Recording) -> None:
        """Refill the window with clean frames from before a restart, oldest batch first."""
        step = self._period / timedelta(microseconds=1) * 1000
        for time, values in zip(recording.times.tolist(), recording.values, strict=True):
            if self.model and time < self.model.window_start:
                continue
            if self._remembered is not None:
                self._number += max(round((time - self._remembered) / step) - 1, 0)
            self._remembered, entry, state = time, self._entry(values, time), self._monitor.state
            self._monitor.follow_breakers(entry.values)
            if self._monitor.state != state:
                self._forget()
            self._window.add(entry)

    def _begin(self, reason: Reason) -> None:
        self._monitor = Monitor(self._roster, self.settings, self._period)
        self._first_reason = reason
        self._planned = None
        self._forget()

    def _forget(self) -> None:
        self._window, self._unusual = Window(self.settings.window), Window(self._patience)
        self._wait = self._calm = self._unsearched = 0
        self._unrest = 0  # alarming frames less clean ones, so that scattered blips are no state

    @property
    def _patience(self) -> int:
        frames = self.settings.adopt_after
        return 0 if frames == "never" else frames

    @property
    def _reason(self) -> Reason:
        if self.model is None:
            return self._first_reason
        return Reason.SWITCHING if self._monitor.learning else Reason.SCHEDULED

    @property
    def _due(self) -> Reason | None:
        if self._wait > 0:
            return None
        if len(self._unusual):
            lasted = len(self._unusual) >= self._patience and not self._calm
            return Reason.ADOPTED if lasted else None
        return self._reason if self._calm and len(self._window) >= self.settings.warmup else None

    def _entry(self, values: ArrayLike, time: int | None) -> Entry:
        frame = self._roster.frame(values)
        self._number += 1
        return Entry(self._number, self._number if time is None else time, frame)

    def _keep(self, entry: Entry, verdict: Verdict) -> None:
        """Clean frames join the window. Suspicious ones wait apart, in case their state lasts."""
        if verdict is Verdict.UNSCORED or np.isfinite(entry.values).sum() < FEWEST_CHANNELS:
            return
        self._wait -= 1
        # The paper learns from every frame, and Li's rule needs both classes.
        if not verdict.alarming or self.settings.method is Method.PCNSA:
            self._window.add(entry)
            self._unsearched += 1
            self._calm += 1
            self._unrest = max(self._unrest - 1, 0)
            if len(self._unusual) and not self._unrest:
                self._unusual = Window(self._patience)
            elif len(self._unusual):
                self._unusual.add(entry)
            return
        if self._calm and (onset := self._monitor.onset):
            self._window.retract(entry.number - onset)
        self._calm, self._unrest = 0, min(self._unrest + 1, CALM)
        if verdict is Verdict.SUSPICIOUS and self._patience and self._monitor.could_be_honest:
            self._unusual.add(entry)
        elif verdict is Verdict.INCONSISTENT:
            self._unusual.retract(entry.number - RETRACTED)
