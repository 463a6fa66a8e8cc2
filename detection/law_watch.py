"""Judging frames against laws, one at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from nullwatch.detection.laws import SPANS, Law
from nullwatch.detection.persistence import Persistence
from nullwatch.detection.roster import Roster
from nullwatch.telemetry import Floats

# No frame counts for more than this many tolerances, so a break takes five frames to prove.
# A step that one source reports up to three frames after another therefore breaks nothing.
MOST = 1.9
SKEW = 2  # frames by which sources may lag each other while the load moves unusually fast
NOISE_BOUND = 5.0  # standard deviations that noise stays within
ROUGH = 2.5  # in noise: a remainder that keeps jumping by more shows lag; a bias jumps once
MEMORY = SPANS[1]  # frames over which the size of a break is averaged
HISTORY = SPANS[-1]
AVERAGES = np.array([(np.arange(HISTORY) < span) / span for span in SPANS])


@dataclass
class _Break:
    size: float  # signed, in the unit of the law's terms
    course: Persistence = field(default_factory=Persistence)


class LawWatch:
    """Tests each law's mean remainder at several time scales, and follows each break to its end."""

    def __init__(self, laws: Sequence[Law], roster: Roster, chance: float) -> None:
        self.laws = laws
        self.terms = [roster.find(law.channels) for law in laws]
        self._weights = csr_array(
            (
                [weight for law in laws for weight in law.weights],
                [column for terms in self.terms for column in terms],
                np.cumsum([0, *map(len, self.terms)]),
            ),
            shape=(len(laws), len(roster.channels)),
        )
        self._offsets = np.array([law.offset for law in laws])
        self._noise = np.array([law.noise for law in laws])
        each = [law.tolerances(chance / len(laws)) for law in laws]
        self.tolerances = np.reshape(each, (len(laws), len(SPANS))).T
        self.remainders = np.zeros(len(laws))  # of the last frame
        self._history = np.zeros((HISTORY, len(laws)))  # a ring of clipped remainders
        self._values = np.full((HISTORY + SKEW + 1, len(roster.channels)), np.nan)  # a ring too
        self._frames = 0
        self._breaks: dict[int, _Break] = {}

    @property
    def broken(self) -> dict[int, float]:
        """For each broken law, by how much, in its terms' unit."""
        return {law: each.size for law, each in self._breaks.items()}

    def take_over(self, old: "LawWatch") -> None:
        """Go on from another watch, for the laws that both have."""
        self._values, self._frames = old._values, old._frames
        places = {law: index for index, law in enumerate(old.laws)}
        for index, law in enumerate(self.laws):
            if (place := places.get(law)) is not None:
                self._history[:, index] = old._history[:, place]
                if place in old._breaks:
                    self._breaks[index] = old._breaks[place]

    def scores(self, values: Floats, stirred: bool) -> Floats:
        """Judge the next frame: 1 or more for each broken law. A law with a gap is left be.

        `stirred` says that the whole grid is on the move.
        """
        self._frames += 1
        self._values[self._frames % len(self._values)] = values
        self.remainders = self._weights @ values - self._offsets
        most = MOST * self.tolerances[0]
        clipped = np.clip(self.remainders, -most, most)
        self._history[self._frames % HISTORY] = np.where(np.isnan(clipped), 0, clipped)
        for law in list(self._breaks):
            self._follow(law, values)

        scores = (np.abs(self._means()) / self.tolerances).max(axis=0)
        for law in np.flatnonzero(scores >= 1).tolist():
            if law not in self._breaks:
                scores[law] = self._confirm(law, values, stirred)
        for law, size in self.broken.items():
            scores[law] = max(1.0, abs(size) / self.tolerances[-1, law])
        return np.asarray(scores)

    def forget(self) -> None:
        """Drop all faint evidence, whose likely cause has just ended: it would be slow to fade."""
        plain = self.tolerances[0]
        self._breaks = {i: each for i, each in self._breaks.items() if abs(each.size) > plain[i]}
        self._history[:, [law not in self._breaks for law in range(len(self.laws))]] = 0

    def shaken(self) -> list[int]:
        """The laws that are broken, or whose remainder is halfway there."""
        halfway = np.abs(self._means()[-1]) > self.tolerances[-1] / 2
        return sorted({*self._breaks, *np.flatnonzero(halfway).tolist()})

    def rerouted(self, index: int, since: int) -> bool:
        """Could flow that took another path in the last frames have upset this law?

        A false meter jumps alone. Switching moves several terms, or takes one to zero, or puts
        the remainder on a channel that was too small for its absence from the law to show.
        """
        law, terms = self.laws[index], self.terms[index]
        remainder, noise = abs(self.remainders[index]), NOISE_BOUND * law.noise
        back = min(since + SPANS[1], HISTORY + SKEW)
        now, then = (self._values[(self._frames - ago) % len(self._values)] for ago in (0, back))
        change = np.abs(now - then)
        several = np.sum(change[terms] > max(remainder / 4, noise)) > 1
        opened = (np.abs(now[terms]) < noise / 2) & (change[terms] > noise / 2)
        small = np.abs(then) < 2 * abs(law.imbalance) + noise
        taken_up = small & (np.abs(change - remainder) < min(noise + remainder / 10, remainder / 2))
        history = self._history[self._newest_first[: max(since, 1)], index]
        at_once = abs(history[-SPANS[0] :].mean()) > abs(history[: SPANS[0]].mean()) / 2 - law.noise
        jumped = several and at_once and np.sort(change[terms])[-2] > law.usual_move(back)
        return bool(jumped or opened.any() or taken_up.any())

    def blame(self) -> Floats:
        """For each channel, how well a bias on it alone would explain all the laws at once."""
        means = self._means()[SPANS.index(MEMORY)]
        for law, size in self.broken.items():
            means[law] = size
        seen = (self._history[self._newest_first[:MEMORY]] != 0).mean(axis=0)
        trust = 1 / self.tolerances[SPANS.index(MEMORY)] ** 2 * seen
        pull = self._weights.T @ (means * trust)
        return np.asarray(np.abs(pull) / np.sqrt(self._weights.power(2).T @ trust + 1e-300))

    @property
    def _newest_first(self) -> NDArray[np.int64]:
        return (self._frames - np.arange(HISTORY)) % HISTORY

    def _means(self) -> Floats:
        return np.asarray(AVERAGES[:, self._newest_first] @ self._history)

    def _confirm(self, index: int, values: Floats, stirred: bool) -> float:
        """Score a law that passed its plain tolerance, with every allowance that is its due."""
        law, terms = self.laws[index], self.terms[index]
        if np.isnan(self.remainders[index]):
            return 0.0
        rows = (self._frames - np.arange(len(self._values))) % len(self._values)
        past = self._values[np.ix_(rows, terms)]
        whole = np.where(np.isnan(past).any(axis=1), 0, np.arange(len(past)))
        past = past[np.maximum.accumulate(whole)]  # a frame with a gap counts as the one after it
        remainders = past[:HISTORY] @ law.weights - law.offset
        allowed = (
            self.tolerances[:, index]
            + law.slack(values[terms])
            + _skew(law, past, remainders, stirred)
        )
        counted = self._history[self._newest_first, index] != 0
        means = AVERAGES @ np.clip(remainders * counted, -MOST * allowed[0], MOST * allowed[0])
        # A long mean may pass its tolerance when the cause has already gone.
        present = means[0] * np.sign(means) > np.abs(means) / 2
        worst = np.argmax(ratios := present * np.abs(means) / allowed)
        if ratios[worst] >= 1:
            sign = np.sign(means[worst])
            size = max(np.median(sign * remainders[: SPANS[worst]]), abs(means[worst]))
            self._breaks[index] = _Break(float(sign * size))
        return float(ratios[worst])

    def _follow(self, index: int, values: Floats) -> None:
        law, remainder = self.laws[index], self.remainders[index]
        if np.isnan(remainder):
            if not self._history[self._newest_first[: SPANS[0]], index].any():
                del self._breaks[index]  # the false value is no longer being reported
                self._history[:, index] = 0
            return
        least = self.tolerances[-1, index] + law.slack(values[self.terms[index]])
        broken = self._breaks[index]
        reading, size = np.sign(broken.size) * remainder, max(abs(broken.size), least)
        if not broken.course.lasts(reading / law.noise, size / law.noise):
            del self._breaks[index]
            self._history[:, index] = 0
        elif reading > size / 2:
            broken.size += (remainder - broken.size) / MEMORY


def _skew(law: Law, past: Floats, remainders: Floats, stirred: bool) -> Floats:
    """For each of SPANS, the mean remainder that a lagging source could leave. Newest first."""
    spans = np.array(SPANS)
    moved = np.sort(np.abs(past[0] - past[spans + SKEW]), axis=1)
    # The term that moved most may be the false one, so another must show that the load moves.
    fast = moved[:, :-1].max(axis=1, initial=0) > law.usual_move(spans)
    rough = np.sum(np.abs(np.diff(remainders[:MEMORY])) > ROUGH * law.noise) > 2
    return np.asarray((fast | rough | stirred) * SKEW * moved[:, -1] / spans)
