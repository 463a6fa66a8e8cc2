"""What suspect channels should have read, going by all the others. It serves only to explain.

Shapes: values are (frames, channels of the roster), and results (frames, suspects).
"""

from collections.abc import Sequence

import numpy as np

from nullwatch.detection.gaps import Gaps
from nullwatch.detection.habits import LEVEL, Habits
from nullwatch.detection.laws import Law
from nullwatch.detection.roster import Roster
from nullwatch.telemetry import Floats


def expect(
    habits: Habits, laws: Sequence[Law], roster: Roster, values: Floats, suspects: Sequence[str]
) -> Floats:
    """By the tightest law that has no gap and no other suspect in it, or else by habit."""
    expected = _by_habit(habits, values[:, roster.find(habits.channels)], suspects)
    trusted = values.copy()
    trusted[:, roster.find(suspects)] = np.nan
    for law in sorted(laws, key=lambda law: -law.noise):
        for place, name in enumerate(suspects):
            if name in law.channels:
                lawful = _by_law(law, trusted[:, roster.find(law.channels)], name)
                np.copyto(expected[:, place], lawful, where=np.isfinite(lawful))
    return expected


def _by_law(law: Law, terms: Floats, name: str) -> Floats:
    term = law.channels.index(name)
    others = np.delete(terms, term, axis=1) @ np.delete(law.weights, term)
    return np.asarray((law.offset - others) / law.weights[term])


def _by_habit(habits: Habits, values: Floats, suspects: Sequence[str]) -> Floats:
    """The suspects are taken for gaps, and filled so that each frame is as usual as can be."""
    scaled, solver = habits.scaled(values), Gaps(habits)
    hidden = np.isnan(scaled) | np.isin(habits.channels, suspects)
    filled = np.full_like(scaled, np.nan)
    for row in np.flatnonzero(~hidden.all(axis=1)):
        deviation = habits.to_directions(np.where(hidden[row], 0, scaled[row]))
        filled[row] = habits.to_channels(solver.without(hidden[row], deviation, LEVEL))
    # Angles all turn together, so an angle's own reading stands in for its centre.
    centre = np.where(habits.turns > 0, values - scaled * habits.noise, habits.centre)
    likeliest = dict(zip(habits.channels, (centre + filled * habits.noise).T, strict=True))
    expected = np.full((len(values), len(suspects)), np.nan)
    for place, name in enumerate(suspects):
        expected[:, place] = likeliest.get(name, np.nan)
    return expected
