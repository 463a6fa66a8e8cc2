"""A simulation served to the network or written to a file, with its truth beside it."""

from pathlib import Path

from nullwatch.adapter import write_recording
from nullwatch.emulator import Emulator, Incident, Run, Simulation, TruthFile
from nullwatch.sidecar.terminal import say
from nullwatch.telemetry import InputError

MOST_VALUES = 20_000_000  # a written run is held in memory, several times over


def write_run(simulation: Simulation, frames: int, output: Path, truth_path: Path) -> None:
    """Write frames as a recording, as fast as they can be solved."""
    channels = len(simulation.channels)
    if frames * channels > MOST_VALUES:
        raise InputError(f"--frames: at most {MOST_VALUES // channels} fit a file of this grid")
    run = simulation.take(frames)
    write_recording(output, run.recording)
    with TruthFile(truth_path) as truth:
        truth.write(run)
    say(f"Wrote {frames} frames of {channels} channels to {output}, and the truth to {truth_path}.")


async def serve_run(
    emulator: Emulator[Run], frames: int | None, folder: Path, truth_path: Path
) -> None:
    """Serve frames by the clock, and say when each incident begins and ends."""
    in_force: tuple[Incident, ...] = ()

    def on_frame(run: Run, served_at: int) -> None:
        nonlocal in_force
        truth.write(run, served_at)
        before, in_force = in_force, run.incidents[0]
        for incident in dict.fromkeys(before + in_force):
            if (incident in before) != (incident in in_force):
                change = "begins" if incident in in_force else "ends"
                say(f"frame {run.frames.start}: {incident.kind} {change}")

    async with emulator:
        site_file = emulator.write_site(folder)
        with TruthFile(truth_path) as truth:
            say(f"Serving {emulator.modbus_url} and {emulator.opcua_url}; truth in {truth_path}.")
            say(f"In another terminal: nullwatch run {site_file}")
            await emulator.run(frames, on_frame)
