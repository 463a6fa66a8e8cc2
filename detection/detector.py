"""The engine that the live service and `detect` share."""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from nullwatch.detection.model import Model, RefitError, fit
from nullwatch.detection.settings import FEWEST_CHANNELS, DetectionSettings
from nullwatch.telemetry import Channel, Floats, InputError, Judgement, Recording, Verdict


@dataclass(frozen=True)
class Refit:
    """A snapshot of the window, to be fitted off the frame path."""

    names: list[str]
    window: list[tuple[int, Floats]]
    reason: str

    def run(self) -> Model:
        frames = np.array([values for _, values in self.window])
        return fit(self.names, frames, [time for time, _ in self.window], self.reason)


class Detector:
    """Judges frames one by one, and keeps the clean ones for the next model."""

    def __init__(
        self,
        channels: Sequence[Channel],
        settings: DetectionSettings | None = None,
        period: timedelta = timedelta(seconds=1),
    ) -> None:
        self.settings = settings or DetectionSettings()
        self.period = period
        self.model: Model | None = None
        self._names = [channel.name for channel in channels]
        self._columns: list[int] = []
        self._window: deque[tuple[int, Floats]] = deque(maxlen=self.settings.window)
        self._wait = self.settings.warmup

    @property
    def progress(self) -> float:
        return 1.0 if self.model else min(1.0, len(self._window) / self.settings.warmup)

    @property
    def refit_due(self) -> bool:
        return self._wait <= 0 and len(self._window) >= self.settings.warmup

    def judge(self, values: Floats, time: int = 0) -> Judgement:
        judgement = self._judge(values)
        if judgement.verdict in (Verdict.OK, Verdict.LEARNING) and np.isfinite(values).any():
            self._window.append((time, values.copy()))
            self._wait -= 1
        return judgement

    def process(self, values: Floats, time: int = 0) -> Judgement:
        """Judge a frame, then refit on the spot if one is due."""
        judgement = self.judge(values, time)
        if self.refit_due:
            with suppress(RefitError):
                self.install(self.plan_refit().run())
        return judgement

    def plan_refit(self) -> Refit:
        self._wait = self.settings.refresh
        return Refit(self._names, list(self._window), "scheduled" if self.model else "first")

    def install(self, model: Model) -> None:
        column = {name: index for index, name in enumerate(self._names)}
        if lost := [name for name in model.names if name not in column]:
            raise InputError(f"the model needs channel {lost[0]!r}, which the site no longer has")
        self.model, self._columns = model, [column[name] for name in model.names]
        self._wait = min(self._wait, self.settings.refresh)

    def remember(self, recording: Recording) -> None:
        """Refill the window with clean frames from before a restart."""
        self._window.extend(zip(recording.times.tolist(), recording.values, strict=True))
        self._wait -= 0 if self.model else len(recording.times)

    def _judge(self, values: Floats) -> Judgement:
        if self.model is None:
            return Judgement(Verdict.LEARNING)
        values = values[self._columns]
        if np.isfinite(values).sum() < max(FEWEST_CHANNELS, len(values) / 4):
            return Judgement(Verdict.UNSCORED)
        projection = self.model.project(values)
        score = float(np.linalg.norm(projection)) / self.model.limit
        if score < 1:
            return Judgement(Verdict.OK, score)
        blame = np.abs(self.model.basis @ projection) / np.linalg.norm(self.model.basis, axis=1)
        suspects = tuple(self.model.names[index] for index in np.argsort(-blame)[:3])
        why = f"The frame left its usual pattern, most of all on {', '.join(suspects)}."
        return Judgement(Verdict.SUSPICIOUS, score, suspects, why)
