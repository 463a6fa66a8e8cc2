"""`nullwatch coverage`"""

from pathlib import Path
from typing import Annotated

import typer

from nullwatch.sidecar.cli.options import AsJson, Train, detection_settings
from nullwatch.sidecar.terminal import print_json
from nullwatch.telemetry import InputError


def coverage(
    file: Annotated[
        Path, typer.Argument(metavar="SITE.toml|RECORDING", help="A site file, or a CSV recording.")
    ],
    train: Train = None,
    as_json: AsJson = False,
) -> None:
    """Show the laws found, and the smallest bias that would be caught on each channel.

    Example: nullwatch coverage site.toml
    """
    from nullwatch.sidecar.coverage import cover_recording, cover_site
    from nullwatch.sidecar.coverage_report import coverage_fields, print_coverage

    if file.suffix.lower() != ".toml":
        found = cover_recording(file, detection_settings(train))
    elif train is None:
        found = cover_site(file)
    else:
        raise InputError("--train: only a recording is trained on; a site has its stored model")
    if as_json:
        print_json(coverage_fields(found))
    else:
        print_coverage(found)
