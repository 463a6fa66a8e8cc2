"""Opening a site's sources together, so that one wrong point list does not hide another."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from nullwatch.adapter import Source, SourceSettings, open_source
from nullwatch.sidecar.limits import area_problems, size_problems
from nullwatch.sidecar.site import Site
from nullwatch.sidecar.site_file import load_site
from nullwatch.telemetry import Channel, InputError


def open_site(path: Path) -> tuple[Site, list[Source]]:
    """A site with its sources, not yet connected, if its files are sound and agree."""
    site = load_site(path)
    sources, problems = open_sources(site.sources)
    if problems := [*problems, *detection_problems(path, site, sources)]:
        raise InputError(*problems)
    return site, sources


def channels_of(sources: Sequence[Source]) -> tuple[Channel, ...]:
    return tuple(channel for source in sources for channel in source.channels)


def detection_problems(path: Path, site: Site, sources: Sequence[Source]) -> list[str]:
    """Where the point lists pass a limit or fail `[detection]`. Unknown if one is unreadable."""
    if len(sources) < len(site.sources):
        return []
    channels = channels_of(sources)
    problems = (
        *size_problems(channels, site.period),
        *area_problems(channels, site.detection),
        *site.detection.problems({channel.name for channel in channels}),
    )
    return [f"{path}: {problem}" for problem in problems]


def open_sources(settings: Iterable[SourceSettings]) -> tuple[list[Source], list[str]]:
    """The sources whose point lists can be read, and all the problems in and between the lists."""
    sources: list[Source] = []
    problems: list[str] = []
    owners: dict[str, SourceSettings] = {}
    for each in settings:
        try:
            source = open_source(each)
        except InputError as error:
            problems += error.problems
            continue
        sources.append(source)
        for channel in source.channels:
            if (owner := owners.setdefault(channel.name, each)) is not each:
                problems.append(
                    f"{each.points}: source {owner.name!r} already has a channel named "
                    f"{channel.name!r}; give each channel of a site its own name"
                )
    return sources, problems
