"""A network as arrays in per unit, and the matrices that follow from them.

A state is a row of bus angles (radians) followed by bus voltage magnitudes.
Time runs along the first axis of every batch.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nullwatch.telemetry import Floats

Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
if TYPE_CHECKING:
    Matrix = sparse.csr_array[Any, tuple[int, int]]
else:
    Matrix = sparse.csr_array


@dataclass(frozen=True, eq=False)
class Grid:
    """One topology with its solved base case."""

    base_mva: float
    buses: tuple[str, ...]  # "" for a node that only the model has, such as an open line end
    kilovolts: Floats
    load: Complexes
    generation: Floats
    shunt: Complexes
    state: Floats
    reference: Indices  # buses whose angle is held
    pq: Indices  # buses whose voltage magnitude is not held
    branches: tuple[tuple[str, str], ...]  # each as named from its near and from its far end
    ends: Indices  # (2, branches): near bus, far bus
    admittance: Complexes  # (2, 2, branches): the current at one end, by the voltage at one end
    susceptance: Floats  # of the DC model
    phase_shift: Floats

    def without(self, branches: Iterable[int]) -> Self:
        """The same grid with these branches open."""
        closed = np.ones(len(self.branches))
        closed[list(branches)] = 0
        return replace(
            self, admittance=self.admittance * closed, susceptance=self.susceptance * closed
        )

    @property
    def has_island(self) -> bool:
        """Whether some bus has no path to a reference bus."""
        closed = self.incidence[np.flatnonzero(self.susceptance)]
        _, parts = connected_components(abs(closed.T @ closed), directed=False)
        return not np.isin(parts, parts[self.reference]).all()

    @cached_property
    def free(self) -> Indices:
        """The buses whose angle is not held."""
        return np.setdiff1d(np.arange(len(self.buses)), self.reference)

    @cached_property
    def participation(self) -> Floats:
        """Each bus's share of any imbalance: generators take it in proportion to their output."""
        weights = np.maximum(self.generation, 0)
        if not weights.any():
            weights[self.reference] = 1
        return np.asarray(weights / weights.sum())

    @cached_property
    def identity(self) -> Matrix:
        return sparse.eye_array(len(self.buses), format="csr")

    @cached_property
    def incidence(self) -> Matrix:
        near, far = self.ends
        return Matrix(self.identity[near] - self.identity[far])

    @cached_property
    def dc_flows(self) -> tuple[Matrix, Floats]:
        """The matrix and the offset that take bus angles to near-end flows."""
        return scale_rows(self.susceptance, self.incidence), -self.susceptance * self.phase_shift

    @cached_property
    def dc_injections(self) -> tuple[Matrix, Floats]:
        """The matrix and the offset that take bus angles to injections."""
        matrix, offset = self.dc_flows
        return Matrix(self.incidence.T @ matrix), self.incidence.T @ offset + self.shunt.real

    @cached_property
    def end_currents(self) -> Matrix:
        """Takes bus voltages to the current into every near end, then into every far end."""
        near, far = (self.identity[end] for end in self.ends)
        return stack([scale_rows(y[0], near) + scale_rows(y[1], far) for y in self.admittance])

    @cached_property
    def bus_currents(self) -> Matrix:
        """The bus admittance matrix."""
        gathered = self.identity[self.ends.ravel()].T @ self.end_currents
        return Matrix(gathered + scale_rows(self.shunt, self.identity))


def scale_rows(factors: Floats | Complexes, matrix: Matrix) -> Matrix:
    return Matrix(sparse.diags_array(factors) @ matrix)


def stack(matrices: list[Matrix]) -> Matrix:
    return Matrix(sparse.vstack(matrices))


def ac_power(terminals: Matrix, currents: Matrix, states: Floats) -> Complexes:
    """The complex power at each terminal, for each state."""
    angle, magnitude = np.hsplit(states, 2)
    voltage = np.ascontiguousarray((magnitude * np.exp(1j * angle)).T)
    return np.asarray((terminals @ voltage) * (currents @ voltage).conj()).T


def ac_power_jacobian(terminals: Matrix, currents: Matrix, state: Floats) -> Matrix:
    """The derivative of `ac_power` by one state, from the product rule on S = V conj(I)."""
    angle, magnitude = np.split(state, 2)
    phase = np.exp(1j * angle)
    voltage = magnitude * phase
    by_state = sparse.hstack([sparse.diags_array(1j * voltage), sparse.diags_array(phase)])
    through_voltage = scale_rows((currents @ voltage).conj(), Matrix(terminals @ by_state))
    through_current = scale_rows(terminals @ voltage, Matrix(currents @ by_state).conj())
    return Matrix(through_voltage + through_current)
