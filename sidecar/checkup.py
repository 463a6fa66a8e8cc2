"""Trying everything that a site file names, without changing any of it."""

import asyncio
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from nullwatch.adapter import Source, Survey, WriteBack, WriteBackSettings
from nullwatch.sidecar.site import Site
from nullwatch.sidecar.site_file import SiteError, load_site
from nullwatch.sidecar.sources import detection_problems, open_sources
from nullwatch.sidecar.users import Users
from nullwatch.sidecar.watch import standing_model
from nullwatch.storage import Historian
from nullwatch.telemetry import InputError, NullwatchError, Quality


class Outcome(StrEnum):
    OK = "ok"
    WARNING = "warning"  # it works, but deserves a second look
    FAILED = "failed"  # the files may be right, but something did not answer
    WRONG = "wrong"  # a file needs changing


@dataclass(frozen=True, slots=True)
class LivePoint:
    name: str
    value: float | None  # None when it is bad
    unit: str
    quality: str


@dataclass(frozen=True, slots=True)
class Finding:
    subject: str
    outcome: Outcome
    detail: str
    points: tuple[LivePoint, ...] = ()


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
        findings += _check_historian(site) + _check_users(site)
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


def _check_users(site: Site) -> list[Finding]:
    findings = []
    for user in site.users:
        try:
            Users([user])
        except InputError as error:
            findings += _wrong(f"user {user.name}", error.problems)
    return findings


async def _check_source(source: Source, writes: Sequence[WriteBackSettings]) -> list[Finding]:
    subject = f"source {source.name}"
    async with source:  # one session serves every question
        survey = await source.survey()
        prefix = f"source {source.name!r}: "
        causes = [problem.removeprefix(prefix) for problem in survey.problems]
        if fault := survey.reading.fault:
            return [Finding(subject, Outcome.FAILED, cause) for cause in causes or [fault]]
        findings = [_tally(subject, source, survey), *_wrong(subject, causes)]
        for write in writes:
            if write.source == source.name:
                findings += [await _check_node(source, write, role) for role in write.nodes]
    return findings


def _tally(subject: str, source: Source, survey: Survey) -> Finding:
    reading = survey.reading
    rows = zip(source.channels, reading.values.tolist(), reading.quality.tolist(), strict=True)
    points = tuple(
        LivePoint(c.name, None if math.isnan(value) else value, c.unit, Quality(grade).name.lower())
        for c, value, grade in rows
    )
    good = (reading.quality == Quality.GOOD).sum()
    outcome = Outcome.OK if good == len(points) and not survey.problems else Outcome.WARNING
    return Finding(subject, outcome, f"{good} of {len(points)} points are good", points)


async def _check_node(source: Source, write: WriteBackSettings, role: str) -> Finding:
    subject, node = f"alarm node {role} on {source.name}", write.nodes[role].text
    alone = WriteBackSettings(source=source.name, **{role: node})
    if problems := await WriteBack(alone, source).survey():
        return Finding(subject, Outcome.WRONG, "; ".join(problems))
    return Finding(subject, Outcome.OK, f"{node} is writable")


def _wrong(subject: str, problems: Sequence[str]) -> list[Finding]:
    return [Finding(subject, Outcome.WRONG, problem) for problem in problems]
