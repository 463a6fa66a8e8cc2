"""Everything that decides what a simulation gives."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from nullwatch.emulator.incidents import Incident
from nullwatch.emulator.meters import Metering
from nullwatch.telemetry import InputError, Recording

SHORTEST_STEP = timedelta(milliseconds=1)
LONGEST_STEP = timedelta(days=1)
WIDEST_WANDER = 0.2  # beyond this, loads would often change sign
WORST_CALIBRATION = 0.1  # far past any accuracy class, yet no gain changes sign
WIDEST_SPREAD = 100  # the noisiest meter is then up to 10,000 times the quietest
FEWEST_BITS, MOST_BITS = 4, 32  # a margin round the converters that meters have


@dataclass(frozen=True, slots=True)
class Scenario:
    """A grid, its meters, its load and its schedule. Equal scenarios give equal frames."""

    case: int | str | Path = 14  # an IEEE case, or a pandapower JSON file
    ac: bool = False
    metering: Metering = Metering.FLOWS
    noise: float = 0.005  # p.u., one standard deviation
    seed: int = 0
    step: timedelta = timedelta(minutes=1)  # simulated time from one frame to the next
    profile: Recording | None = None  # load shapes, in place of the daily one
    incidents: tuple[Incident, ...] = ()
    start: datetime = datetime(2025, 1, 1, tzinfo=UTC)
    wander: float = 0.02  # how far each bus strays from its shape, one standard deviation
    memory: timedelta = timedelta(minutes=50)  # the time constant of that wandering
    calibration: float = 0  # each meter's fixed gain error, one standard deviation
    noise_spread: float = 1  # k: each meter's noise is from 1/k to k times `noise`
    bits: int | None = None  # of each meter's converter; None: no rounding
    deadband: float = 0  # p.u.; a value is held until it has moved by more

    def __post_init__(self) -> None:
        rules = (
            (self.metering in tuple(Metering), "metering must be flows or full"),
            (0 <= self.noise <= 1, "noise must be from 0 to 1 p.u., as 0.005"),
            (self.seed >= 0, "seed must be 0 or more"),
            (SHORTEST_STEP <= self.step <= LONGEST_STEP, "step must be from 1ms to 1d"),
            (self.start.tzinfo is not None, "start must have a time zone"),
            (0 <= self.wander <= WIDEST_WANDER, f"wander must be from 0 to {WIDEST_WANDER}"),
            (self.memory > timedelta(0), "memory must be longer than 0s"),
            (
                0 <= self.calibration <= WORST_CALIBRATION,
                f"calibration must be from 0 to {WORST_CALIBRATION}, as 0.005 for 0.5%",
            ),
            (
                1 <= self.noise_spread <= WIDEST_SPREAD,
                f"noise spread must be from 1 to {WIDEST_SPREAD}, as 3",
            ),
            (
                self.bits is None or FEWEST_BITS <= self.bits <= MOST_BITS,
                f"bits must be from {FEWEST_BITS} to {MOST_BITS}, as 16",
            ),
            (0 <= self.deadband <= 1, "deadband must be from 0 to 1 p.u., as 0.01"),
        )
        if problems := [problem for holds, problem in rules if not holds]:
            raise InputError(*problems)
