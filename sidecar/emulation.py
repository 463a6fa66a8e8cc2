"""A simulation or a playback, served or written to a file, with its truth beside it."""

from collections.abc import Iterator
from pathlib import Path

from nullwatch.adapter import write_batches, write_recording
from nullwatch.emulator import Emulator, Excerpt, Incident, Playback, Run, Simulation, TruthFile
from nullwatch.sidecar.terminal import say
from nullwatch.telemetry import InputError, Recording

MOST_VALUES = 20_000_000  # a written run is held in memory, several times over
BATCH_VALUES = 2**20  # of a playback, which is written in parts


def write_run(simulation: Simulation, frames: int, output: Path, truth_path: Path) -> None:
    """Write frames as a recording, as fast as they can be solved."""
    channels = len(simulation.channels)
    if frames * channels > MOST_VALUES:
        raise InputError(f"--frames: at most {MOST_VALUES // channels} fit a file of this grid")
    run = simulation.take(frames)
    write_recording(output, run.recording)
    with TruthFile(truth_path) as truth:
        truth.write(run)
    _say_written(frames, channels, output, truth_path)


def write_playback(playback: Playback, frames: int, output: Path, truth_path: Path) -> None:
    """Write the first frames, with their own times, and the incidents laid on them."""

    def batches(truth: TruthFile) -> Iterator[Recording]:
        size = max(BATCH_VALUES // len(playback.channels), 1)
        for first in range(0, frames, size):
            truth.write(excerpt := playback.take(min(size, frames - first)))
            yield excerpt.recording

    with TruthFile(truth_path) as truth:
        write_batches(output, playback.channels, batches(truth))
    _say_written(frames, len(playback.channels), output, truth_path)


def _say_written(frames: int, channels: int, output: Path, truth_path: Path) -> None:
    say(f"Wrote {frames} frames of {channels} channels to {output}, and the truth to {truth_path}.")


async def serve_run(
    emulator: Emulator[Run] | Emulator[Excerpt], frames: int | None, folder: Path, truth_path: Path
) -> None:
    """Serve frames by the clock, and say when each incident begins and ends."""
    in_force: tuple[Incident, ...] = ()

    def on_frame(run: Run | Excerpt, served_at: int) -> None:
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
