"""A site's areas, each with a detector of its own, which together give a frame one verdict."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from math import isnan

import numpy as np

from nullwatch.adapter import area_of
from nullwatch.detection import DetectionSettings, Detector, Refit
from nullwatch.telemetry import Channel, Floats, Judgement, Recording, Verdict

# Mildest first. A frame is `ok` only if it is so in every area.
_GRAVITY = (
    Verdict.OK,
    Verdict.LEARNING,
    Verdict.UNSCORED,
    Verdict.SUSPICIOUS,
    Verdict.INCONSISTENT,
)


def columns_by_area(channels: Sequence[Channel]) -> dict[str, list[int]]:
    """Channels that name no area form one together, whose name is empty."""
    columns: dict[str, list[int]] = {}
    for column, channel in enumerate(channels):
        columns.setdefault(area_of(channel), []).append(column)
    return columns


class Area:
    """Channels that one model covers, with the laws and breakers that are among them."""

    def __init__(
        self,
        channels: Sequence[Channel],
        columns: Sequence[int],
        settings: DetectionSettings,
        period: timedelta,
    ) -> None:
        self.columns = np.array(columns)
        self.channels = tuple(channels[column] for column in columns)
        self.name = area_of(self.channels[0])
        names = {channel.name for channel in self.channels}
        own = {
            "breakers": tuple(name for name in settings.breakers if name in names),
            "law": tuple(law for law in settings.law if law.plus[0] in names),
        }
        self.detector = Detector(self.channels, settings.model_copy(update=own), period)
        self.judgement = Judgement(Verdict.LEARNING)  # of the latest frame

    def label(self, text: str) -> str:
        return f"Area {self.name}: {text}" if self.name else text

    def judge(self, values: Floats, time: int | None) -> None:
        judgement = self.detector.judge(values[self.columns], time)
        if self.name and judgement.explanation:
            judgement = replace(judgement, explanation=self.label(judgement.explanation))
        self.judgement = judgement


class Areas:
    """Scheduled refits come in rounds, area after area. One that is not `ok` goes first."""

    def __init__(
        self, channels: Sequence[Channel], settings: DetectionSettings, period: timedelta
    ) -> None:
        groups = columns_by_area(channels).values()
        # Each area may raise a false alarm, and the setting is for the whole site.
        rarer = min(settings.false_alarm_every, timedelta.max / (len(groups) + 1)) * len(groups)
        shared = settings.model_copy(update={"false_alarm_every": rarer})
        self.all = tuple(Area(channels, columns, shared, period) for columns in groups)
        self.planned = self.all[0]  # whose refit was planned last
        self._pause = settings.refresh if len(self.all) > 1 else 0  # frames between rounds
        self._wait = 0
        self._round: set[Area] = set()

    @property
    def worst(self) -> Area:
        """The area that gave the latest frame its verdict."""
        return max(self.all, key=_gravity)

    @property
    def progress(self) -> float:
        return min(area.detector.progress for area in self.all)

    @property
    def stuck(self) -> tuple[str, ...]:
        return tuple(name for area in self.all for name in area.detector.stuck)

    @property
    def refit_due(self) -> bool:
        return bool(self._due())

    def judge(self, values: Floats, time: int | None = None) -> Judgement:
        for area in self.all:
            area.judge(values, time)
        self._round = {area for area in self._round if area.detector.refit_due}
        self._wait -= not self._round
        if self._wait <= 0 and not self._round:
            self._round = {area for area in self.all if area.detector.refit_due}
            self._wait = self._pause if self._round else 0
        return self.worst.judgement

    def plan_refit(self) -> Refit:
        """Of the area whose turn it is. Ask only while a refit is due."""
        # In rotation, so that an area whose refits fail starves no other.
        after = self.all.index(self.planned) + 1
        self.planned = min(
            self._due(),
            key=lambda area: (not _urgent(area), (self.all.index(area) - after) % len(self.all)),
        )
        self._round.discard(self.planned)
        return self.planned.detector.plan_refit()

    def author(self, explanation: str) -> Area | None:
        """The area whose label stands on an explanation."""
        fitting = (area for area in self.all if explanation.startswith(area.label("")))
        return max(fitting, key=lambda area: len(area.name), default=None)

    def relearn(self) -> None:
        for area in self.all:
            area.detector.relearn()

    def remember(self, frames: Recording) -> None:
        for area in self.all:
            area.detector.remember(
                Recording(area.channels, frames.times, frames.values[:, area.columns])
            )

    def _due(self) -> list[Area]:
        return [a for a in self.all if a.detector.refit_due and (a in self._round or _urgent(a))]


def _urgent(area: Area) -> bool:
    return area.judgement.verdict is not Verdict.OK


def _gravity(area: Area) -> tuple[int, float]:
    score = area.judgement.score
    return _GRAVITY.index(area.judgement.verdict), -1 if isnan(score) else score
