"""What a model protects, and what it cannot."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from nullwatch.detection.habits import STEPS
from nullwatch.detection.laws import Law
from nullwatch.detection.model import Baseline
from nullwatch.telemetry import Channel

SURE = float(ndtri(0.99))  # a bias must clear its limit by this much noise, to be caught 99 in 100


@dataclass(frozen=True)
class LawCoverage:
    text: str
    channels: tuple[str, ...]
    declared: bool
    tolerance: float  # the least lasting remainder that breaks it, in its channels' unit


@dataclass(frozen=True)
class ChannelCoverage:
    """The smallest biases, in the channel's unit; None where there is no such protection."""

    channel: Channel
    caught: float | None  # a sudden bias that raises an alarm
    proven: float | None  # a bias that breaks a law, however slowly it came


@dataclass(frozen=True)
class Coverage:
    laws: tuple[LawCoverage, ...]
    channels: tuple[ChannelCoverage, ...]
    singular_values: tuple[float, ...]  # of the PSCP frames, in noise


def cover(baseline: Baseline, channels: tuple[Channel, ...], chance: float) -> Coverage:
    habits = baseline.habits
    # A bias b on one channel pulls on it by b × its own weight. A short window lacks some tests.
    own = (habits.weights @ (habits.basis**2).T)[STEPS]
    needed = (habits.limits(chance)[1] + SURE * habits.pull_scatter)[STEPS]
    biases = np.divide(needed, own, out=np.full_like(own, np.inf), where=own > 0).min(axis=0)
    sizes = zip(habits.channels, (biases * habits.noise).tolist(), strict=True)
    caught = {name: size for name, size in sizes if size < np.inf}
    laws, proven = [], dict[str, float]()
    for law in baseline.laws:
        tolerance = float(law.tolerances(chance / len(baseline.laws))[-1])
        laws.append(LawCoverage(str(law), law.channels, law.declared, tolerance))
        for name, bias in _breaking_biases(law, tolerance).items():
            proven[name] = min(bias, proven.get(name, np.inf))
            caught[name] = min(bias, caught.get(name, np.inf))
    return Coverage(
        tuple(laws),
        tuple(ChannelCoverage(c, caught.get(c.name), proven.get(c.name)) for c in channels),
        tuple(habits.singular_values.tolist()),
    )


def _breaking_biases(law: Law, tolerance: float) -> dict[str, float]:
    remainder = tolerance + SURE * law.spreads[-1]
    return {name: remainder / abs(w) for name, w in zip(law.channels, law.weights, strict=True)}
