"""The command line. Each command imports its heavy parts itself, so that --help is quick."""

import io
import logging
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from nullwatch.sidecar.cli import (
    ack,
    alarms,
    check,
    coverage,
    demo,
    detect,
    discover,
    emulate,
    export,
    importing,
    relearn,
    run,
)
from nullwatch.sidecar.terminal import complain, say, start_logging
from nullwatch.telemetry import InputError, NullwatchError

app = typer.Typer(
    name="nullwatch",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    run.run,
    check.check,
    discover.discover,
    emulate.emulate,
    detect.detect,
    coverage.coverage,
    importing.import_,
    export.export,
    alarms.alarms,
    ack.ack,
    relearn.relearn,
):
    app.command(command.__name__.removesuffix("_"))(command)  # `import` is a keyword


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"nullwatch {version('nullwatch')}")
        raise typer.Exit


@app.callback()
def _nullwatch(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Flag false data injection in grid telemetry that the chi-squared test cannot see.

    Example: nullwatch demo
    """


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with 0 when done, 1 on a failure, 2 on bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a Windows pipe cannot take every name
    start_logging(logging.WARNING)
    try:
        app(arguments, prog_name="nullwatch")
    except InputError as error:
        complain(error.problems)
        sys.exit(2)
    except NullwatchError as error:
        complain([str(error)])
        sys.exit(1)
    except OSError as error:
        complain([f"{error.filename}: {error.strerror}" if error.filename else str(error)])
        sys.exit(1)
