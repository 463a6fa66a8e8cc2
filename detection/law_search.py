"""Finding laws in a window, with no network model.

Every law is a sum with signs of ±1, since that is what conservation looks like. Relations that
depend on impedances end when a line opens, so they stay habits.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from nullwatch.detection.laws import SPANS, Law, measure_law, moving_mean, weight_matrix
from nullwatch.detection.noise import precision, spread
from nullwatch.detection.roster import Roster
from nullwatch.detection.settings import DeclaredLaw
from nullwatch.telemetry import Channel, Floats

NEIGHBOURS = 14  # of a channel, among which its sums are sought
MOST_TERMS = 9
CANDIDATES = 2  # sums tried for each channel
FEWEST_FRAMES = 4 * SPANS[-1]
# What it takes to be admitted. Movement is the spread of means over SPANS[1] frames.
IMBALANCE = 0.06  # of the largest term: room for a line's losses
LEAD_MOVEMENT = 10.0  # times the remainder's, for the liveliest term
TERM_MOVEMENT = 3.0  # times the remainder's, for every term
WHITENESS = 1.5  # the slow remainder, over what white noise would leave
TIGHTNESS = 0.01  # or else the remainder's share of the movement of the terms

Terms = dict[int, float]  # column -> sign


def search_laws(
    channels: Sequence[Channel], values: Floats, complete: Floats, noise: Floats, known: list[Law]
) -> list[Law]:
    """Laws that do not follow from the known ones. `complete` is `values` with its gaps filled."""
    columns = {channel.name: column for column, channel in enumerate(channels)}
    span = _Span(len(channels))
    inside = [law for law in known if all(name in columns for name in law.channels)]
    for signs in weight_matrix(inside, columns):
        span.extend(signs)
    found: list[Law] = []

    def admit(terms: Terms) -> bool:
        signs = np.zeros(len(channels))
        signs[list(terms)] = list(terms.values())
        if span.holds(signs):
            return True
        if law := _proven(channels, terms, values[:, list(terms)]):
            found.append(law)
            span.extend(signs)
        return law is not None

    smooth = moving_mean(complete, SPANS[1])[:: SPANS[1] // 2]
    mean, covariance = smooth.mean(axis=0), np.atleast_2d(np.cov(smooth.T))
    # What a candidate leaves: its slow movement, and a little of its level.
    cost = covariance + (TIGHTNESS / IMBALANCE) ** 2 / 4 * np.outer(mean, mean)

    idle = (np.abs(mean) < noise / 2) & (np.sqrt(np.diag(covariance)) < noise / 2)
    for column in np.flatnonzero(idle):
        admit({int(column): 1.0})
    twins = {max(pair) for pair in _pairs(cost, np.flatnonzero(~idle)) if admit(pair)}
    distinct = np.array([column for column in np.flatnonzero(~idle) if column not in twins])
    if len(distinct) > 2:
        closeness = precision((complete - mean)[:, distinct] / noise[distinct])
        for terms in sorted(_sums(cost, closeness, distinct), key=len):
            admit(terms)
    return found


def declared_laws(
    declared: Sequence[DeclaredLaw], roster: Roster, values: Floats, known: list[Law]
) -> list[Law]:
    """The known laws, joined by the declared ones that this window lets us measure."""
    laws = list(known)
    for signs in (law.signs for law in declared):
        terms = values[:, roster.find(signs)]
        terms = terms[np.isfinite(terms).all(axis=1)]
        if len(terms) <= SPANS[-1] or any(k.declared and dict(k.terms) == signs for k in laws):
            continue
        law = measure_law(signs, terms, declared=True)
        if abs(law.imbalance) > IMBALANCE * np.abs(terms).mean(axis=0).max() + law.noise:
            # Broken from the start. It is the user's word against the window, so say so.
            law = replace(law, weights=law.signs, offset=0.0, imbalance=0.0)
        laws = [other for other in laws if set(other.channels) != set(signs)] + [law]
    return laws


def _pairs(cost: Floats, columns: NDArray[np.int64]) -> Iterator[Terms]:
    """Pairs that are nearly equal or nearly opposite: two ends of a line, or a doubled meter."""
    cost = cost[np.ix_(columns, columns)]
    own = np.diag(cost)
    left = (own[:, None] + own - 2 * np.abs(cost)) / own[:, None]
    np.fill_diagonal(left, np.inf)
    nearest = np.argsort(left, axis=1)[:, : NEIGHBOURS // 2]
    pairs = {(min(a, b), max(a, b)) for a, row in enumerate(nearest.tolist()) for b in row}
    for a, b in sorted(pairs, key=lambda pair: left[pair]):
        if left[a, b] < (2 / LEAD_MOVEMENT) ** 2:
            yield {int(columns[a]): 1.0, int(columns[b]): -float(np.sign(cost[a, b]))}


def _sums(cost: Floats, closeness: Floats, columns: NDArray[np.int64]) -> Iterator[Terms]:
    """For each channel, the subsets of its neighbours that come nearest to cancelling it.

    Its row of the inverse covariance lies in the pseudo-null space. The largest entries name
    its neighbours, and give their signs.
    """
    strength = np.abs(closeness) / np.sqrt(np.diag(closeness))
    np.fill_diagonal(strength, np.inf)
    subsets = _subsets(min(NEIGHBOURS, len(columns) - 1))
    for row, order in enumerate(np.argsort(-strength, axis=1)[:, : subsets.shape[1]]):
        near, signs = columns[order], np.sign(closeness[row, order])
        local = cost[np.ix_(near, near)] * np.outer(signs, signs)
        left = np.einsum("ij,ij->i", subsets @ local, subsets)
        for best in np.argpartition(left, min(CANDIDATES, len(left) - 1))[:CANDIDATES]:
            chosen = subsets[best] > 0
            if left[best] < np.diag(local)[chosen].max() * (2 / LEAD_MOVEMENT) ** 2:
                yield dict(zip(near[chosen].tolist(), signs[chosen].tolist(), strict=True))


@cache
def _subsets(neighbours: int) -> Floats:
    """(subsets, 1 + neighbours) of 0 and 1; the channel itself is in each."""
    rows = [
        [1.0] + [float(index in chosen) for index in range(neighbours)]
        for size in range(2, MOST_TERMS)
        for chosen in combinations(range(neighbours), size)
    ]
    return np.array(rows)


def _proven(channels: Sequence[Channel], signs: Terms, terms: Floats) -> Law | None:
    """The law, if the window leaves no doubt of it. A doubtful relation stays a habit."""
    terms = terms[np.isfinite(terms).all(axis=1)]
    if len(terms) < FEWEST_FRAMES or len({channels[column].unit for column in signs}) > 1:
        return None
    law = measure_law({channels[column].name: sign for column, sign in signs.items()}, terms)
    white = law.spreads[-1] < WHITENESS * law.noise / np.sqrt(SPANS[-1])
    if len(signs) == 1:
        return law if white and abs(law.imbalance) < 4 * law.noise / np.sqrt(len(terms)) else None
    movement = spread(moving_mean(terms - terms.mean(axis=0), SPANS[1]))
    left = law.spreads[1]
    sound = (
        abs(law.imbalance) < IMBALANCE * np.abs(terms).mean(axis=0).max()
        and movement.max() > LEAD_MOVEMENT * left
        and movement.min() > TERM_MOVEMENT * left
        and (white or left < TIGHTNESS * movement.max())
    )
    return law if sound else None


class _Span:
    """The relations that follow from the laws so far."""

    def __init__(self, channels: int) -> None:
        self._axes = np.zeros((channels, channels))
        self._count = 0

    def holds(self, signs: Floats) -> bool:
        terms = np.flatnonzero(signs)
        inside = self._axes[: self._count, terms] @ signs[terms]
        return bool(inside @ inside > (1 - 1e-6) * (signs @ signs))

    def extend(self, signs: Floats) -> None:
        if not self.holds(signs):
            axes = self._axes[: self._count]
            rest = signs - axes @ signs @ axes
            self._axes[self._count] = rest / np.linalg.norm(rest)
            self._count += 1
