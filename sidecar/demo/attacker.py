"""A grid that is attacked on cue. A fixed schedule could outrun a slow machine's first model."""

from dataclasses import dataclass, replace
from datetime import timedelta

from nullwatch.emulator import Incident, IncidentKind, Scenario, Simulation
from nullwatch.telemetry import Recording

STEP = timedelta(minutes=10)  # the short warm-up then spans whole days, as a real site's should


@dataclass(frozen=True, slots=True)
class Truth:
    """A frame, with what the EMS's own state estimator makes of it."""

    recording: Recording
    state_shift: float
    chi_squared: float
    chi_squared_limit: float


class Attacker:
    """Runs one scenario twice, honest and forged, and serves whichever is asked for."""

    def __init__(self, case: str) -> None:
        scenario = Scenario(case=case, step=STEP)
        attack = Incident(IncidentKind.PSEUDO_NULL, start=0)
        self._honest = Simulation(scenario)
        self._forged = Simulation(replace(scenario, incidents=(attack,)))
        self.channels = self._honest.channels
        self.attacking = False

    def take(self, frames: int) -> Truth:
        honest, forged = self._honest.take(frames), self._forged.take(frames)
        run = forged if self.attacking else honest
        figures = (run.state_shift[0], run.chi_squared[0], run.chi_squared_limit[0])
        return Truth(run.recording, *map(float, figures))
