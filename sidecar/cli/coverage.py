"""`nullwatch coverage`"""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nullwatch.sidecar.cli.options import AsJson, Train, detection_settings
from nullwatch.sidecar.cli.reading import reads_recordings
from nullwatch.sidecar.narration import narrate, progress_bar
from nullwatch.sidecar.terminal import print_json
from nullwatch.telemetry import InputError

if TYPE_CHECKING:
    from nullwatch.adapter import ReadOptions


@reads_recordings
def coverage(
    file: Annotated[
        Path, typer.Argument(metavar="SITE.toml|RECORDING", help="A site file, or a recording.")
    ],
    train: Train = None,
    as_json: AsJson = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Show the laws found, and the smallest bias that would be caught on each channel.

    Example: nullwatch coverage site.toml
    """
    from nullwatch.adapter import ReadOptions, open_recording
    from nullwatch.sidecar.coverage import cover_recording, cover_site
    from nullwatch.sidecar.coverage_report import coverage_fields, print_coverage
    from nullwatch.sidecar.replay import training_span

    if file.suffix.lower() != ".toml":
        detection_settings(train)  # a wrong --train is named before a long file is read
        with ExitStack() as stack:
            with progress_bar("Reading") as advance:
                recording = stack.enter_context(open_recording(file, reading, progress=advance))
            narrate(recording.account.lines(), as_json)
            span, told = training_span(file, recording, train, to_judge=0)
            narrate([told, ""], as_json)
            found = cover_recording(file, recording, detection_settings(span))
    elif train is not None:
        raise InputError("--train: only a recording is trained on; a site has its stored model")
    elif reading != ReadOptions():
        raise InputError(f"{file} is a site file; leave out the options for reading a recording")
    else:
        found = cover_site(file)
    if as_json:
        print_json(coverage_fields(found))
    else:
        print_coverage(found)
