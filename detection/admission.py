"""What it takes for a relation to count as a law. A doubtful one stays a habit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nullwatch.detection.laws import SPANS, Law, coarseness, measure_law, moving_mean
from nullwatch.detection.noise import spread
from nullwatch.detection.roster import Roster
from nullwatch.detection.settings import DeclaredLaw
from nullwatch.telemetry import Channel, Floats

SHORT, LONG = SPANS[1], SPANS[-1]  # movement is the spread of means over so many frames
FEWEST_FRAMES = 4 * LONG
IMBALANCE = 0.06  # of the largest term: room for a line's losses
ALIKE = 0.01  # two flows this close are one and the same, seldom a coincidence
MOVEMENT = 10.0  # of the liveliest term, in the remainder's
WHITENESS = 1.5  # the remainder's long movement, in what white noise would leave
TIGHTNESS = 0.01  # or else its short movement, as a share of the liveliest term's
OWN_MOVEMENT = 2.5  # of each term, apart from the daily shape, in the remainder's

Terms = dict[int, float]  # column -> sign


class Evidence:
    """A window, prepared for trying many relations. `complete` is `values` with gaps filled."""

    def __init__(
        self, channels: Sequence[Channel], values: Floats, complete: Floats, noise: Floats
    ) -> None:
        self._channels, self._values, self._noise = channels, values, noise
        self.mean = complete.mean(axis=0)
        short = moving_mean(complete - self.mean, SHORT)[:: SHORT // 2]
        self.covariance = short.T @ short / len(short)
        long = moving_mean(complete - self.mean, LONG)[::SHORT]
        shape = np.linalg.svd(long / (spread(long) + noise), full_matrices=False)[0][:, :1]
        self._own_movement = spread(long - shape @ (shape.T @ long))

    def law(self, signs: Terms) -> Law | None:
        """The relation as a law, if the window leaves no doubt of it."""
        columns = list(signs)
        if not self._plausible(columns, np.array(list(signs.values()))):
            return None
        terms = self._values[:, columns]
        terms = terms[np.isfinite(terms).all(axis=1)]
        if len(terms) < FEWEST_FRAMES:
            return None
        law = measure_law({self._channels[c].name: sign for c, sign in signs.items()}, terms)
        short, long = law.spreads[SPANS.index(SHORT)], law.spreads[SPANS.index(LONG)]
        white = long <= max(WHITENESS * law.noise / np.sqrt(LONG), coarseness(terms))
        if len(signs) == 1:  # a meter that reads zero
            sound = white and abs(law.imbalance) < 4 * long * np.sqrt(LONG / len(terms))
        else:
            movement = spread(moving_mean(terms - terms.mean(axis=0), SHORT)).max()
            sound = movement > MOVEMENT * short and (white or short < TIGHTNESS * movement)
        # Small flows all follow the daily shape, so one could stand in for another.
        twins = len(signs) == 2 and abs(law.imbalance) < ALIKE * np.abs(terms).mean()
        own = self._own_movement[columns].min() > OWN_MOVEMENT * long
        distinct = own or twins or len(signs) == 1
        return law if sound and distinct else None

    def _plausible(self, columns: list[int], signs: Floats) -> bool:
        """One unit, a level near zero, and a remainder that trimming could make small."""
        if len({self._channels[column].unit for column in columns}) > 1:
            return False
        covariance = self.covariance[np.ix_(columns, columns)]
        movement, noise = np.sqrt(np.diag(covariance).max()), np.linalg.norm(self._noise[columns])
        size = np.abs(self.mean[columns]).max() + movement
        left = np.sqrt(abs(signs @ covariance @ signs))
        level = abs(self.mean[columns] @ signs) < IMBALANCE * size or len(columns) == 1
        return bool(level and left < noise / 2 + IMBALANCE * movement)


def declared_laws(
    declared: Sequence[DeclaredLaw], roster: Roster, values: Floats, known: list[Law]
) -> list[Law]:
    """The known laws, joined by the declared ones that this window lets us measure."""
    laws = list(known)
    for signs in (law.signs for law in declared):
        terms = values[:, roster.find(signs)]
        terms = terms[np.isfinite(terms).all(axis=1)]
        if len(terms) <= LONG or any(k.declared and dict(k.terms) == signs for k in laws):
            continue
        law = measure_law(signs, terms, declared=True)
        if abs(law.imbalance) > IMBALANCE * np.abs(terms).mean(axis=0).max() + law.noise:
            # Broken from the start. It is the user's word against the window, so say so.
            law = replace(law, weights=law.signs, offset=0.0, imbalance=0.0, licence=1.0)
        laws = [other for other in laws if set(other.channels) != set(signs)] + [law]
    return laws
