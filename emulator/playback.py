"""A recording played out once, with those incidents laid on it that need no network model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from nullwatch.emulator import attacks, events
from nullwatch.emulator.grid import Indices
from nullwatch.emulator.incidents import LARGEST_SIZE, Incident, IncidentKind
from nullwatch.emulator.schedule import in_force
from nullwatch.emulator.targets import find_channel
from nullwatch.telemetry import Floats, InputError, Recording

NOISES = 20  # in an attack's default size, as on a simulated grid
_SIZED = (IncidentKind.BIAS, IncidentKind.RAMP, IncidentKind.BLIND)
_POSSIBLE = (*_SIZED, IncidentKind.FREEZE, IncidentKind.REPLAY, IncidentKind.DROPOUT)


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Consecutive frames of a playback, with the attacks and events in force at each."""

    frames: range
    recording: Recording
    incidents: list[tuple[Incident, ...]]

    @property
    def attacked(self) -> NDArray[np.bool_]:
        return np.array([any(i.kind.is_attack for i in each) for each in self.incidents], bool)


class Playback:
    """A feed that ends with its recording: to start over would itself be a replay attack."""

    def __init__(self, recording: Recording, incidents: Sequence[Incident], seed: int = 0) -> None:
        if seed < 0:
            raise InputError("seed must be 0 or more")
        self.channels = recording.channels
        self.length = len(recording.times)
        self._recording = recording
        self._incidents = sorted(dict.fromkeys(incidents), key=lambda incident: incident.start)
        self._tamperings: dict[Incident, attacks.Tampering] = {}
        self._dropouts: dict[Incident, Indices] = {}
        self._next = 0
        self.plans: list[str] = []  # each incident in words, with the defaults that it was given
        problems: list[str] = []
        streams = np.random.default_rng(seed).spawn(len(self._incidents))
        for incident, rng in zip(self._incidents, streams, strict=True):
            try:
                self._plan(incident, rng)
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError(*problems)

    def take(self, frames: int) -> Excerpt:
        """The next frames: fewer near the end, and none after it."""
        wanted = range(self._next, min(self._next + frames, self.length))
        rows = slice(wanted.start, wanted.stop)
        values = self._recording.values[rows].copy()
        incidents: list[tuple[Incident, ...]] = []
        edges = [edge for incident in self._incidents for edge in (incident.start, incident.stop)]
        while (first := self._next) < wanted.stop:
            self._next = int(min([wanted.stop, *(edge for edge in edges if edge > first)]))
            block = range(first, self._next)
            self._falsify(block, values[first - wanted.start : block.stop - wanted.start])
            incidents += [tuple(i for i in self._incidents if i.covers(first))] * len(block)
        played = replace(self._recording, times=self._recording.times[rows], values=values)
        return Excerpt(wanted, played, incidents)

    def _falsify(self, frames: range, values: Floats) -> None:
        for tampering in in_force(self._tamperings, frames.start):
            tampering.apply(frames, values)
        for silent in in_force(self._dropouts, frames.start):
            values[:, silent] = np.nan
        for tampering in self._tamperings.values():
            tampering.observe(frames, values)

    def _plan(self, incident: Incident, rng: np.random.Generator) -> None:
        if incident.kind not in _POSSIBLE:
            raise InputError(
                f"{incident}: {incident.kind} needs a model of the network, and a recording has "
                f"none; use one of {', '.join(_POSSIBLE)}, or emulate a --case"
            )
        if incident.start >= self.length:
            raise InputError(
                f"{incident}: the recording ends with frame {self.length - 1}; start it earlier"
            )
        aimed = self._sized(self._aimed(incident, rng), rng)
        if incident.kind is IncidentKind.DROPOUT:
            self._dropouts[incident] = events.dropout_channels(aimed, self.channels, rng)
        else:
            self._tamperings[incident] = attacks.tampering(aimed, self.channels, rng)
        target = f" on {aimed.channel}" if aimed.channel else ""
        size = "" if aimed.size is None else f" of size {aimed.size:g}"
        self.plans.append(f"{incident}{target}{size}")

    def _aimed(self, incident: Incident, rng: np.random.Generator) -> Incident:
        """Left to choose, an incident takes a channel that is alive: on another it does nothing."""
        broad = incident.kind in (IncidentKind.BLIND, IncidentKind.REPLAY)
        if broad or incident.channel is not None or incident.share is not None:
            return incident
        if not (alive := np.flatnonzero(_ranges(self._around(incident)) > 0)).size:
            raise InputError(f"{incident}: no channel varies there; name one, as channel=NAME")
        return replace(incident, channel=self.channels[rng.choice(alive)].name)

    def _sized(self, incident: Incident, rng: np.random.Generator) -> Incident:
        """Well clear of the channel's noise, yet no more than it moves by itself."""
        if incident.kind not in _SIZED or incident.size is not None:
            return incident
        values = self._around(incident)
        ranges = _ranges(values)
        blind = incident.kind is IncidentKind.BLIND
        column = int(ranges.argmax()) if blind else find_channel(incident, self.channels, rng)
        if not ranges[column]:
            raise InputError(
                f"{incident}: {self.channels[column].name!r} does not vary there, so it suggests "
                "no size; give one, as size=5"
            )
        series = values[:, column]
        noise = np.sqrt(np.mean(np.diff(series[np.isfinite(series)]) ** 2) / 2)
        size = min(NOISES * noise, ranges[column], LARGEST_SIZE)
        return replace(incident, size=float(f"{size:.3g}"))

    def _around(self, incident: Incident) -> Floats:
        first = max(incident.start - attacks.HISTORY, 0)
        return self._recording.values[first : first + attacks.HISTORY]


def _ranges(values: Floats) -> Floats:
    """From each channel's least value to its greatest; 0 for one that has none."""
    return np.asarray(np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values)))
