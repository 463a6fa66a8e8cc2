"""From a window to a model that has passed a check. Pure and slow: run it off the frame path."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from nullwatch.detection.admission import declared_laws
from nullwatch.detection.habit_fit import fit_habits
from nullwatch.detection.habit_watch import HabitWatch
from nullwatch.detection.habits import Habits
from nullwatch.detection.law_search import search_laws
from nullwatch.detection.laws import Law
from nullwatch.detection.model import Baseline, Model
from nullwatch.detection.noise import filled
from nullwatch.detection.pcnsa import fit_subspace
from nullwatch.detection.roster import Roster
from nullwatch.detection.settings import FEWEST_CHANNELS, DetectionSettings, Method
from nullwatch.detection.window import Entry, Sample
from nullwatch.telemetry import Floats, NullwatchError

TAIL = 0.995  # the quantile of held-out scores that limits are extrapolated from
ROUGH_TAIL = 0.9  # the same, for a window that may itself hold attacks
SCREENED_CHANCE = 1e-7
MOST_SCREENED = 0.3  # of a window; if more is unusual, that is how the site is
WITHHELD = 32  # the newest frames, which the new model must accept without having seen them
EARLIER_BASELINES = 3


class RefitError(NullwatchError):
    """The window gave no sound model. The one in use stays."""


class Reason(StrEnum):
    FIRST = "first"
    SCHEDULED = "scheduled"
    ADOPTED = "adopted"
    SWITCHING = "switching"
    RELEARNED = "relearned"


@dataclass(frozen=True, eq=False)
class Refit:
    """A snapshot of all that a fit needs."""

    reason: Reason
    roster: Roster
    settings: DetectionSettings
    chance: float
    entries: list[Entry]
    breakers: tuple[tuple[str, float], ...]
    laws: tuple[Law, ...]  # that stand, and keep their reference
    earlier: tuple[Baseline, ...]
    left_out: tuple[tuple[int, int], ...]
    search: bool  # for further laws

    def run(self) -> Model:
        """Fit the model, or raise RefitError."""
        sample = Sample.of(self.entries)
        window = int(sample.times[0]), int(sample.times[-1])
        if self.settings.method is Method.PCNSA:
            columns = self._varying(sample.values)
            names = tuple(self.roster.channels[column].name for column in columns)
            subspace = fit_subspace(names, filled(sample.values[:, columns]), self.settings.rank)
            return Model(self.reason.value, len(sample.times), *window, subspace=subspace)

        if self.reason in (Reason.FIRST, Reason.RELEARNED):
            left_out = self._screen(sample)
        else:
            left_out = tuple(span for span in self.left_out if span[1] >= window[0])
        sample = sample.without(left_out)
        learned = np.arange(len(sample.times)) < len(sample.times) - WITHHELD
        habits, complete = self._habits(sample.rows(learned), TAIL)
        self._check(habits, sample)
        baseline = Baseline(
            habits,
            self._laws(sample.values[learned], habits, complete),
            self.breakers,
        )
        baselines = (baseline, *self.earlier[:EARLIER_BASELINES])
        return Model(self.reason.value, len(sample.times), *window, baselines, None, left_out)

    def _varying(self, values: Floats) -> NDArray[np.int64]:
        usable = np.isfinite(values).mean(axis=0) > 0.5
        usable &= np.fmax.reduce(values) > np.fmin.reduce(values)
        usable[self.roster.find(self.settings.breakers)] = False
        if usable.sum() < FEWEST_CHANNELS:
            raise RefitError(
                f"a model needs {FEWEST_CHANNELS} channels that vary and are mostly good, "
                f"and the window has {usable.sum()}"
            )
        return np.flatnonzero(usable)

    def _habits(self, sample: Sample, tail: float) -> tuple[Habits, Floats]:
        columns = self._varying(sample.values)
        channels = [self.roster.channels[column] for column in columns]
        return fit_habits(channels, sample.values[:, columns], sample.ages, tail)

    def _watch(self, habits: Habits, chance: float) -> HabitWatch:
        return HabitWatch(habits, self.roster.find(habits.channels), chance)

    def _screen(self, sample: Sample) -> tuple[tuple[int, int], ...]:
        """Nothing guarded this window, so a rough model judges it: what came and went is cut."""
        watch = self._watch(self._habits(sample, ROUGH_TAIL)[0], SCREENED_CHANCE)
        flagged = np.zeros(len(sample.times), bool)
        for row, score in enumerate(_scores(watch, sample.values, sample.ages)):
            if score >= 1:
                flagged[max(0, row - watch.onset) : row + 1] = True
        edges = np.flatnonzero(np.diff(flagged, prepend=False))
        spans = [(a, b - 1) for a, b in zip(edges[::2], edges[1::2], strict=False)]
        if sum(b + 1 - a for a, b in spans) > MOST_SCREENED * len(flagged):
            return ()
        return tuple((int(sample.times[a]), int(sample.times[b])) for a, b in spans)

    def _check(self, habits: Habits, sample: Sample) -> None:
        watch = self._watch(habits, self.chance)
        scores = _scores(watch, sample.values[-WITHHELD:], sample.ages[-WITHHELD:])
        flagged = sum(score >= 1 for score in scores)
        if flagged > WITHHELD / 2:
            raise RefitError(
                f"the new model flagged {flagged} of the {WITHHELD} newest frames, "
                "which were withheld from it"
            )

    def _laws(self, values: Floats, habits: Habits, complete: Floats) -> tuple[Law, ...]:
        find = self.roster.find
        laws = [
            law.widened(values[:, find(law.channels)])
            for law in self.laws
            if all(name in self.roster for name in law.channels)
        ]
        laws = declared_laws(self.settings.law, self.roster, values, laws)
        if self.search:
            plain = habits.turns == 0
            columns = find(habits.channels)[plain]
            channels = [self.roster.channels[column] for column in columns]
            laws += search_laws(
                channels, values[:, columns], complete[:, plain], habits.noise[plain], laws
            )
        return tuple(laws)


def _scores(watch: HabitWatch, values: Floats, ages: NDArray[np.int64]) -> Iterator[float]:
    """Judge a window's frames in turn. A seam where frames were left out is no step."""
    for frame, age in zip(values, ages, strict=True):
        if age == 0:
            watch.restart()
        yield watch.score(frame)
