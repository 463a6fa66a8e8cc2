"""What each bus draws and generates, as time passes."""

from collections.abc import Callable
from datetime import timedelta

import numpy as np

from nullwatch.emulator.grid import Complexes, Grid
from nullwatch.emulator.scenario import Scenario
from nullwatch.telemetry import Floats, InputError, Recording

Shape = Callable[[Floats], Floats]
"""Takes seconds since the start to each bus's load, as a share of its base case."""

DAY = timedelta(days=1).total_seconds()
# A daily wave and a half-daily one give a night trough near 0.6, a morning shoulder and an
# evening peak near 0.95. The published cases are peak loads, with little margin above them.
MEAN_LEVEL = 0.79
WAVES = ((1, 0.14, 15.5), (2, 0.06, 8.5))  # cycles a day, amplitude, hour of a crest
AMPLITUDE_SPREAD = 0.1  # between buses, as a share of the amplitude
HOUR_SPREAD = 0.4  # between buses, in hours


class Demand:
    """Load follows a shape, generation follows load, and both wander bus by bus."""

    def __init__(self, grid: Grid, scenario: Scenario, rng: np.random.Generator) -> None:
        self._grid, self._rng, self._wander = grid, rng, scenario.wander
        self._step = scenario.step.total_seconds()
        self._kept = np.exp(-scenario.step / scenario.memory)
        self._stray = rng.standard_normal((2, len(grid.buses)))
        if scenario.profile is None:
            midnight = scenario.start.replace(hour=0, minute=0, second=0, microsecond=0)
            self._shape = _daily_shape(grid, (scenario.start - midnight).total_seconds(), rng)
        else:
            self._shape = _profile_shape(grid, scenario.profile)

    def injections(self, frames: range) -> Complexes:
        """Generation less load for the next frames. The power flow settles what is left over."""
        grid = self._grid
        levels = self._shape(np.array(frames) * self._step)
        load_factor, generation_factor = self._wandering(len(frames))
        weights = np.abs(grid.load.real)
        overall = levels @ weights / weights.sum() if weights.any() else levels.mean(axis=1)
        generation = np.outer(overall, grid.generation) * generation_factor
        return np.asarray(generation - grid.load * levels * load_factor)

    def _wandering(self, frames: int) -> Floats:
        """Two AR(1) factors for each bus, whose spread and memory do not depend on the step."""
        strays = self._rng.standard_normal((frames, *self._stray.shape))
        strays *= np.sqrt(1 - self._kept**2)
        for stray in strays:
            stray += self._kept * self._stray
            self._stray = stray
        return 1 + self._wander * strays.swapaxes(0, 1)


def _daily_shape(grid: Grid, since_midnight: float, rng: np.random.Generator) -> Shape:
    cycles, amplitude, hour = np.array(WAVES).T[:, :, None]
    size = (len(WAVES), len(grid.buses))
    amplitude = amplitude * rng.normal(1, AMPLITUDE_SPREAD, size)
    crest = rng.normal(hour, HOUR_SPREAD, size) / 24

    def shape(seconds: Floats) -> Floats:
        days = (since_midnight + seconds[:, None, None]) / DAY
        waves = amplitude * np.cos(2 * np.pi * cycles * (days - crest))
        return np.asarray(MEAN_LEVEL + waves.sum(axis=1))

    return shape


def _profile_shape(grid: Grid, profile: Recording) -> Shape:
    """Each column peaks at the base case. Gaps are bridged, and the profile repeats."""
    _check_profile(profile)
    times = (profile.times - profile.times[0]) / 1e9
    length = times[-1] + np.median(np.diff(times))
    curves = []
    for column in profile.values.T:
        known = np.isfinite(column)
        at, level = times[known], column[known] / np.abs(column[known]).max()
        curves.append(
            (np.r_[at[-1] - length, at, at[0] + length], np.r_[level[-1], level, level[0]])
        )
    columns = _columns_of_buses(grid, [channel.name for channel in profile.channels])

    def shape(seconds: Floats) -> Floats:
        return np.array([np.interp(seconds % length, *curve) for curve in curves])[columns].T

    return shape


def _columns_of_buses(grid: Grid, names: list[str]) -> list[int]:
    """A column named for a bus drives that bus. The other buses take the other columns in turn."""
    zones = [index for index, name in enumerate(names) if name not in grid.buses]
    zones = zones or list(range(len(names)))
    return [
        names.index(bus) if bus in names else zones[index % len(zones)]
        for index, bus in enumerate(grid.buses)
    ]


def _check_profile(profile: Recording) -> None:
    if len(profile.times) < 2 or not profile.channels:
        raise InputError("profile: too small; give two rows or more, and a column of load")
    problems = [
        f"profile: column {channel.name!r} has no value above zero; fill it in or remove it"
        for channel, column in zip(profile.channels, profile.values.T, strict=True)
        if not (column[np.isfinite(column)] > 0).any()
    ]
    if (np.diff(profile.times) <= 0).any():
        problems.append("profile: the times do not rise; sort the rows and remove repeats")
    if problems:
        raise InputError(*problems)
