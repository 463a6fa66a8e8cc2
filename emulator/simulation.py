"""A scenario played out, frame after frame."""

from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from nullwatch.emulator.cases import load_grid
from nullwatch.emulator.demand import Demand
from nullwatch.emulator.grid import Grid
from nullwatch.emulator.powerflow import NoSolutionError, ac_states, dc_states
from nullwatch.emulator.runs import Block, Run
from nullwatch.emulator.scenario import Scenario
from nullwatch.emulator.schedule import Schedule, in_force
from nullwatch.emulator.sensors import Sensors
from nullwatch.telemetry import Floats, InputError, NullwatchError, Recording

BLOCK_FRAMES = 256  # enough to pay for a factorisation, few enough not to stall a live server
_EPOCH = datetime.fromtimestamp(0, UTC)


class Simulation:
    """An endless supply of frames.

    They are solved in blocks whose bounds depend on the scenario alone, so the values are the
    same to the last bit however many are taken at a time.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        grid = load_grid(scenario.case, scenario.ac)
        # With a stream each, adding an attack changes neither the load nor the noise.
        for_demand, for_sensors, for_schedule = np.random.default_rng(scenario.seed).spawn(3)
        self._demand = Demand(grid, scenario, for_demand)
        self._schedule = Schedule(scenario, grid, for_schedule)
        meters = self._schedule.meters_at(0)
        self._sensors = Sensors(scenario, meters, for_sensors)
        self.channels = meters.channels
        self.noise = self._sensors.noise  # one standard deviation, in each channel's unit
        self._block = self._simulate(0)
        self._next = 0

    def take(self, frames: int) -> Run:
        """The next frames."""
        if frames < 1:
            raise InputError(f"cannot simulate {frames} frames; ask for 1 or more")
        wanted = range(self._next, self._next + frames)
        times = self._times(wanted)
        pieces = []
        while self._next < wanted.stop:
            if self._next == self._block.frames.stop:
                self._block = self._simulate(self._next)
            first, stop = self._block.frames.start, min(self._block.frames.stop, wanted.stop)
            pieces.append((self._block, slice(self._next - first, stop - first)))
            self._next = stop
        values = np.concatenate([block.values[rows] for block, rows in pieces])
        return Run(wanted, Recording(self.channels, times, values), tuple(pieces))

    def _times(self, frames: range) -> NDArray[np.int64]:
        start, step = _nanoseconds(self.scenario.start - _EPOCH), _nanoseconds(self.scenario.step)
        if max(-start, start + frames.stop * step) > np.iinfo(np.int64).max:
            raise InputError(
                "times must lie from 1678 to 2261; take fewer frames or a shorter step"
            )
        return start + np.array(frames, np.int64) * step

    def _simulate(self, first: int) -> Block:
        schedule = self._schedule
        frames = range(first, int(min(first + BLOCK_FRAMES, schedule.next_change(first))))
        meters = schedule.meters_at(first)
        states = self._solve(meters.grid, frames)
        exact = meters.read(states)
        honest = self._sensors.measure(exact)

        values, forged = honest.copy(), states
        for forgery in in_force(schedule.forgeries, first):
            forged = forged + forgery.displacement(states, meters)
        if forged is not states:
            values += meters.read(forged) - exact
        for tampering in in_force(schedule.tamperings, first):
            tampering.apply(frames, values)
        for silent in in_force(schedule.dropouts, first):
            honest[:, silent] = values[:, silent] = np.nan
        for tampering in schedule.tamperings.values():
            tampering.observe(frames, values)

        incidents, deviation = schedule.incidents_at(first), self._sensors.deviation
        return Block(frames, incidents, meters, deviation, states, forged, honest, values)

    def _solve(self, grid: Grid, frames: range) -> Floats:
        injections = self._demand.injections(frames)
        for change in in_force(self._schedule.redispatches, frames.start):
            injections += change
        if not self.scenario.ac:
            return dc_states(grid, injections.real)
        try:
            return ac_states(grid, injections)
        except NoSolutionError as error:
            during = "".join(f", during {i}" for i in self._schedule.incidents_at(frames.start))
            raise NullwatchError(
                f"the grid cannot carry the load of frame {frames[error.row]}{during}: {error}; "
                "choose a milder event or load profile, or emulate it as DC"
            ) from error


def _nanoseconds(span: timedelta) -> int:
    return span // timedelta(microseconds=1) * 1000
