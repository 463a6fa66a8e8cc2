"""What detection costs, as ratios of CPU time on one thread. Exits 1 if a target is missed.

python -m benchmarks.detection_speed
"""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from time import process_time
from typing import Any

import numpy as np
import pandapower
from pandapower.estimation import chi2_analysis
from pandapower.networks import case118
from threadpoolctl import threadpool_limits

from nullwatch.detection import DetectionSettings, Detector
from nullwatch.detection.pcnsa import SubspaceWatch, fit_subspace
from nullwatch.emulator import Metering, Scenario, Simulation
from nullwatch.telemetry import Recording

SETTINGS = DetectionSettings()
CHANNELS = 1000
SCORED = 500  # frames over which the cost of one is averaged
NOISE = 0.5  # MW and MVAr, as in the emulator
VOLTAGE_NOISE = 0.005  # p.u.
BIAS = 4 * NOISE  # on every channel, in the attack on the paper's method


@dataclass(frozen=True)
class Ratio:
    what: str
    seconds: float
    reference: str
    reference_seconds: float
    most: float

    @property
    def met(self) -> bool:
        return self.seconds <= self.most * self.reference_seconds

    def __str__(self) -> str:
        return (
            f"{'ok  ' if self.met else 'MISS'} {self.what}: "
            f"{self.seconds / self.reference_seconds:.3g} × {self.reference}, at most {self.most:g}"
            f" ({self.seconds * 1000:.4g} ms against {self.reference_seconds * 1000:.4g} ms)"
        )


def cost(call: Callable[[Any], object], arguments: Iterable[Any]) -> float:
    """Mean CPU seconds for one call."""
    start = process_time()
    calls = len([call(argument) for argument in arguments])
    return (process_time() - start) / calls


def record(scenario: Scenario) -> Recording:
    return Simulation(scenario).take(SETTINGS.window + SCORED).recording


def metered_net() -> Any:
    """IEEE 118 with P and Q at each bus and both ends of each branch, and each bus's voltage."""
    net, rng = case118(), np.random.default_rng(0)
    pandapower.runpp(net, numba=False)
    meters = [("v", "bus", None, "vm_pu", VOLTAGE_NOISE)]
    for element, sides in (("bus", [None]), ("line", ["from", "to"]), ("trafo", ["hv", "lv"])):
        for side in sides:
            end = f"_{side}" if side else ""
            meters += [("p", element, side, f"p{end}_mw", NOISE)]
            meters += [("q", element, side, f"q{end}_mvar", NOISE)]
    for kind, element, side, result, noise in meters:
        for index, exact in net[f"res_{element}"][result].items():
            value = rng.normal(exact, noise)
            pandapower.create_measurement(net, kind, element, value, noise, index, side=side)
    return net


def against_chi_squared() -> Iterator[Ratio]:
    net = metered_net()
    if chi2_analysis(net) is None:  # this first call also pays for pandapower's imports
        raise RuntimeError("pandapower's estimator did not converge, so its time means nothing")
    recording = record(Scenario(case=118, ac=True, metering=Metering.FULL))
    detector = Detector(recording.channels, SETTINGS)
    detector.fit(recording.values[: SETTINGS.warmup])
    frame = cost(detector.judge, recording.values[SETTINGS.warmup :][:SCORED])
    what = f"a frame of IEEE 118, {len(recording.channels)} channels"
    reference = f"chi2_analysis of {len(net.measurement)}"
    yield Ratio(what, frame, reference, cost(chi2_analysis, [net] * 3), most=0.01)


def against_bare_algebra() -> Iterator[Ratio]:
    """On IEEE 300, fully metered but for the last buses' injections."""
    recording = record(Scenario(case=300, metering=Metering.FULL))
    window, later = np.split(recording.values[:, :CHANNELS], [SETTINGS.window])
    detector = Detector(recording.channels[:CHANNELS], SETTINGS)
    for values in window:
        detector.judge(values)
    # The first refit is the dearest: it screens its window, and has every law still to find.
    start = process_time()
    model = detector.plan_refit().run()
    refit = process_time() - start
    detector.install(model)

    matrix = np.random.default_rng(0).normal(size=(CHANNELS, CHANNELS))
    frame, product = cost(detector.judge, later), cost(matrix.dot, later)
    yield Ratio(f"a frame of {CHANNELS} channels", frame, "a matrix-vector product", product, 10)
    svd = cost(lambda frames: np.linalg.svd(frames, full_matrices=False), [window.copy()])
    what = f"a refit that finds {len(detector.coverage().laws)} laws"
    yield Ratio(what, refit, f"an SVD of its {len(window)} frames", svd, 15)


def brands_update() -> Iterator[str]:
    """The paper's method from one refit to the next, with its basis frozen and refined."""
    recording = record(Scenario(case=118))
    names = tuple(channel.name for channel in recording.channels)
    attack = np.random.default_rng(0).normal(0, BIAS, len(names))
    half = SETTINGS.refresh // 2
    for frames in (SETTINGS.warmup + SETTINGS.refresh, SETTINGS.window):
        subspace = fit_subspace(names, recording.values[:frames], rank=None)
        honest = recording.values[frames:][: SETTINGS.refresh]
        attacked = np.vstack([honest[:half], honest[half:] + attack])
        for refine in (False, True):
            watches = [
                SubspaceWatch(subspace, recording.channels, np.arange(len(names)), refine)
                for _ in range(3)
            ]
            quiet = np.median([watches[0].judge(values).score for values in honest][half:])
            loud = np.median([watches[1].judge(values).score for values in attacked][half:])
            yield (
                f"     pcnsa on {frames} frames, {'refined' if refine else 'frozen'}: honest score "
                f"{quiet:.2f}, attack {loud / quiet:.2f} × that, "
                f"{cost(watches[2].judge, honest) * 1000:.2f} ms a frame"
            )


def main() -> int:
    warnings.filterwarnings("ignore", module="pandapower")  # printing them would count as its time
    with threadpool_limits(1):
        ratios = [*against_chi_squared(), *against_bare_algebra()]
        print(*ratios, *brands_update(), sep="\n")
    return 0 if all(ratio.met for ratio in ratios) else 1


if __name__ == "__main__":
    sys.exit(main())
