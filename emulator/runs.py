"""Simulated frames with the truth about them, and the file that keeps that truth."""

import csv
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from nullwatch.emulator.estimator import Estimate, estimate
from nullwatch.emulator.incidents import Incident
from nullwatch.emulator.meters import Meters
from nullwatch.emulator.playback import Excerpt
from nullwatch.telemetry import Floats, InputError, Recording


@dataclass(frozen=True, eq=False)
class Block:
    """Frames that were solved together. One topology and one set of incidents hold throughout."""

    frames: range
    incidents: tuple[Incident, ...]
    meters: Meters
    deviation: Floats
    states: Floats
    forged_states: Floats
    honest: Floats
    values: Floats

    @property
    def attacked(self) -> bool:
        return any(incident.kind.is_attack for incident in self.incidents)

    @cached_property
    def estimate(self) -> Estimate:
        return estimate(self.meters, self.deviation, self.values, self.forged_states)

    @cached_property
    def state_shift(self) -> Floats:
        if not self.attacked:
            return np.zeros(len(self.frames))
        honest = estimate(self.meters, self.deviation, self.honest, self.states)
        moved = (self.estimate.states - honest.states)[:, self.meters.grid.free]
        swing = np.maximum(self.meters.swing(self.states), np.finfo(float).eps)
        return np.asarray(np.linalg.norm(moved, axis=1) / swing)


@dataclass(frozen=True, eq=False)
class Run:
    """Consecutive frames. Each array has a row for each, and is worked out when first asked for."""

    frames: range  # their numbers, from 0 at the start of the simulation
    recording: Recording  # what the meters report
    _pieces: tuple[tuple[Block, slice], ...]

    @cached_property
    def incidents(self) -> list[tuple[Incident, ...]]:
        """The attacks and events in force."""
        return [block.incidents for block, rows in self._pieces for _ in block.frames[rows]]

    @cached_property
    def attacked(self) -> NDArray[np.bool_]:
        return self._join(lambda block: np.full(len(block.frames), block.attacked))

    @cached_property
    def honest(self) -> Floats:
        """What the meters would report with no attack: the same noise, and the same gaps."""
        return self._join(lambda block: block.honest)

    @cached_property
    def state_shift(self) -> Floats:
        """How far the attack moves the estimated angles, as a share of the true ones' length."""
        return self._join(lambda block: block.state_shift)

    @cached_property
    def chi_squared(self) -> Floats:
        """The bad-data statistic of an estimator that knows the true network."""
        return self._join(lambda block: block.estimate.statistic)

    @cached_property
    def chi_squared_limit(self) -> Floats:
        """The level that 1% of honest frames pass."""
        return self._join(lambda block: block.estimate.limit)

    def _join(self, column: Callable[[Block], NDArray[Any]]) -> NDArray[Any]:
        return np.concatenate([column(block)[rows] for block, rows in self._pieces])


class TruthFile:
    """A CSV file with a row for each frame, flushed as it grows. No detector reads it."""

    _HEADER = "frame,time,attacked,incidents,state_shift,chi_squared,chi_squared_limit"

    def __init__(self, path: Path) -> None:
        self._path = path

    def __enter__(self) -> Self:
        try:
            self._file = self._path.open("w", encoding="utf-8", newline="")
        except OSError as error:
            raise InputError(f"{self._path}: {error.strerror}; choose another place") from error
        self._writer = csv.writer(self._file)
        self._writer.writerow(self._HEADER.split(","))
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def write(self, run: Run | Excerpt, served_at: int | None = None) -> None:
        """Add a run. One that was served gives the wall clock's time, in ns, for its own."""
        times = run.recording.times if served_at is None else np.full(len(run.frames), served_at)
        elapsed = run.recording.elapsed and served_at is None
        unit: Literal["ms", "us"] = "us" if (times % 10**6).any() else "ms"
        moments = np.datetime_as_string(times.astype("datetime64[ns]"), unit, "UTC")
        columns = (
            run.frames,
            times / 1e9 if elapsed else moments,
            run.attacked.astype(int),
            ["|".join(incident.kind for incident in incidents) for incidents in run.incidents],
            *_estimates(run),
        )
        self._writer.writerows(zip(*columns, strict=True))
        self._file.flush()


def _estimates(run: Run | Excerpt) -> tuple[Iterable[object], ...]:
    if isinstance(run, Excerpt):  # no network, so no estimator
        return ([""] * len(run.frames),) * 3
    return run.state_shift.round(6), run.chi_squared.round(3), run.chi_squared_limit.round(3)
