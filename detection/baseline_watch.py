"""One verdict from a baseline's laws and habits."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from nullwatch.detection import explanations
from nullwatch.detection.explanations import SUSPECTS
from nullwatch.detection.habit_watch import HabitWatch
from nullwatch.detection.law_watch import LawWatch
from nullwatch.detection.laws import SPANS, Law
from nullwatch.detection.model import Baseline
from nullwatch.detection.roster import Roster
from nullwatch.detection.shift import Move
from nullwatch.telemetry import Floats, Judgement, Verdict

NEAR_ZERO = 5.0  # in a law's noise
MATCH = 0.1  # share by which a remainder may differ from the flow that explains it
TIE = 0.9  # suspects whose blame by the laws is this close are told apart by habit


class BaselineWatch:
    """A broken law is proof, and outranks a move along the habits, which is only suspicion."""

    def __init__(self, baseline: Baseline, roster: Roster, chance: float) -> None:
        self.baseline, self._roster = baseline, roster
        self.habits = HabitWatch(baseline.habits, roster.find(baseline.habits.channels), chance / 2)
        self._laws = LawWatch(baseline.laws, roster, chance / 2)
        self._switched: dict[tuple[str, ...], str] = {}  # laws that switching ended, and how
        self._lawful = {name for law in baseline.laws for name in law.channels}
        self._idle = roster.find(baseline.idle)
        self._grace = 0

    @property
    def standing_laws(self) -> tuple[Law, ...]:
        """The laws that switching has not ended."""
        return tuple(law for law in self.baseline.laws if law.channels not in self._switched)

    @property
    def could_be_honest(self) -> bool:
        """False if one meter jumped alone, though a law ties it to others."""
        shift = self.habits.shift
        return not (shift and shift.move.alone and shift.move.channels[0] in self._lawful)

    def take_over(self, old: "BaselineWatch", same_state: bool) -> None:
        """Go on from another watch, so that a new model opens no blind spot and ends no alarm."""
        self._laws.take_over(old._laws)
        if same_state:
            self.habits.take_over(old.habits)
            self._switched = old._switched

    def expect_switching(self) -> None:
        """A breaker has moved: a law that breaks now was one of the old topology."""
        self._grace = SPANS[-1]

    def judge(self, values: Floats, by_habit: bool = True) -> Judgement:
        score = self.habits.score(values) if by_habit else 0.0
        move = self.habits.move if by_habit else None
        before = self._laws.broken
        law_scores = self._laws.scores(values)
        broken = self._unexcused(self._laws.broken, before, values, move)
        if broken:
            return self._accuse(broken, max(score, *law_scores[list(broken)]), move)
        if not by_habit:
            return Judgement(Verdict.LEARNING)
        if move or self._switched:
            return replace(self._suspect(move), score=max(score, 1.0))
        return Judgement(Verdict.OK, max(score, float(law_scores.max(initial=0))))

    def _unexcused(
        self, broken: dict[int, float], before: Iterable[int], values: Floats, move: Move | None
    ) -> dict[int, float]:
        laws = self.baseline.laws
        still = {laws[index].channels for index in broken}
        self._switched = {law: how for law, how in self._switched.items() if law in still}
        self._grace -= 1
        for index in broken.keys() - before:
            if self._grace >= 0:
                self._switched[laws[index].channels] = f"The law {laws[index]} ended in switching."
            elif move and not move.alone and (how := self._switching(index, values)):
                self._switched[laws[index].channels] = how
        return {i: size for i, size in broken.items() if laws[i].channels not in self._switched}

    def _switching(self, index: int, values: Floats) -> str | None:
        """How a line that opened or closed would explain this law's break, if one would.

        Parallel lines carry equal flows only until one opens, and a line that was out
        throughout the window is missing from the sums at its buses.
        """
        law, channels = self.baseline.laws[index], self._roster.channels
        zero, remainder = NEAR_ZERO * law.noise, abs(self._laws.remainders[index])
        for column, low, high in zip(self._laws.terms[index], law.lows, law.highs, strict=True):
            if abs(values[column]) < zero < abs(low + high) / 2:
                return explanations.switched(channels[column], 0.0, live=False)
        for column in self._idle:
            if abs(abs(values[column]) - remainder) < min(zero + MATCH * remainder, remainder / 2):
                return explanations.switched(channels[column], values[column], live=True)
        return None

    def _accuse(self, broken: dict[int, float], score: float, move: Move | None) -> Judgement:
        channels, laws = self._roster.channels, self.baseline.laws
        blame = self._laws.blame()
        terms = np.unique(np.concatenate([self._laws.terms[index] for index in broken]))
        by_habit = {name: place for place, name in enumerate(move.channels if move else ())}

        def place(column: int) -> tuple[float, float]:
            tied = blame[column] >= TIE * blame[terms].max()
            return by_habit.get(channels[column].name, SUSPECTS) if tied else np.inf, -blame[column]

        suspects = [channels[column] for column in sorted(terms, key=place)[:SUSPECTS]]
        index = next(index for index in broken if suspects[0].name in laws[index].channels)
        why = explanations.broken(laws[index], broken[index], suspects[0], len(broken) - 1)
        return Judgement(Verdict.INCONSISTENT, float(score), tuple(c.name for c in suspects), why)

    def _suspect(self, move: Move | None) -> Judgement:
        names: Sequence[str] = move.channels if move else next(iter(self._switched))
        why = next(iter(self._switched.values()), "")
        if move and not why:
            suspects = [self._roster.channels[column] for column in self._roster.find(names)]
            why = explanations.moved(suspects, move.amounts, move.alone)
        return Judgement(Verdict.SUSPICIOUS, 1.0, tuple(names), why)
