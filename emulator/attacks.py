"""The attacks. Some forge the state, and so keep every law; the others tamper with values."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nullwatch.emulator.incidents import Incident, IncidentKind
from nullwatch.emulator.meters import Meters
from nullwatch.emulator.targets import find_bus, find_channel
from nullwatch.telemetry import Channel, Floats, InputError

STATE_SHIFT = 0.05  # the impact that the paper aims for
JITTER = 0.1  # of the shift: enough to blur the direction, too little to change the impact
STEALTHY_SIZE = 0.05  # p.u.; the largest change in any channel
METER_SIZE = 0.1  # p.u.; twenty times the default noise
HISTORY = 600  # frames that an attacker records, unless told otherwise
BLIND_COMPONENTS = 3  # later principal components are mostly noise, which would give it away


@dataclass(frozen=True, eq=False)
class Forgery:
    """Reports h(x + c) - h(x) on top of the honest values. Under DC that is a = Hc."""

    direction: Floats  # c, or its unit vector if `shift` is set
    rng: np.random.Generator
    shift: float | None = None
    jitter: float = 0

    def displacement(self, states: Floats, meters: Meters) -> Floats:
        """c for each of the next states."""
        moves = np.tile(self.direction, (len(states), 1))
        if self.shift is None:
            return moves
        free = meters.grid.free
        spread = self.jitter / np.sqrt(len(free))
        moves[:, free] += self.rng.normal(0, spread, (len(states), len(free)))
        return moves * self.shift * meters.swing(states)[:, None]


def pseudo_null(incident: Incident, meters: Meters, rng: np.random.Generator) -> Forgery:
    """Move the angles along the directions that the meters see least."""
    grid = meters.grid
    per_unit = meters.jacobian(grid.state)[:, grid.free].toarray() / meters.bases[:, None]
    _, singular, directions = np.linalg.svd(per_unit, full_matrices=False)
    weak = directions[singular <= (singular[-1] if incident.tau is None else incident.tau)]
    if not len(weak):
        raise InputError(
            f"{incident}: tau={incident.tau:g} selects no direction, as the smallest singular "
            f"value of H is {singular[-1]:.4g} p.u.; give more than that, or leave tau out"
        )
    # The sign of a singular vector is up to the linear algebra library; the seed alone should be.
    mixture = weak.T @ (weak @ rng.standard_normal(len(grid.free)))
    direction = np.zeros_like(grid.state)
    direction[grid.free] = mixture / np.linalg.norm(mixture)
    shift = STATE_SHIFT if incident.shift is None else incident.shift
    return Forgery(direction, rng, shift, JITTER if incident.jitter is None else incident.jitter)


def classic(incident: Incident, meters: Meters, rng: np.random.Generator) -> Forgery:
    """Move one bus's angle."""
    grid = meters.grid
    bus = rng.choice(grid.free) if incident.bus is None else find_bus(incident, incident.bus, grid)
    if bus in grid.reference:
        raise InputError(f"{incident}: {grid.buses[bus]} is the reference; choose another bus")
    direction = np.zeros_like(grid.state)
    direction[bus] = 1
    size = STEALTHY_SIZE * grid.base_mva if incident.size is None else incident.size
    return Forgery(direction * size / np.abs(meters.jacobian(grid.state) @ direction).max(), rng)


@dataclass(eq=False)
class Tampering:
    """Changes reported values, with no knowledge of the network."""

    incident: Incident
    columns: slice
    size: float
    history: int  # how many frames before its start it records
    rng: np.random.Generator
    _recorded: list[Floats] = field(default_factory=list)
    _learned: Floats | None = None

    def observe(self, frames: range, values: Floats) -> None:
        """Record those of these reported frames that the attack is built from."""
        start = self.incident.start
        if frames.start < start and frames.stop > start - self.history:
            self._recorded.append(values[max(start - self.history - frames.start, 0) :].copy())

    def apply(self, frames: range, values: Floats) -> None:
        """Falsify these frames in place."""
        age = np.array(frames) - self.incident.start
        match self.incident.kind:
            case IncidentKind.BIAS:
                values[:, self.columns] += self.size
            case IncidentKind.RAMP:
                length = self.incident.stop - self.incident.start
                values[:, self.columns] += self.size * (age[:, None] + 1) / length
            case IncidentKind.BLIND:
                values += self.size * self._learn()
            case _:
                values[:, self.columns] = self._learn()[age % self.history, self.columns]

    def _learn(self) -> Floats:
        if self._learned is None:
            past = np.vstack(self._recorded)
            self._recorded.clear()
            blind = self.incident.kind == IncidentKind.BLIND
            self._learned = _principal_mixture(past, self.rng) if blind else past
        return self._learned


def sized_for_grid(incident: Incident, meters: Meters, rng: np.random.Generator) -> Incident:
    """The incident with its default size, which is per unit, and the channel that this is for."""
    if incident.size is None and incident.kind == IncidentKind.BLIND:
        return replace(incident, size=STEALTHY_SIZE * meters.grid.base_mva)
    if incident.size is None and incident.kind in (IncidentKind.BIAS, IncidentKind.RAMP):
        column = find_channel(incident, meters.channels, rng)
        size = METER_SIZE * meters.bases[column]
        return replace(incident, channel=meters.channels[column].name, size=size)
    return incident


def tampering(
    incident: Incident, channels: Sequence[Channel], rng: np.random.Generator
) -> Tampering:
    """A blind, bias, ramp, replay or freeze attack, whose size is settled if it takes one."""
    recorded, size = incident.history or min(incident.start, HISTORY), incident.size or 0
    if incident.kind in (IncidentKind.BLIND, IncidentKind.REPLAY) and incident.channel is None:
        return Tampering(incident, slice(None), size, recorded, rng)
    channel = find_channel(incident, channels, rng)
    history = {IncidentKind.REPLAY: recorded, IncidentKind.FREEZE: 1}.get(incident.kind, 0)
    return Tampering(incident, slice(channel, channel + 1), size, history, rng)


def _principal_mixture(past: Floats, rng: np.random.Generator) -> Floats:
    """A move like those that the frames made by themselves, with 1 as its largest term."""
    deviations = np.ma.masked_invalid(past).anom(axis=0).filled(0)
    _, singular, components = np.linalg.svd(deviations, full_matrices=False)
    leading = components[:BLIND_COMPONENTS]
    weights = singular[:BLIND_COMPONENTS] ** 2 * np.sign(leading @ rng.normal(size=past.shape[1]))
    mixture = weights @ leading
    return np.asarray(mixture / (np.abs(mixture).max() or 1))
