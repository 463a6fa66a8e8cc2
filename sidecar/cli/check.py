"""`nullwatch check`"""

import asyncio
from dataclasses import asdict

import typer

from nullwatch.sidecar.cli.options import AsJson, SiteFile
from nullwatch.sidecar.terminal import print_json, say
from nullwatch.sidecar.variables import conceal


def check(site_file: SiteFile, as_json: AsJson = False) -> None:
    """Validate a site, read every point once, and report every problem.

    Nothing is written, to the historian or to any node.

    Example: nullwatch check site.toml
    """
    from nullwatch.sidecar.checkup import Outcome, check_site

    findings = asyncio.run(check_site(site_file))
    if as_json:
        print_json([asdict(each) | {"detail": conceal(each.detail)} for each in findings])
    else:
        for each in findings:
            style = "" if each.outcome is Outcome.OK else "red"
            say(f"{each.outcome:7}{each.subject}: {each.detail}", style)
    outcomes = {each.outcome for each in findings}
    raise typer.Exit(2 if Outcome.WRONG in outcomes else 1 if Outcome.FAILED in outcomes else 0)
