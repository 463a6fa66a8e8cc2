"""From a deviation in the pseudo-null space back to the channels behind it."""

from dataclasses import dataclass

import numpy as np

from nullwatch.detection.explanations import SUSPECTS
from nullwatch.detection.habits import Habits
from nullwatch.telemetry import Floats

UNUSUAL, BEYOND_DOUBT = 2.5, 6.0  # standard deviations


@dataclass(frozen=True, eq=False)
class Move:
    """A departure from habit, told by channel."""

    channels: tuple[str, ...]  # likeliest first
    amounts: Floats  # in each channel's own unit
    alone: bool  # one channel explains it all
    wide: bool  # no one channel comes near to explaining it


def explain(habits: Habits, deviation: Floats, test: int) -> tuple[Move, Floats]:
    """The move, and the deviation as it is best known: cleaned of noise if one channel made it."""
    weights = habits.weights[test]
    pull, moved = habits.to_channels(np.array([deviation * weights, deviation]))
    order = np.argsort(-np.abs(pull) / habits.pull_scatter[test])[:SUSPECTS]
    lone = habits.basis[order[0]].astype(float)
    bias = pull[order[0]] / (lone**2 @ weights + 1e-12)
    rest = np.sqrt((deviation - bias * lone) ** 2 @ weights)
    left = (rest - habits.typical[test]) / habits.scatter[test]
    alone = bool(left < UNUSUAL and bias * pull[order[0]] > rest * left)
    wide = bool(left > BEYOND_DOUBT)
    if alone:
        moved[order[0]], deviation = bias, bias * lone
    elif wide:
        order = np.argsort(-np.abs(moved))[:SUSPECTS]
    names = tuple(habits.channels[index] for index in order)
    return Move(names, (moved * habits.noise)[order], alone, wide), deviation
