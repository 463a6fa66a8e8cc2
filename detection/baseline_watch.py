"""One verdict from a baseline's laws and habits."""

from dataclasses import replace

import numpy as np

from nullwatch.detection import explanations
from nullwatch.detection.explanations import SUSPECTS
from nullwatch.detection.habit_watch import HabitWatch
from nullwatch.detection.law_watch import HISTORY, LawWatch
from nullwatch.detection.laws import Law
from nullwatch.detection.model import Baseline
from nullwatch.detection.moves import Move
from nullwatch.detection.roster import Roster
from nullwatch.telemetry import Floats, Judgement, Verdict

TIE = 0.9  # suspects whose blame by the laws is this close are told apart by habit


class BaselineWatch:
    """A broken law is proof, and outranks a move along the habits, which is only suspicion."""

    def __init__(self, baseline: Baseline, roster: Roster, chance: float) -> None:
        self.baseline, self._roster = baseline, roster
        self.habits = HabitWatch(baseline.habits, roster.find(baseline.habits.channels), chance / 2)
        self._laws = LawWatch(baseline.laws, roster, chance / 2)
        self._doubted: set[int] = set()  # laws that may no longer accuse
        self._lawful = {name for law in baseline.laws for name in law.channels}
        self._breaker_moved = False
        self._unrest = 0  # frames since the grid last left a calm
        self._stirred = 0  # frames for which a wide move still shows in the laws' means
        self._calm = HISTORY

    def standing_laws(self, same_state: bool) -> tuple[Law, ...]:
        """The laws for the next model. A new state of the grid drops those that it put in doubt."""
        laws = enumerate(self.baseline.laws)
        return tuple(law for i, law in laws if same_state or i not in self._doubted)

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
            self._calm, self._unrest = old._calm, old._unrest
            doubted = {old.baseline.laws[index] for index in old._doubted}
            self._doubted = {i for i, law in enumerate(self.baseline.laws) if law in doubted}

    def expect_switching(self) -> None:
        """A breaker has moved: whatever the habits say, the whole grid steps now."""
        self._breaker_moved, self._unrest, self._calm = True, 0, 0

    def judge(self, values: Floats, by_habit: bool = True) -> Judgement:
        moving = self.habits.move
        score = self.habits.score(values) if by_habit else 0.0
        move = self.habits.move if by_habit else None
        if by_habit and moving and not moving.alone and self.habits.shift and not move:
            self._laws.forget()
        proven = self._laws.broken.keys() - self._doubted
        self._stirred = HISTORY if move and move.wide else self._stirred - 1
        law_scores = self._laws.scores(values, stirred=self._stirred > 0)
        if proven and not self._laws.broken:
            self.habits.meter_recovered()
        self._doubt_laws(move, proven, settled=by_habit)
        if broken := {i: size for i, size in self._laws.broken.items() if i not in self._doubted}:
            return self._accuse(broken, max(score, *law_scores[list(broken)]), move)
        if not by_habit:
            return Judgement(Verdict.LEARNING)
        score = max(score, float(law_scores.max(initial=0)))
        if move or self._laws.broken:
            return replace(self._suspect(move), score=max(score, 1.0))
        return Judgement(Verdict.OK, score)

    def _doubt_laws(self, move: Move | None, proven: set[int], settled: bool) -> None:
        """A law that fails in the very step of the whole grid was perhaps never a law."""
        self._calm = 0 if move or not settled else self._calm + 1
        self._unrest = 0 if self._calm > HISTORY else self._unrest + 1
        if not self._unrest:
            self._doubted &= self._laws.broken.keys()
        elif self._unrest <= HISTORY and (self._breaker_moved or (move and move.wide)):
            upset = set(self._laws.shaken()) - proven - self._doubted
            upset = {law for law in upset if not self.baseline.laws[law].declared}
            self._doubted |= {law for law in upset if self._laws.rerouted(law, self._unrest)}
        self._breaker_moved &= self._unrest < HISTORY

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
        if move is None:
            law = self.baseline.laws[min(self._laws.broken)]
            return Judgement(Verdict.SUSPICIOUS, 1.0, law.channels, explanations.ended(law))
        suspects = [self._roster.channels[column] for column in self._roster.find(move.channels)]
        why = explanations.moved(suspects, move.amounts, move.alone)
        return Judgement(Verdict.SUSPICIOUS, 1.0, move.channels, why)
