"""Judging frames by a model: which baseline applies, and which finding comes first."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from nullwatch.detection import explanations
from nullwatch.detection.baseline_watch import BaselineWatch
from nullwatch.detection.coverage import Coverage, cover
from nullwatch.detection.expectation import expect
from nullwatch.detection.explanations import SUSPECTS
from nullwatch.detection.law_watch import HISTORY
from nullwatch.detection.model import Baseline, Model
from nullwatch.detection.pcnsa import SubspaceWatch
from nullwatch.detection.refit import Reason, Refit
from nullwatch.detection.repeats import Repeats
from nullwatch.detection.roster import Roster
from nullwatch.detection.settings import FEWEST_CHANNELS, DetectionSettings, Method
from nullwatch.detection.window import BRIEF, Entry
from nullwatch.telemetry import Floats, InputError, Judgement, Verdict

FEWEST_GOOD = 0.25  # of a model's channels, for a frame to be scored
LONGEST_FREEZE = timedelta(hours=4)  # time enough for someone to have seen the alarm


class Monitor:
    """Holds the model, follows the breakers, and looks for repeats, which outrank all else."""

    def __init__(self, roster: Roster, settings: DetectionSettings, period: timedelta) -> None:
        self.model: Model | None = None
        self.state = 0  # counts the times that the grid was found in another state
        self._roster, self._settings, self._period = roster, settings, period
        self._chance = settings.chance(period)
        self._paper: SubspaceWatch | None = None
        self._watches: list[BaselineWatch] = []  # the present one first
        self._repeats = Repeats(len(roster.channels))
        self._repeating = False
        self._stuck = np.zeros(len(roster.channels), bool)
        patience = settings.adopt_after
        self._stuck_after = (
            np.inf if patience == "never" else min(patience, LONGEST_FREEZE / period)
        )
        self._breaker_columns = roster.find(settings.breakers)
        self._breakers: dict[str, float] = {}
        self._unscored = 0

    @property
    def learning(self) -> bool:
        """There are no habits yet for the grid as its breakers now stand."""
        return not (self._paper or (self._watches and self._fits_breakers(self._watches[0])))

    @property
    def stuck(self) -> tuple[str, ...]:
        return tuple(self._roster.channels[column].name for column in np.flatnonzero(self._stuck))

    @property
    def could_be_honest(self) -> bool:
        return not self._repeating and self._watches[0].could_be_honest

    @property
    def onset(self) -> int:
        """For how many frames the cause of a new alarm may have gone unnoticed."""
        habits = self._watches[0].habits
        return habits.onset if habits.move else HISTORY

    def install(self, model: Model, same_state: bool, recent: Sequence[Floats]) -> None:
        method = Method.PCNSA if model.subspace else Method.DEFAULT
        if method is not self._settings.method:
            raise InputError(f"the model is of method {method}, and the settings ask for another")
        names = model.subspace.channels if model.subspace else model.baselines[0].habits.channels
        if sum(name in self._roster for name in names) < max(FEWEST_CHANNELS, len(names) / 2):
            raise InputError("most of the model's channels are no longer among the site's")
        self.model = model
        if model.subspace:
            columns = self._roster.find(names)
            refine = model.reason == Reason.SCHEDULED
            self._paper = SubspaceWatch(model.subspace, self._roster.channels, columns, refine)
            return
        kept = {watch.baseline.habits: watch for watch in self._watches}
        old = self._watches[0] if self._watches else None
        self._watches = [kept.get(each.habits) or self._watch(each) for each in model.baselines]
        if old:
            self._watches[0].take_over(old, same_state)
        if not (old and same_state):
            self._watches[0].habits.prime(recent)

    def plan(self, reason: Reason, entries: list[Entry], search: bool) -> Refit:
        baselines = tuple(watch.baseline for watch in self._watches)
        return Refit(
            reason=reason,
            roster=self._roster,
            settings=self._settings,
            chance=self._chance,
            entries=entries,
            breakers=tuple(self._breakers.items()),
            laws=self._watches[0].standing_laws(reason is Reason.SCHEDULED) if baselines else (),
            earlier=baselines[1:] if reason is Reason.SCHEDULED else baselines,
            left_out=self.model.left_out if self.model else (),
            search=search,
        )

    def coverage(self) -> Coverage:
        if not self._watches:
            raise InputError("coverage needs a model of the default method, and there is none yet")
        return cover(self._watches[0].baseline, self._roster.channels[:-1], self._chance / 2)

    def expected(self, values: Floats, suspects: Sequence[str]) -> Floats:
        if not (self._watches and len(values)):
            return np.full((len(values), len(suspects)), np.nan)
        laws = self._watches[0].standing_laws(same_state=False)
        return expect(self._watches[0].baseline.habits, laws, self._roster, values, suspects)

    def judge(self, values: Floats, number: int) -> Judgement:
        self._repeats.update(values, number)
        self._set_stuck_aside(values)
        self.follow_breakers(values)
        if self.model is None:
            return Judgement(Verdict.LEARNING)
        columns = self._paper.columns if self._paper else self._watches[0].habits.columns
        if np.isfinite(values[columns]).sum() < max(FEWEST_CHANNELS, FEWEST_GOOD * len(columns)):
            self._unscored += 1
            return Judgement(Verdict.UNSCORED)
        if self._paper:
            return self._paper.judge(values)
        if self._unscored > BRIEF:
            self._watches[0].habits.restart()
        self._unscored = 0

        judgement = self._watches[0].judge(values, by_habit=not self.learning)
        if judgement.verdict is Verdict.SUSPICIOUS and self._returned(values):
            judgement = self._watches[0].judge(values)
        repeat = self._repeat(values)
        self._repeating = repeat is not None
        if repeat and judgement.verdict is Verdict.INCONSISTENT:
            return replace(repeat, verdict=judgement.verdict, score=judgement.score)
        return repeat or judgement

    def _watch(self, baseline: Baseline) -> BaselineWatch:
        declared = [tuple(law.signs.items()) for law in self._settings.law]
        laws = tuple(law for law in baseline.laws if not law.declared or law.terms in declared)
        return BaselineWatch(replace(baseline, laws=laws), self._roster, self._chance)

    def _fits_breakers(self, watch: BaselineWatch) -> bool:
        return all(self._breakers.get(name, was) == was for name, was in watch.baseline.breakers)

    def follow_breakers(self, values: Floats) -> None:
        before = self._breakers.copy()
        for name, value in zip(self._settings.breakers, values[self._breaker_columns], strict=True):
            if not np.isnan(value):
                self._breakers[name] = float(value)
        switched = any(self._breakers[name] != was for name, was in before.items())
        if self._watches and self._breakers != before:
            if known := next(filter(self._fits_breakers, self._watches), None):
                self._enter(known)
            if switched:
                self._watches[0].expect_switching()
        self.state += switched

    def _returned(self, values: Floats) -> bool:
        """Change to an earlier baseline if the frame is at home there, and nearer than here."""
        present, *earlier = self._watches
        if not (earlier := list(filter(self._fits_breakers, earlier))):
            return False
        nearest = min(earlier, key=lambda watch: watch.habits.level_score(values))
        if nearest.habits.level_score(values) >= min(1, present.habits.level_score(values) / 2):
            return False
        self._enter(nearest)
        self.state += 1
        return True

    def _enter(self, watch: BaselineWatch) -> None:
        if watch is not self._watches[0]:
            fresh = self._watch(watch.baseline)
            fresh.take_over(self._watches[0], same_state=False)
            self._watches = [fresh, *(other for other in self._watches if other is not watch)]

    def _set_stuck_aside(self, values: Floats) -> None:
        """A value that stays frozen is a broken meter. It must not hold the alarm on for ever."""
        if self._watches:
            watch = self._watches[0].habits
            overdue = self._repeats.rests[watch.columns] - watch.habits.rests
            self._stuck[watch.columns[overdue >= self._stuck_after]] = True
        self._stuck &= self._repeats.rests > 0
        values[self._stuck] = np.nan

    def _repeat(self, values: Floats) -> Judgement | None:
        habits, repeats = self._watches[0].habits, self._repeats
        if repeats.replayed:
            why = explanations.replayed(repeats.lag * self._period)
            return Judgement(Verdict.SUSPICIOUS, 1.0, (), why)
        overdue = repeats.rests[habits.columns] / habits.habits.rests
        if not (frozen := np.flatnonzero((overdue >= 1) & ~np.isnan(values[habits.columns]))).size:
            return None
        columns = habits.columns[frozen[np.argsort(-overdue[frozen], kind="stable")[:SUSPECTS]]]
        suspects = [self._roster.channels[column] for column in columns]
        since = int(repeats.rests[columns[0]]) * self._period
        why = explanations.frozen(suspects, len(frozen), values[columns[0]], since)
        names = tuple(channel.name for channel in suspects)
        return Judgement(Verdict.SUSPICIOUS, float(overdue[frozen].max()), names, why)
