"""Honest events: what each one does to the grid or to its telemetry."""

from collections.abc import Sequence

import numpy as np

from nullwatch.emulator.grid import Grid, Indices
from nullwatch.emulator.incidents import Incident
from nullwatch.emulator.targets import find_branch, find_bus, find_channel
from nullwatch.telemetry import Channel, Floats, InputError

# Left to choose, an outage takes a branch of middling flow: plain to see, yet one that a grid
# can lose. The busiest branches of IEEE 57 and 300 leave no AC solution.
OUTAGE_RANK = 0.5
REDISPATCH_SHARE = -0.25  # of the unit's base output


def outage_branch(incident: Incident, grid: Grid, already_open: frozenset[int]) -> int:
    """The branch that opens. One that would cut off a bus is refused."""
    if incident.branch is not None:
        branch = find_branch(incident, incident.branch, grid)
        if grid.without({branch, *already_open}).has_island:
            raise InputError(
                f"{incident}: opening {incident.branch} would island part of the grid; "
                "choose a branch that lies in a loop"
            )
        return branch
    matrix, offset = grid.dc_flows
    by_flow = np.argsort(np.abs(matrix @ grid.state[: len(grid.buses)] + offset))
    for branch in np.roll(by_flow, -int(OUTAGE_RANK * len(by_flow))).tolist():
        if branch not in already_open and not grid.without({branch, *already_open}).has_island:
            return int(branch)
    raise InputError(f"{incident}: opening any branch would island the grid; leave the outage out")


def redispatch_change(incident: Incident, grid: Grid) -> Floats:
    """The change in each bus's injection: one unit moves, and the others make up for it."""
    if incident.bus is None:
        bus = int(np.argsort(grid.participation)[-2])  # the largest is often the only reserve
    else:
        bus = find_bus(incident, incident.bus, grid)
    others = grid.participation.copy()
    others[bus] = 0
    if not others.any() or (incident.size is None and grid.generation[bus] <= 0):
        raise InputError(
            f"{incident}: it needs output to move at one bus and a generator at another; "
            "give a bus and a size in MW, as bus=2,size=-20"
        )
    default = REDISPATCH_SHARE * grid.generation[bus]
    size = default if incident.size is None else incident.size / grid.base_mva
    change = -size * others / others.sum()
    change[bus] = size
    return np.asarray(change)


def dropout_channels(
    incident: Incident, channels: Sequence[Channel], rng: np.random.Generator
) -> Indices:
    """The channels that fall silent."""
    if incident.share is None:
        return np.array([find_channel(incident, channels, rng)])
    count = len(channels)
    return rng.permutation(count)[: int(np.ceil(incident.share * count))]
