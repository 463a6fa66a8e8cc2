"""Arguments and options that several commands share."""

from __future__ import annotations

import getpass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nullwatch.telemetry import InputError

if TYPE_CHECKING:
    from nullwatch.detection import DetectionSettings

SiteFile = Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for other programs.")]
Case = Annotated[
    str,
    typer.Option(help="IEEE case 14, 30, 39, 57, 118 or 300, or a pandapower JSON file."),
]
Train = Annotated[
    int | None,
    typer.Option(
        metavar="ROWS",
        help="Rows at the start that are free of attacks.  [default: 600, or half a short file]",
    ),
]
By = Annotated[str | None, typer.Option(metavar="NAME", help="Who.  [default: your login name]")]
Note = Annotated[str, typer.Option(metavar="TEXT", help="Why, for the record.")]


def operator_name(by: str | None) -> str:
    try:
        name = getpass.getuser() if by is None else by.strip()
    except (ImportError, KeyError, OSError):  # an account with no name, as in some containers
        name = ""
    if not name:
        raise InputError("--by: the record needs a name; give yours")
    return name


def detection_settings(train: int | None, **options: object) -> DetectionSettings:
    """The settings that these options stand for. One that is None keeps its default."""
    from pydantic import ValidationError

    from nullwatch.detection import DetectionSettings
    from nullwatch.detection.settings import FEWEST_FRAMES

    given = {key: value for key, value in options.items() if value is not None}
    problems = []
    if train is not None and train < FEWEST_FRAMES:
        problems.append(f"--train: {train} rows are too few; give at least {FEWEST_FRAMES}")
    elif train is not None:
        given |= {"warmup": train, "window": max(train, DetectionSettings().window)}
    if "rank" in given and given.get("method") != "pcnsa":
        problems.append("--rank: only --method pcnsa takes a rank; add that, or leave this out")
        del given["rank"]
    try:
        settings = DetectionSettings.model_validate(given)
    except ValidationError as invalid:
        for error in invalid.errors():
            cause = error["msg"].removeprefix("Input ").removeprefix("Value error, ")
            problems.append(f"--{str(error['loc'][0]).replace('_', '-')}: {cause}")
    if problems:
        raise InputError(*problems)
    return settings
