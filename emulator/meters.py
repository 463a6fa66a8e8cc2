"""Where the meters stand, and what perfect ones would read: the function h(x)."""

from enum import StrEnum
from functools import cached_property

import numpy as np
from scipy import sparse

from nullwatch.emulator.grid import (
    Grid,
    Indices,
    Matrix,
    ac_power,
    ac_power_jacobian,
    scale_rows,
    stack,
)
from nullwatch.emulator.powerflow import dc_states
from nullwatch.telemetry import Channel, Floats


class Metering(StrEnum):
    """How much of the grid is measured."""

    FLOWS = "flows"  # one end of each branch
    FULL = "full"  # both ends, each bus's injection and, under AC, its voltage


class Meters:
    """The channels of one topology: active powers, then reactive ones, then voltages."""

    def __init__(self, grid: Grid, ac: bool, metering: Metering) -> None:
        self.grid, self.ac = grid, ac
        near, far = zip(*grid.branches, strict=True)
        places = (*near, *far, *grid.buses)
        full = metering == Metering.FULL
        rows = np.flatnonzero(np.array(places) != "") if full else np.arange(len(near))
        self._voltages = np.flatnonzero([ac and full and bool(bus) for bus in grid.buses])

        flows, flow_offset = grid.dc_flows
        injections, injection_offset = grid.dc_injections
        self._dc_matrix = stack([flows, -flows, injections])[rows]
        self._dc_offset = np.concatenate([flow_offset, -flow_offset, injection_offset])[rows]
        self._terminals = stack([grid.identity[grid.ends.ravel()], grid.identity])[rows]
        self._currents = stack([grid.end_currents, grid.bus_currents])[rows]

        quantities = (("P", "MW"), ("Q", "MVAr")) if ac else (("P", "MW"),)
        powers = [Channel(f"{places[row]}.{q}", unit) for q, unit in quantities for row in rows]
        self.channels = (*powers, *(Channel(f"{grid.buses[b]}.V", "kV") for b in self._voltages))
        self.bases: Floats = np.concatenate(  # one p.u., in each channel's unit
            [np.full(len(powers), grid.base_mva), grid.kilovolts[self._voltages]]
        )

    def read(self, states: Floats) -> Floats:
        """Each channel's exact value in its own unit, for each state."""
        angles, magnitudes = np.hsplit(states, 2)
        if not self.ac:
            return np.asarray(((self._dc_matrix @ angles.T).T + self._dc_offset) * self.bases)
        power = ac_power(self._terminals, self._currents, states)
        return np.hstack([power.real, power.imag, magnitudes[:, self._voltages]]) * self.bases

    def jacobian(self, state: Floats) -> Matrix:
        """The derivative of `read` by one state."""
        if not self.ac:
            per_unit = Matrix(sparse.hstack([self._dc_matrix, Matrix(self._dc_matrix.shape)]))
        else:
            power = ac_power_jacobian(self._terminals, self._currents, state)
            magnitudes = sparse.eye_array(len(state), format="csr")[len(self.grid.buses) :]
            per_unit = stack([Matrix(power.real), Matrix(power.imag), magnitudes[self._voltages]])
        return scale_rows(self.bases, per_unit)

    @cached_property
    def estimated(self) -> Indices:
        """The parts of the state that an estimator solves for."""
        grid, buses = self.grid, len(self.grid.buses)
        if not self.ac:
            return grid.free
        # Flows alone hardly fix the voltage level, so the reference's is then taken as known.
        magnitudes = np.arange(buses) if len(self._voltages) else grid.free
        return np.concatenate([grid.free, buses + magnitudes])

    def swing(self, states: Floats) -> Floats:
        """The length of each state's angle vector: what a state shift is a share of."""
        angles = states[:, : len(self.grid.buses)] - self._idle_angles
        # A transformer's vector group can leave an AC angle a whole turn from its DC one.
        return np.asarray(np.linalg.norm(np.angle(np.exp(1j * angles)), axis=1))

    @cached_property
    def _idle_angles(self) -> Floats:
        """The angles with no load, which only the reference and phase shifters set."""
        buses = len(self.grid.buses)
        return np.asarray(dc_states(self.grid, self.grid.shunt.real[None])[0, :buses])
