"""`nullwatch detect`"""

from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, TextIO

import typer

from nullwatch.sidecar.cli.options import AsJson, Train, detection_settings
from nullwatch.sidecar.listing import alarm_fields, print_alarms
from nullwatch.sidecar.terminal import print_json, say
from nullwatch.telemetry import InputError, Verdict


def detect(
    file: Annotated[Path, typer.Argument(help="CSV: a time column, then one for each channel.")],
    train: Train = None,
    output: Annotated[
        Path | None,
        typer.Option(metavar="OUT.csv", help="Write time,score,verdict,suspects for each frame."),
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
    as_json: AsJson = False,
) -> None:
    """Judge a recording, and list the alarms that it would have raised.

    Example: nullwatch detect history.csv --train 1400 --output verdicts.csv
    """
    from nullwatch.adapter import read_recording
    from nullwatch.sidecar.replay import find_alarms, judge_recording, require_rows, write_verdicts

    settings = detection_settings(
        train, method=method, rank=rank, false_alarm_every=false_alarm_every
    )
    recording = read_recording(file)
    frames, channels = recording.values.shape
    require_rows(file, recording, settings.warmup, to_judge=1)
    if rank is not None and rank >= channels:
        raise InputError(f"--rank: give less than the {channels} channels of {file}")
    with ExitStack() as stack:
        verdict_file = stack.enter_context(_open_output(output, file)) if output else None
        judgements = list(judge_recording(recording, settings))
        if verdict_file:
            if output and output.is_file():  # a pipe or a device cannot be emptied
                verdict_file.truncate(0)
            write_verdicts(verdict_file, recording, judgements)

    counts = Counter(judgement.verdict for judgement in judgements)
    if counts[Verdict.LEARNING] == frames:
        raise InputError(
            f"{file}: no model could be learned, so nothing was judged; give a larger --train, "
            "or a recording with more channels that vary and fewer gaps"
        )
    alarms = [
        alarm_fields(alarm, recording.elapsed)
        for alarm in find_alarms(recording, judgements, settings)
    ]
    if as_json:
        print_json(alarms)
        return
    tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in Verdict if counts[verdict])
    say(f"{frames} frames of {channels} channels: {tally}.")
    print_alarms(alarms)


def _open_output(output: Path, recording: Path) -> TextIO:
    """Opened before the long work, to fail early, but not emptied until there are verdicts."""
    if output.exists() and output.samefile(recording):
        raise InputError(f"--output: {output} is the recording itself; give another name")
    try:
        return output.open("a", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(
            f"--output: {output}: {error.strerror}; name a file in a folder that you can write to"
        ) from None
