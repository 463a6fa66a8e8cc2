"""Finding laws in a window, with no network model.

Every law is a sum with signs of ±1, since that is what conservation looks like. Relations that
depend on impedances end when a line opens, so they stay habits.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from nullwatch.detection.admission import FEWEST_FRAMES, MOVEMENT, Evidence, Terms
from nullwatch.detection.laws import Law, weight_matrix
from nullwatch.detection.noise import precision
from nullwatch.telemetry import Channel, Floats

NEIGHBOURS = 14  # of a channel, among which its sums are sought
MOST_TERMS = 9
CANDIDATES = 2  # sums tried for each channel
LEVEL_WEIGHT = 1 / 12  # of a candidate's level against its movement: losses shift the level more


def search_laws(
    channels: Sequence[Channel], values: Floats, complete: Floats, noise: Floats, known: list[Law]
) -> list[Law]:
    """Laws that do not follow from the known ones. `complete` is `values` with its gaps filled."""
    if len(values) < FEWEST_FRAMES or not channels:
        return []
    columns = {channel.name: column for column, channel in enumerate(channels)}
    span = _Span(len(channels))
    inside = [law for law in known if all(name in columns for name in law.channels)]
    for signs in weight_matrix(inside, columns):
        span.extend(signs)
    evidence, found = Evidence(channels, values, complete, noise), list[Law]()

    def admit(terms: Terms) -> bool:
        signs = np.zeros(len(channels))
        signs[list(terms)] = list(terms.values())
        if span.holds(signs):
            return True
        if law := evidence.law(terms):
            found.append(law)
            span.extend(signs)
        return law is not None

    mean, covariance = evidence.mean, evidence.covariance
    cost = covariance + LEVEL_WEIGHT**2 * np.outer(mean, mean)
    idle = (np.abs(mean) < noise / 2) & (np.sqrt(np.diag(covariance)) < noise / 2)
    for column in np.flatnonzero(idle).tolist():
        admit({column: 1.0})
    # Of two meters on one flow, the sums need only the better.
    pairs = filter(admit, _pairs(cost, np.flatnonzero(~idle)))
    twins = {max(pair, key=lambda c: (noise[c], channels[c].name)) for pair in pairs}
    distinct = np.array([column for column in np.flatnonzero(~idle) if column not in twins])
    if len(distinct) > 2:
        closeness = precision((complete - mean)[:, distinct] / noise[distinct])
        for terms in sorted(_sums(cost, closeness, distinct), key=len):
            admit(terms)
    return found


def _pairs(cost: Floats, columns: NDArray[np.int64]) -> Iterator[Terms]:
    """Pairs that are nearly equal or nearly opposite: two ends of a line, or a doubled meter."""
    cost = cost[np.ix_(columns, columns)]
    own = np.diag(cost)
    left = (own[:, None] + own - 2 * np.abs(cost)) / own[:, None]
    np.fill_diagonal(left, np.inf)
    nearest = np.argsort(left, axis=1)[:, : NEIGHBOURS // 2]
    pairs = {(min(a, b), max(a, b)) for a, row in enumerate(nearest.tolist()) for b in row}
    for a, b in sorted(pairs, key=lambda pair: left[pair]):
        if left[a, b] < (2 / MOVEMENT) ** 2:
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
            if left[best] < np.diag(local)[chosen].max() * (2 / MOVEMENT) ** 2:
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
