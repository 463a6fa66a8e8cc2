"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

SiteFile = Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for other programs.")]
Case = Annotated[
    str,
    typer.Option(help="IEEE case 14, 30, 39, 57, 118 or 300, or a pandapower JSON file."),
]
