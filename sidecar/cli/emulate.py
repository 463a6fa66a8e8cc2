"""`nullwatch emulate`"""

from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Context, Option

from nullwatch.sidecar.cli.moments import parse_time
from nullwatch.sidecar.cli.options import Case
from nullwatch.sidecar.cli.reading import reads_recordings
from nullwatch.sidecar.tasks import exit_on_stop_signal, run_until_stopped
from nullwatch.sidecar.terminal import say
from nullwatch.telemetry import InputError, Recording

if TYPE_CHECKING:
    from nullwatch.adapter import ReadOptions
    from nullwatch.emulator import Playback

# They leave 40 s in which to start a sidecar with the default warm-up.
USUAL_ATTACKS = ["pseudo-null@1000+100", "classic@1400+100", "bias@1800+100"]
USUAL_ON_RECORDINGS = ["bias@1000+100", "freeze@1400+100", "replay@1800+100"]
USUAL_FILE_FRAMES = 2000
MOST_VALUES_READ = 100_000_000  # a recording or a profile is held in memory: 800 MB
GRID_OPTIONS = (
    "case ac metering noise noise_spread calibration bits deadband step start profile wander memory"
)


@reads_recordings
def emulate(
    context: Context,
    recording: Annotated[
        Path | None, Option(metavar="FILE", help="Play this recording in place of a grid.")
    ] = None,
    case: Case = "14",
    ac: Annotated[bool, Option("--ac/--dc", help="The power flow.")] = False,
    metering: Annotated[
        Literal["flows", "full"], Option(help="full adds far ends, injections and voltages.")
    ] = "flows",
    noise: Annotated[float, Option(help="Sensor noise in p.u., one standard deviation.")] = 0.005,
    noise_spread: Annotated[
        float, Option(metavar="K", help="Each meter's noise is 1/K to K times --noise.")
    ] = 1,
    calibration: Annotated[
        float, Option(help="Each meter's gain error, one standard deviation: 0.005 is 0.5%.")
    ] = 0,
    bits: Annotated[int | None, Option(help="Round each meter to this many bits.")] = None,
    deadband: Annotated[float, Option(help="Hold a value until it moves by more, in p.u.")] = 0,
    seed: Annotated[int, Option(help="The same seed gives the same frames.")] = 0,
    step: Annotated[str, Option(help="Simulated time from frame to frame.")] = "5min",
    start: Annotated[str, Option(help="Simulated time of frame 0, ISO 8601.")] = "2025-01-01",
    profile: Annotated[Path | None, Option(help="A recording of load shapes.")] = None,
    wander: Annotated[float, Option(help="How far each load strays from its shape.")] = 0.02,
    memory: Annotated[str, Option(help="The time constant of that wandering.")] = "50min",
    incident: Annotated[
        list[str] | None,
        Option(
            metavar="KIND@START+FRAMES[:KEY=VALUE,...]",
            help="An attack (pseudo-null, classic, blind, bias, ramp, replay, freeze) or an honest "
            "event (outage, redispatch, dropout). Repeat it for several.  "
            f"[default: {' '.join(USUAL_ATTACKS)}; "
            f"on a recording, {' '.join(USUAL_ON_RECORDINGS)}]",
        ),
    ] = None,
    attacks: Annotated[bool, Option(help="Use the default attacks if none is given.")] = True,
    frames: Annotated[
        int | None,
        Option(
            min=1,
            help=f"[default: a whole recording; else endless, or {USUAL_FILE_FRAMES} to a file]",
        ),
    ] = None,
    output: Annotated[Path | None, Option(help="Write this CSV file and serve nothing.")] = None,
    truth: Annotated[
        Path | None, Option(help="[default: DIR/truth.csv, or OUTPUT with .truth.csv]")
    ] = None,
    folder: Annotated[
        Path, Option("--dir", metavar="DIR", help="Where the site file and point lists go.")
    ] = Path("nullwatch-emulator"),
    period: Annotated[str, Option(help="Clock time from frame to frame.")] = "100ms",
    host: Annotated[str, Option(help="The address to listen on.")] = "127.0.0.1",
    modbus_port: Annotated[int, Option(help="0 takes any free port.")] = 5020,
    opcua_port: Annotated[int, Option(help="0 takes any free port.")] = 4840,
    split: Annotated[float, Option(help="The share of the channels on Modbus.")] = 0.5,
    *,
    reading: "ReadOptions",
) -> None:
    """Serve a grid or a recording with attacks, or write it to a file.

    Example: nullwatch emulate --case 30 --incident bias@900+120:size=5
    """
    if not output:
        exit_on_stop_signal()
    from nullwatch.emulator import Emulator, Metering, Scenario, Simulation, parse_incident
    from nullwatch.sidecar.emulation import serve_run, write_playback, write_run

    truth = truth or (
        output.parent / f"{output.stem}.truth.csv" if output else folder / "truth.csv"
    )
    _refuse_to_overwrite([Path(case), profile, recording], [output, truth])
    clock_step = _duration("--period", period)
    servers = (clock_step, modbus_port, opcua_port, split, host)
    if recording:
        _refuse_grid_options(context)
        playback = _playback(_read(recording, reading), incident, attacks, seed)
        frames = min(frames or playback.length, playback.length)
        if output:
            write_playback(playback, frames, output, truth)
            return
        played = Emulator(playback, *servers)
        say(
            f"After {frames:,} frames ({(frames * clock_step).total_seconds():g} s) the servers "
            "stop, and a sidecar reports its sources lost. To start over would be a replay attack."
        )
        run_until_stopped(serve_run(played, frames, folder, truth))
        return
    scenario = Scenario(
        case=case,
        ac=ac,
        metering=Metering(metering),
        noise=noise,
        noise_spread=noise_spread,
        calibration=calibration,
        bits=bits,
        deadband=deadband,
        seed=seed,
        step=_duration("--step", step),
        start=parse_time("--start", start),
        profile=_read(profile, reading) if profile else None,
        wander=wander,
        memory=_duration("--memory", memory),
        incidents=tuple(map(parse_incident, incident or (USUAL_ATTACKS if attacks else []))),
    )
    simulation = Simulation(scenario)
    say(f"Scheduled: {', '.join(map(str, scenario.incidents)) or 'nothing'}.")
    if output:
        write_run(simulation, frames or USUAL_FILE_FRAMES, output, truth)
    else:
        emulator = Emulator(simulation, *servers)
        run_until_stopped(serve_run(emulator, frames, folder, truth))


def _duration(option: str, text: str) -> timedelta:
    from nullwatch.telemetry.settings import parse_duration

    try:
        return parse_duration(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _playback(recording: Recording, given: list[str] | None, usual: bool, seed: int) -> "Playback":
    """Of the default attacks, those that fit the recording."""
    from nullwatch.emulator import Playback, parse_incident

    incidents = list(map(parse_incident, given or (USUAL_ON_RECORDINGS if usual else [])))
    fitting = [each for each in incidents if given or each.stop <= len(recording.times)]
    playback = Playback(recording, fitting, seed)
    say(f"Scheduled: {', '.join(playback.plans) or 'nothing'}.")
    if len(fitting) < len(incidents):
        say("The recording is too short for all the default attacks; --incident sets others.")
    return playback


def _read(path: Path, reading: "ReadOptions") -> Recording:
    from nullwatch.adapter import open_recording

    with open_recording(path, reading) as file:
        for line in file.account.lines():
            say(line)
        if len(file.times) * len(file.channels) > MOST_VALUES_READ:
            most = MOST_VALUES_READ // len(file.channels)
            raise InputError(f"{path}: the emulator takes {most:,} such frames; give fewer")
        return file.frames()


def _refuse_grid_options(context: Context) -> None:
    sources = {name: context.get_parameter_source(name) for name in GRID_OPTIONS.split()}
    if problems := [
        f"--{name.replace('_', '-')} is for a simulated grid; leave it or --recording out"
        for name, source in sources.items()
        if source and source.name == "COMMANDLINE"
    ]:
        raise InputError(*problems)


def _refuse_to_overwrite(inputs: list[Path | None], outputs: list[Path | None]) -> None:
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path} is named twice; give --output and --truth files of their own")
        taken.add(path.resolve())
