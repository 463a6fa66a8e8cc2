"""Finding the channel, bus or branch that an incident names."""

from collections.abc import Sequence

import numpy as np

from nullwatch.emulator.grid import Grid
from nullwatch.emulator.incidents import Incident
from nullwatch.telemetry import Channel, InputError
from nullwatch.telemetry.errors import suggest


def find_channel(incident: Incident, channels: Sequence[Channel], rng: np.random.Generator) -> int:
    """The named channel, or else a random one."""
    if incident.channel is None:
        return int(rng.integers(len(channels)))
    names = [channel.name for channel in channels]
    return _find(incident, "channel", incident.channel, names)


def find_bus(incident: Incident, name: str, grid: Grid) -> int:
    """A bus goes by "Bus4" or by "4"."""
    full_name = f"Bus{name}"
    return _find(incident, "bus", full_name if full_name in grid.buses else name, grid.buses)


def find_branch(incident: Incident, name: str, grid: Grid) -> int:
    """A branch goes by the name of either end."""
    return _find(incident, "branch", name, [end for ends in grid.branches for end in ends]) // 2


def _find(incident: Incident, what: str, name: str, names: Sequence[str]) -> int:
    if not name or name not in names:
        remedy = suggest(name, filter(None, names))
        raise InputError(f"{incident}: there is no {what} {name!r}; {remedy}")
    return names.index(name)
