"""A scenario's incidents, checked against the grid and made ready before the first frame."""

from collections.abc import Iterator, Mapping
from typing import TypeVar

import numpy as np

from nullwatch.emulator import attacks, events
from nullwatch.emulator.grid import Grid, Indices
from nullwatch.emulator.incidents import Incident, IncidentKind
from nullwatch.emulator.meters import Meters
from nullwatch.emulator.scenario import Scenario
from nullwatch.telemetry import Floats, InputError

Effect = TypeVar("Effect")


class Schedule:
    """The effect of each incident, by what it acts on."""

    def __init__(self, scenario: Scenario, grid: Grid, rng: np.random.Generator) -> None:
        self._scenario, self._grid = scenario, grid
        self._meters: dict[frozenset[int], Meters] = {}
        self._outages: dict[Incident, int] = {}
        self.redispatches: dict[Incident, Floats] = {}
        self.dropouts: dict[Incident, Indices] = {}
        self.forgeries: dict[Incident, attacks.Forgery] = {}
        self.tamperings: dict[Incident, attacks.Tampering] = {}
        # Outages come first, as an attack is planned on the topology that it starts in.
        self._incidents = sorted(
            dict.fromkeys(scenario.incidents),
            key=lambda i: (i.kind != IncidentKind.OUTAGE, i.start),
        )
        problems: list[str] = []
        for incident, own_rng in zip(self._incidents, rng.spawn(len(self._incidents)), strict=True):
            try:
                self._plan(incident, own_rng)
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError(*problems)

    def incidents_at(self, frame: int) -> tuple[Incident, ...]:
        return tuple(incident for incident in self._incidents if incident.covers(frame))

    def next_change(self, frame: int) -> float:
        """The first later frame at which an incident starts or stops."""
        edges = (edge for incident in self._incidents for edge in (incident.start, incident.stop))
        return min((edge for edge in edges if edge > frame), default=np.inf)

    def meters_at(self, frame: int) -> Meters:
        """The meters on that frame's topology."""
        opened = frozenset(in_force(self._outages, frame))
        if opened not in self._meters:
            grid = self._grid.without(opened)
            self._meters[opened] = Meters(grid, self._scenario.ac, self._scenario.metering)
        return self._meters[opened]

    def _plan(self, incident: Incident, rng: np.random.Generator) -> None:
        meters = self.meters_at(incident.start)
        match incident.kind:
            case IncidentKind.OUTAGE:
                opened = frozenset(in_force(self._outages, incident.start))
                self._outages[incident] = events.outage_branch(incident, self._grid, opened)
            case IncidentKind.REDISPATCH:
                self.redispatches[incident] = events.redispatch_change(incident, self._grid)
            case IncidentKind.DROPOUT:
                self.dropouts[incident] = events.dropout_channels(incident, meters.channels, rng)
            case IncidentKind.PSEUDO_NULL:
                self.forgeries[incident] = attacks.pseudo_null(incident, meters, rng)
            case IncidentKind.CLASSIC:
                self.forgeries[incident] = attacks.classic(incident, meters, rng)
            case _:
                sized = attacks.sized_for_grid(incident, meters, rng)
                self.tamperings[incident] = attacks.tampering(sized, meters.channels, rng)


def in_force(effects: Mapping[Incident, Effect], frame: int) -> Iterator[Effect]:
    """The effects of the incidents that cover a frame."""
    return (effect for incident, effect in effects.items() if incident.covers(frame))
