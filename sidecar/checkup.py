"""Trying everything that a site file names, without changing any of it."""

import asyncio
import os
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from nullwatch.adapter import Source, WriteBack, WriteBackSettings
from nullwatch.sidecar.site import Site
from nullwatch.sidecar.site_file import SiteError, load_site
from nullwatch.sidecar.sources import detection_problems, open_sources
from nullwatch.sidecar.watch import standing_model
from nullwatch.storage import Historian
from nullwatch.telemetry import InputError, NullwatchError, Quality


class Outcome(StrEnum):
    OK = "ok"
    FAILED = "failed"  # the files may be right, but something did not answer
    WRONG = "wrong"  # a file needs changing


@dataclass(frozen=True, slots=True)
class Finding:
    subject: str
    outcome: Outcome
    detail: str


async def check_site(path: Path) -> list[Finding]:
    """All findings at once. Even a wrong site file has its sound sources tried."""
    try:
        site = load_site(path)
    except SiteError as error:
        sources, problems = open_sources(error.sources)
        findings = _wrong("site file", error.problems)
        writes: Sequence[WriteBackSettings] = ()
    except InputError as error:
        return _wrong("site file", error.problems)
    else:
        sources, problems = open_sources(site.sources)
        findings = _wrong("site file", detection_problems(path, site, sources))
        findings = findings or [Finding("site file", Outcome.OK, f"site {site.name}")]
        findings += _check_historian(site)
        writes = site.alarms.write
    findings += _wrong("point list", problems)
    for found in await asyncio.gather(*(_check_source(source, writes) for source in sources)):
        findings += found
    return findings


def _check_historian(site: Site) -> list[Finding]:
    path = site.historian.path
    if path and not path.exists() and os.access(path.parent, os.W_OK) and path.parent.is_dir():
        return [Finding("historian", Outcome.OK, f"{path} will be created")]
    try:
        with Historian(site.historian, site.name, create=False) as historian:
            has_model = standing_model(historian) is not None
    except InputError as error:
        return _wrong("historian", error.problems)
    except NullwatchError as error:
        return [Finding("historian", Outcome.FAILED, str(error))]
    return [Finding("historian", Outcome.OK, "holds a model" if has_model else "no model yet")]


async def _check_source(source: Source, writes: Sequence[WriteBackSettings]) -> list[Finding]:
    subject = f"source {source.name}"
    survey = await source.survey()
    causes = [problem.removeprefix(f"source {source.name!r}: ") for problem in survey.problems]
    if survey.reading.fault:
        causes = causes or [survey.reading.fault]
        return [Finding(subject, Outcome.FAILED, cause) for cause in causes]
    good = (survey.reading.quality == Quality.GOOD).sum()
    tally = Finding(subject, Outcome.OK, f"{good} of {len(source.channels)} points are good")
    findings = _wrong(subject, causes) or [tally]
    for write in writes:
        if write.source == source.name:
            subject = f"alarm nodes on {source.name}"
            problems = await WriteBack(write, source).survey()
            findings += _wrong(subject, problems) or [Finding(subject, Outcome.OK, "writable")]
    return findings


def _wrong(subject: str, problems: Sequence[str]) -> list[Finding]:
    return [Finding(subject, Outcome.WRONG, problem) for problem in problems]
