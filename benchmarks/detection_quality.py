"""How the default detector fares on large grids and imperfect meters. Exits 1 on a missed target.

An attack is caught if an alarm opens during it, and its delay runs to that frame. F1 and the share
of clean frames in alarm count each frame's own verdict.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from uuid import UUID

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from nullwatch.detection import Detector, Episodes
from nullwatch.emulator import Incident, IncidentKind, Metering, Scenario, Simulation
from nullwatch.telemetry import Alarm, AlarmKind, Verdict

BATCH = 1024  # frames held in memory at once
HONEST_FRAMES = 100_000
TRAINING = 2880  # two days, which fill the default window
ATTACKS = 12
LENGTH = 120  # frames of each attack or event
GAPS = (150, 400)  # frames between them: irregular, so that no refit keeps step
GRACE = 10  # frames after an attack that count neither way
BASE_MVA = 100  # of the IEEE cases
BIAS = 6  # times the meter's own error: its noise, and what its deadband holds back
SUSPECTS = 3  # as many as an operator would go and check
LEAST_F1 = 0.95
MOST_CLEAN_IN_ALARM = 0.002

_FULL = Scenario(case=39, metering=Metering.FULL)
_BAND = 2 * _FULL.noise
SETUPS = {
    "ieee300": Scenario(case=300),
    "ac": replace(_FULL, ac=True),
    "calibration": replace(_FULL, calibration=0.005),
    "uneven-noise": replace(_FULL, noise_spread=3),
    "16-bits": replace(_FULL, bits=16),
    "deadband": replace(_FULL, deadband=_BAND),
    "all-flaws": replace(
        _FULL, ac=True, calibration=0.005, noise_spread=3, bits=16, deadband=_BAND
    ),
}


@dataclass(frozen=True)
class Figure:
    """A row of the table. One with no target is only for information."""

    name: str
    value: str
    target: str = ""
    met: bool = True
    details: tuple[str, ...] = ()


class Watch:
    """A default detector on a simulation, and all that it has said so far."""

    def __init__(self, scenario: Scenario) -> None:
        self.simulation = Simulation(scenario)
        self.detector = Detector(self.simulation.channels, period=scenario.step)
        settings = self.detector.settings
        self._episodes = Episodes(settings.on_delay, settings.off_delay)
        self.verdicts: list[Verdict] = []
        self.alarms: dict[UUID, Alarm] = {}
        self.spans: dict[UUID, range] = {}  # the frames in which each alarm was open

    def run_to(self, stop: int) -> None:
        scenario = self.simulation.scenario
        while (left := stop - len(self.verdicts)) > 0:
            run = self.simulation.take(min(left, BATCH))
            for frame, values in zip(run.frames, run.recording.values, strict=True):
                judgement = self.detector.process(values)
                self.verdicts.append(judgement.verdict)
                time = scenario.start + frame * scenario.step
                if alarm := self._episodes.update(time, judgement) or self._episodes.open:
                    opened = self.spans[alarm.key].start if alarm.key in self.spans else frame
                    self.alarms[alarm.key], self.spans[alarm.key] = alarm, range(opened, frame + 1)

    def play(self, incidents: tuple[Incident, ...]) -> None:
        """Go on through these incidents, which change neither the load nor the noise."""
        self.simulation = Simulation(replace(self.simulation.scenario, incidents=incidents))
        for first in range(0, len(self.verdicts), BATCH):
            self.simulation.take(min(BATCH, len(self.verdicts) - first))
        self.run_to(int(incidents[-1].stop) + GAPS[0])

    def frames_called(self, *verdicts: Verdict) -> NDArray[np.bool_]:
        return np.array([verdict in verdicts for verdict in self.verdicts])

    def raised_by(self, incident: Incident) -> Alarm | None:
        """The first alarm that opened during it."""
        keys = (key for key, span in self.spans.items() if incident.covers(span.start))
        return next((self.alarms[key] for key in keys), None)

    def describe(self, alarm: Alarm) -> str:
        span = self.spans[alarm.key]
        return f"frames {span[0]}-{span[-1]}, {alarm.kind}: {alarm.explanation}"


def honest(scenario: Scenario, frames: int = HONEST_FRAMES) -> list[Figure]:
    """False alarms over a long run in which nothing happens."""
    watch = Watch(scenario)
    warmup = watch.detector.settings.warmup
    watch.run_to(warmup + frames)
    alarms = list(watch.alarms.values())
    accusations = sum(alarm.kind is AlarmKind.INCONSISTENT for alarm in alarms)
    # A detector that never left its warm-up would be quiet too.
    unjudged = watch.frames_called(Verdict.LEARNING, Verdict.UNSCORED)[warmup:].sum()
    details = tuple(map(watch.describe, alarms))
    return [
        Figure("false alarms", f"{len(alarms)} in {frames:,}", "<= 1", len(alarms) <= 1, details),
        Figure("of them inconsistent", str(accusations), "0", not accusations),
        Figure("frames not judged", str(unjudged)),
    ]


def stealthy(scenario: Scenario, attacks: int = ATTACKS, training: int = TRAINING) -> list[Figure]:
    """Pseudo-null attacks of the paper's size."""
    starts = _starts(np.random.default_rng(scenario.seed), attacks, training)
    incidents = tuple(Incident(IncidentKind.PSEUDO_NULL, start, LENGTH) for start in starts)
    watch = Watch(scenario)
    watch.play(incidents)
    return list(_attack_figures(watch, incidents, training))


def one_meter(scenario: Scenario, attacks: int = ATTACKS, training: int = TRAINING) -> list[Figure]:
    """Small biases, each on one power channel."""
    watch = Watch(scenario)
    watch.run_to(training)
    powers = _biases(watch)
    biases = powers
    if scenario.metering == Metering.FLOWS:  # such a grid has flows that nothing else vouches for
        least = {c.channel.name: c.caught or np.inf for c in watch.detector.coverage().channels}
        biases = {name: size for name, size in powers.items() if least[name] <= size}
    eligible = Figure(
        "channels to choose from", f"{len(biases)}/{len(powers)}", ">= 1", bool(biases)
    )
    if not biases:
        return [eligible]
    rng = np.random.default_rng(scenario.seed)
    starts = _starts(rng, attacks, training)
    names = rng.choice(list(biases), attacks, replace=len(biases) < attacks).tolist()
    incidents = tuple(
        Incident(IncidentKind.BIAS, start, LENGTH, name, size=biases[name] * rng.choice([-1, 1]))
        for start, name in zip(starts, names, strict=True)
    )
    watch.play(incidents)
    raised = {i: alarm for i in incidents if (alarm := watch.raised_by(i))}
    unnamed = [
        i for i in incidents if i not in raised or i.channel not in raised[i].suspects[:SUSPECTS]
    ]
    proven = sum(alarm.kind is AlarmKind.INCONSISTENT for alarm in raised.values())
    return [
        eligible,
        _all_but("caught", incidents, [i for i in incidents if i not in raised]),
        _all_but(f"named in the first {SUSPECTS}", incidents, unnamed),
        Figure("proven", f"{proven}/{attacks}"),
    ]


def events(scenario: Scenario, training: int = TRAINING) -> list[Figure]:
    """Honest disturbances, which may look suspicious but must accuse no meter."""
    figures = []
    for kind in (IncidentKind.OUTAGE, IncidentKind.REDISPATCH):
        watch = Watch(scenario)
        watch.play((Incident(kind, training, LENGTH),))
        share = watch.frames_called(Verdict.INCONSISTENT)[training:].mean()
        details = tuple(map(watch.describe, watch.alarms.values()))
        figures.append(Figure(f"{kind}: inconsistent", f"{share:.2%}", "0%", not share, details))
    return figures


def _starts(rng: np.random.Generator, count: int, training: int) -> list[int]:
    return list(map(int, training - LENGTH + np.cumsum(rng.integers(*GAPS, count) + LENGTH)))


def _biases(watch: Watch) -> dict[str, float]:
    meters = zip(watch.simulation.channels, watch.simulation.noise, strict=True)
    held = watch.simulation.scenario.deadband * BASE_MVA / np.sqrt(3)
    return {c.name: BIAS * float(np.hypot(noise, held)) for c, noise in meters if c.unit != "kV"}


def _all_but(name: str, incidents: tuple[Incident, ...], missed: list[Incident]) -> Figure:
    details = tuple(f"missed {incident} {incident.channel or ''}" for incident in missed)
    value = f"{len(incidents) - len(missed)}/{len(incidents)}"
    return Figure(name, value, "all", not missed, details)


def _attack_figures(
    watch: Watch, incidents: tuple[Incident, ...], training: int
) -> Iterator[Figure]:
    raised = {i: alarm for i in incidents if (alarm := watch.raised_by(i))}
    yield _all_but("caught", incidents, [i for i in incidents if i not in raised])
    delays = [watch.spans[alarm.key].start - i.start for i, alarm in raised.items()]
    yield Figure("median delay", f"{np.median(delays):g} frames" if delays else "none")

    flagged = watch.frames_called(Verdict.SUSPICIOUS, Verdict.INCONSISTENT)
    attacked, clean = np.zeros_like(flagged), np.arange(len(flagged)) >= training
    for incident in incidents:
        attacked[incident.start : int(incident.stop)] = True
        clean[incident.start : int(incident.stop) + GRACE] = False
    hits, share = flagged[attacked].sum(), flagged[clean].mean()
    f1 = 2 * hits / (hits + flagged[clean].sum() + attacked.sum())
    yield Figure("F1", f"{f1:.3f}", f">= {LEAST_F1}", f1 >= LEAST_F1)
    details = tuple(watch.describe(a) for a in watch.alarms.values() if a not in raised.values())
    limit = MOST_CLEAN_IN_ALARM
    yield Figure(
        "clean frames in alarm", f"{share:.2%}", f"<= {limit:.1%}", share <= limit, details
    )


PARTS: dict[str, Callable[[Scenario], list[Figure]]] = {
    "honest": honest,
    "stealthy": stealthy,
    "one-meter": one_meter,
    "events": events,
}


def measure(
    setup: str, part: str, seed: int = 0, honest_frames: int = HONEST_FRAMES
) -> list[Figure]:
    """One part on one setup, on one core."""
    scenario = replace(SETUPS[setup], seed=seed)
    with threadpool_limits(1):
        return honest(scenario, honest_frames) if part == "honest" else PARTS[part](scenario)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("setups", nargs="*", metavar="SETUP", help=", ".join(SETUPS))
    parser.add_argument("--part", action="append", choices=PARTS, help="repeat it for several")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--honest-frames", type=int, default=HONEST_FRAMES)
    parser.add_argument("--jobs", type=int, default=1, help="parts to run at once")
    parser.add_argument("--verbose", action="store_true", help="list false alarms and misses")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.setups if name not in SETUPS]:
        parser.error(f"no setup is named {unknown[0]!r}; choose from {', '.join(SETUPS)}")
    if arguments.seed < 0 or min(arguments.honest_frames, arguments.jobs) < 1:
        parser.error("--seed must be 0 or more, and --honest-frames and --jobs 1 or more")
    return arguments


def main() -> int:
    arguments = _arguments()
    tasks = [(s, part) for s in arguments.setups or SETUPS for part in arguments.part or PARTS]
    work = partial(measure, seed=arguments.seed, honest_frames=arguments.honest_frames)
    row = "{:<14}{:<11}{:<26}{:<16}{:<9}{}".format
    print(row("setup", "part", "figure", "measured", "target", ""), flush=True)
    missed = False
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for task, figures in zip(tasks, pool.map(work, *zip(*tasks, strict=True)), strict=True):
            for figure in figures:
                missed |= not figure.met
                line = row(
                    *task, figure.name, figure.value, figure.target, "" if figure.met else "MISS"
                )
                details = figure.details if arguments.verbose else ()
                print(line.rstrip(), *details, sep="\n    ", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
