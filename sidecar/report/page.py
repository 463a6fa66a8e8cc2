"""Filling the report's template."""

import json
from collections.abc import Sequence
from datetime import datetime
from importlib.metadata import version
from typing import TextIO

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.graph_objects import Figure
from plotly.offline import get_plotlyjs

from nullwatch.detection.settings import Method
from nullwatch.sidecar.coverage_report import amount
from nullwatch.sidecar.report import figures
from nullwatch.sidecar.report.evidence import CHARTED, LONGEST, Evidence, Excerpt, strength
from nullwatch.sidecar.terminal import printable
from nullwatch.sidecar.times import EPOCH
from nullwatch.telemetry import Alarm, AlarmKind, Verdict

LISTED = 200  # episodes; nobody reads a longer table, and --json has them all
_UNJUDGED = (Verdict.LEARNING, Verdict.UNSCORED)


def write_report(file: TextIO, name: str, account: Sequence[str], evidence: Evidence) -> None:
    """Write the page about the recording `name`, of which `account` tells how it was read."""
    replay, peaks = evidence.replay, evidence.peaks
    alarms = list(replay.alarms.values())
    ranked = sorted(alarms, key=lambda each: (each.key in evidence.excerpts, strength(each)))
    listed = sorted(ranked[-LISTED:], key=lambda alarm: alarm.started_at)
    scores = figures.score_figure(peaks.times, peaks.scores, listed, replay.elapsed)
    covered = replay.settings.method is Method.DEFAULT
    page = _templates(replay.elapsed).get_template("report.html")
    file.writelines(
        page.generate(
            name=printable(name),
            account=account,
            settings=replay.settings,
            judged=sum(n for verdict, n in replay.counts.items() if verdict not in _UNJUDGED),
            units={channel.name: channel.unit for channel in replay.channels},
            total=len(alarms),
            inconsistent=sum(alarm.kind is AlarmKind.INCONSISTENT for alarm in alarms),
            episodes=listed,
            excerpts=evidence.excerpts,
            charts={
                alarm.key: _charts(alarm, excerpt, replay.elapsed)
                for alarm in listed
                if (excerpt := evidence.excerpts.get(alarm.key))
            },
            scores=_plain(scores),
            run=peaks.run,
            elapsed=replay.elapsed,
            coverage=replay.detector.coverage() if covered else None,
        )
    )


def _templates(elapsed: bool) -> Environment:
    templates = Environment(
        loader=PackageLoader("nullwatch.sidecar.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "amount": amount,
        "grouped": "{:,}".format,
        "time": lambda time: _time(time, elapsed),
    }
    templates.globals |= {
        "plotly": get_plotlyjs(),
        "config": figures.CONFIG,
        "colours": figures.COLOURS,
        "version": version("nullwatch"),
        "most_charted": CHARTED,
        "longest": LONGEST,
    }
    return templates


def _charts(alarm: Alarm, excerpt: Excerpt, elapsed: bool) -> dict[str, object]:
    return {
        channel.name: _plain(
            figures.suspect_figure(channel, excerpt.times, measured, expected, alarm, elapsed)
        )
        for channel, measured, expected in zip(
            excerpt.suspects, excerpt.measured.T, excerpt.expected.T, strict=True
        )
    }


def _plain(figure: Figure) -> object:
    """In JSON's own types, with null for a gap, for the template to quote."""
    return json.loads(figure.to_json())


def _time(time: datetime, elapsed: bool) -> str:
    if elapsed:
        return f"{(time - EPOCH).total_seconds():.12g} s"
    return time.replace(tzinfo=None).isoformat(" ", "milliseconds").removesuffix(".000")
