"""A simulated grid, its attacks, and the Modbus and OPC UA servers that serve it."""

from nullwatch.emulator.cases import CASES
from nullwatch.emulator.incidents import Incident, IncidentKind, parse_incident
from nullwatch.emulator.meters import Metering
from nullwatch.emulator.opcua import AlarmNodes
from nullwatch.emulator.playback import Excerpt, Playback
from nullwatch.emulator.ports import PortError
from nullwatch.emulator.runs import Run, TruthFile
from nullwatch.emulator.scenario import Scenario
from nullwatch.emulator.server import Emulator
from nullwatch.emulator.simulation import Simulation

__all__ = [
    "CASES",
    "AlarmNodes",
    "Emulator",
    "Excerpt",
    "Incident",
    "IncidentKind",
    "Metering",
    "Playback",
    "PortError",
    "Run",
    "Scenario",
    "Simulation",
    "TruthFile",
    "parse_incident",
]
