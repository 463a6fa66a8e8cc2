"""`nullwatch check`"""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from dataclasses import asdict
from itertools import groupby
from typing import TYPE_CHECKING, Annotated

import typer

from nullwatch.sidecar.cli.options import AsJson, SiteFile
from nullwatch.sidecar.terminal import print_json, print_table, say
from nullwatch.sidecar.variables import conceal

if TYPE_CHECKING:
    from nullwatch.sidecar.checkup import Finding

SCREENFUL = 40  # rows; of thousands of points, or of one mistake repeated on each
DIGITS = 10  # shows a 32-bit counter whole
STYLES = {"ok": "", "warning": "yellow", "failed": "red", "wrong": "red"}

Everything = Annotated[
    bool, typer.Option("--all", help=f"List every point and problem, not {SCREENFUL} a source.")
]


def check(site_file: SiteFile, everything: Everything = False, as_json: AsJson = False) -> None:
    """Validate a site, show each point's live value, and report every problem.

    Nothing is written, to the historian or to any node.

    Example: nullwatch check site.toml
    """
    from nullwatch.sidecar.checkup import Outcome, check_site

    findings = asyncio.run(check_site(site_file))
    if as_json:
        print_json([asdict(each) | {"detail": conceal(each.detail)} for each in findings])
    else:
        most = None if everything else SCREENFUL
        for finding in findings:
            if finding.points:
                _print_points(finding, most)
        _print_findings(findings, most)  # last, so that they stay on the screen
    outcomes = {each.outcome for each in findings}
    raise typer.Exit(2 if Outcome.WRONG in outcomes else 1 if Outcome.FAILED in outcomes else 0)


def _print_points(finding: Finding, most: int | None) -> None:
    points = finding.points
    if most and len(points) > most:
        points = tuple(sorted(points, key=lambda point: point.quality == "good")[:most])
    rows = (
        (
            each.name,
            "" if each.value is None else f"{each.value:.{DIGITS}g}",
            each.unit,
            each.quality,
        )
        for each in points
    )
    print_table((finding.subject, "value", "unit", "quality"), rows)
    _say_rest(len(finding.points) - len(points))
    say()


def _print_findings(findings: Sequence[Finding], most: int | None) -> None:
    for (subject, outcome), group in groupby(findings, lambda each: (each.subject, each.outcome)):
        alike = list(group)
        # A file's mistakes are all listed: nothing can run until the last is mended.
        shown = alike[:most] if subject.startswith("source ") else alike
        for each in shown:
            say(f"{outcome:8}{subject}: {each.detail}", STYLES[outcome])
        _say_rest(len(alike) - len(shown))


def _say_rest(count: int) -> None:
    if count:
        say(f"... and {count} more, which --all lists")
