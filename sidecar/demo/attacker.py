"""A grid that is attacked on cue. A fixed schedule could outrun a slow machine's first model."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from nullwatch.emulator import Incident, IncidentKind, Scenario, Simulation
from nullwatch.telemetry import Recording

STEP = timedelta(minutes=10)  # the short warm-up then spans whole days, as a real site's should
PAPER_SHIFT = 0.05  # of the bus angles
# On a lightly loaded grid the paper's shift moves no meter by much more than its noise. Such an
# attack does no harm and cannot be seen, so the demo enlarges it, and says how large it was.
FAINTEST_FORGERY = 2.0  # MW on the meter that changes most; IEEE 14 has more, and IEEE 30 less
ENLARGED_FORGERY = 5.0  # MW: ten times the noise on a 100 MVA base
LARGEST_SHIFT = 0.25


@dataclass(frozen=True, slots=True)
class Truth:
    """A frame, with what the EMS's own state estimator makes of it."""

    recording: Recording
    state_shift: float
    chi_squared: float
    chi_squared_limit: float


class Attacker:
    """Runs one scenario twice, honest and forged, and serves whichever is asked for."""

    def __init__(self, case: str, shift: float | None = None) -> None:
        scenario = Scenario(case=case, step=STEP)
        self._honest = Simulation(scenario)
        self._forged = _attacked(scenario, shift or _telling_shift(scenario))
        self.channels = self._honest.channels
        self.attacking = False

    def take(self, frames: int) -> Truth:
        honest, forged = self._honest.take(frames), self._forged.take(frames)
        run = forged if self.attacking else honest
        figures = (run.state_shift[0], run.chi_squared[0], run.chi_squared_limit[0])
        return Truth(run.recording, *map(float, figures))


def _attacked(scenario: Scenario, shift: float) -> Simulation:
    attack = Incident(IncidentKind.PSEUDO_NULL, start=0, shift=shift)
    return Simulation(replace(scenario, incidents=(attack,)))


def _telling_shift(scenario: Scenario) -> float:
    day = _attacked(scenario, PAPER_SHIFT).take(timedelta(days=1) // STEP)
    forgery = np.median(np.abs(day.recording.values - day.honest).max(axis=1))
    if forgery >= FAINTEST_FORGERY:
        return PAPER_SHIFT
    wanted = PAPER_SHIFT * ENLARGED_FORGERY / max(float(forgery), np.finfo(float).eps.item())
    return min(wanted, LARGEST_SHIFT)
