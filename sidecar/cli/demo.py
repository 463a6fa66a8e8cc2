"""`nullwatch demo`"""

from pathlib import Path
from typing import Annotated

import typer

from nullwatch.sidecar.cli.options import Case
from nullwatch.sidecar.tasks import exit_on_stop_signal, run_until_stopped
from nullwatch.sidecar.terminal import say

LONGEST_RUN = 86_400  # seconds; a day of the demo is two million stored frames


def demo(
    case: Case = "14",
    folder: Annotated[
        Path, typer.Option("--dir", metavar="DIR", help="Where site.toml and historian.db go.")
    ] = Path("nullwatch-demo"),
    duration: Annotated[
        int | None,
        typer.Option(
            metavar="SECONDS",
            min=0,
            max=LONGEST_RUN,
            help="Go on with further attacks for this long.",
        ),
    ] = None,
) -> None:
    """Watch an emulated grid being attacked, and the attack being caught.

    Example: nullwatch demo --case 118 --duration 60
    """
    exit_on_stop_signal()
    say("Starting an emulated grid, and nullwatch beside it.")
    from nullwatch.sidecar.demo import run_demo

    run_until_stopped(run_demo(case, folder, duration))
