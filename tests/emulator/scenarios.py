"""Short ways to say what a test simulates."""

import numpy as np

from nullwatch.emulator import Scenario, Simulation, parse_incident


def simulation(*incidents, **settings):
    return Simulation(Scenario(incidents=tuple(map(parse_incident, incidents)), **settings))


def column(run, name):
    return [channel.name for channel in run.recording.channels].index(name)


def injected(run):
    return run.recording.values - run.honest


def share_flagged(run, rows=slice(None)):
    return np.mean(run.chi_squared[rows] > run.chi_squared_limit[rows])
