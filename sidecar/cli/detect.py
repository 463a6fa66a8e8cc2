"""`nullwatch detect`"""

from contextlib import ExitStack
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from nullwatch.sidecar.cli.options import AsJson, Train, detection_settings
from nullwatch.sidecar.cli.reading import reads_recordings
from nullwatch.sidecar.drafts import drafted
from nullwatch.sidecar.listing import alarm_fields, print_alarms
from nullwatch.sidecar.narration import narrate, progress_bar
from nullwatch.sidecar.terminal import print_json, say
from nullwatch.telemetry import InputError, Verdict

if TYPE_CHECKING:
    from nullwatch.adapter import ReadOptions, RecordingFile
    from nullwatch.sidecar.replay import Replay

MANY_REFITS = 500  # so many take minutes
STRIDE = 100  # frames between moves of the progress bar


@reads_recordings
def detect(
    file: Annotated[Path, typer.Argument(help="A recording: CSV, TSV, xlsx or Parquet.")],
    train: Train = None,
    output: Annotated[
        Path | None,
        typer.Option(metavar="OUT.csv", help="Write time,score,verdict,suspects for each frame."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="Write a page with charts.")
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="default|pcnsa", help="pcnsa is the paper's detector, exactly.")
    ] = "default",
    rank: Annotated[
        int | None, typer.Option(help="For pcnsa: the rank of the data.  [default: estimated]")
    ] = None,
    false_alarm_every: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION", help="About how often honest data may alarm.  [default: 1y]"
        ),
    ] = None,
    refresh: Annotated[
        int | None,
        typer.Option(
            metavar="FRAMES", help="Frames between refits; more is faster.  [default: 240]"
        ),
    ] = None,
    as_json: AsJson = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Judge a recording, and list the alarms that it would have raised.

    Example: nullwatch detect history.csv --report report.html
    """
    from nullwatch.adapter import open_recording
    from nullwatch.sidecar.replay import Replay, training_span

    options = {
        "method": method,
        "rank": rank,
        "false_alarm_every": false_alarm_every,
        "refresh": refresh,
    }
    detection_settings(train, **options)  # a wrong option is named before a long file is read
    _refuse_to_overwrite({"the recording": file, "--output": output, "--report": report})
    with ExitStack() as stack:
        table = stack.enter_context(drafted("--output", output)) if output else None
        page = stack.enter_context(drafted("--report", report)) if report else None
        with progress_bar("Reading") as advance:
            recording = stack.enter_context(open_recording(file, reading, progress=advance))
        narrate(account := recording.account.lines(), as_json)
        span, told = training_span(file, recording, train, to_judge=1)
        if rank is not None and rank >= (channels := len(recording.channels)):
            raise InputError(f"--rank: give less than the {channels} channels of {file}")
        replay = Replay(recording, detection_settings(span, **options))
        narrate([told], as_json)
        if refresh is None and len(recording.times) > MANY_REFITS * replay.settings.refresh:
            narrate(
                ["The file is long; a larger --refresh is faster, but may alarm more."], as_json
            )
        _judge(file, recording, replay, table, page, [*account, told])
    _print_result(replay, as_json)
    if report:
        narrate([f"The report is in {report}."], as_json)


def _judge(
    file: Path,
    recording: "RecordingFile",
    replay: "Replay",
    table: TextIO | None,
    page: TextIO | None,
    account: list[str],
) -> None:
    from nullwatch.sidecar.replay import VerdictTable

    if page:
        from nullwatch.sidecar.report import Evidence, write_report

    frames = len(recording.times)
    verdicts = VerdictTable(table, recording) if table else None
    evidence = Evidence(replay, frames) if page else None
    with progress_bar("Judging") as advance:
        for number, step in enumerate(replay.steps()):
            if verdicts:
                verdicts.add(step)
            if evidence:
                evidence.add(step)
            if number % STRIDE == 0:
                advance(number / frames)
    if replay.counts[Verdict.LEARNING] == frames:
        raise InputError(
            f"{file}: no model could be learned, so nothing was judged; that takes "
            f"{replay.settings.warmup} frames with values of at least 2 channels that vary. "
            "Give another --train, or a recording with fewer gaps"
        )
    if page and evidence:
        evidence.finish()
        write_report(page, file.name, [*account, _tally(replay)], evidence)


def _print_result(replay: "Replay", as_json: bool) -> None:
    alarms = [alarm_fields(alarm, replay.elapsed) for alarm in replay.alarms.values()]
    if as_json:
        print_json(alarms)
    else:
        say(_tally(replay))
        say()
        print_alarms(alarms)


def _tally(replay: "Replay") -> str:
    counts = replay.counts
    return f"Verdicts: {', '.join(f'{counts[each]:,} {each}' for each in Verdict if counts[each])}."


def _refuse_to_overwrite(paths: dict[str, Path | None]) -> None:
    given = [(role, path) for role, path in paths.items() if path]
    for (role, one), (option, other) in combinations(given, 2):
        linked = one.exists() and other.exists() and one.samefile(other)
        if linked or one.resolve() == other.resolve():
            raise InputError(f"{option}: {other} is also {role}; give another name")
