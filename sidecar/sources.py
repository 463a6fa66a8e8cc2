"""Opening a site's sources together, so that one wrong point list does not hide another."""

from collections.abc import Iterable

from nullwatch.adapter import Source, SourceSettings, open_source
from nullwatch.telemetry import InputError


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
