"""Which channels of a recording are the site's."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from nullwatch.telemetry import Channel, InputError
from nullwatch.telemetry.errors import suggest

NAMED = 10  # channels in a message; the rest are counted
_SPELLINGS = {"-": "", "°": "deg", "degree": "deg", "degrees": "deg", "p.u.": "pu"}


@dataclass(frozen=True, slots=True)
class Match:
    """The channels that both have, as the point lists give them and in their order."""

    channels: tuple[Channel, ...]
    in_site: list[int]  # their columns
    in_file: list[int]
    notes: tuple[str, ...]  # on those that only one has


def match_channels(path: Path, recorded: Sequence[Channel], site: Sequence[Channel]) -> Match:
    """By exact name. A unit counts only where both state one."""
    names = {channel.name for channel in site}
    columns = {_name_among(names, channel): column for column, channel in enumerate(recorded)}
    in_site = [place for place, channel in enumerate(site) if channel.name in columns]
    unknown = [name for name in columns if name not in names]
    if not in_site:
        raise InputError(
            f"{path}: none of its channels ({_some(unknown)}) is in the point lists; rename them "
            f"in either place. For {unknown[0]!r}, {suggest(unknown[0], names)}"
        )
    channels = tuple(site[place] for place in in_site)
    in_file = [columns[channel.name] for channel in channels]
    if conflicts := [
        f"{path}: {ours.name!r} is in {theirs.unit}, and its point list says {ours.unit}; "
        "convert the values, or correct the unit that is wrong"
        for ours, theirs in zip(channels, (recorded[column] for column in in_file), strict=True)
        if len({_plain(ours.unit), _plain(theirs.unit)} - {""}) > 1
    ]:
        raise InputError(*conflicts)
    notes = [f"Matched {len(channels):,} of the site's {len(site):,} channels."]
    if unknown:
        notes.append(f"In no point list, and so left out: {_some(unknown)}.")
    if absent := [channel.name for channel in site if channel.name not in columns]:
        notes.append(f"Not in the file, and so to be learned live: {_some(absent)}.")
    return Match(channels, in_site, in_file, tuple(notes))


def _name_among(names: set[str], channel: Channel) -> str:
    """The reader takes the brackets off "P (MW)"; a point list may have them in the name."""
    name, unit = channel.name, channel.unit
    bracketed = (f"{name}{space}{a}{unit}{b}" for space in (" ", "") for a, b in ("()", "[]"))
    return next((each for each in (name, *bracketed) if each in names), name)


def _plain(unit: str) -> str:
    return _SPELLINGS.get(unit.casefold(), unit.casefold())


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - NAMED:,} more" if len(names) > NAMED else ""
    return ", ".join(map(repr, names[:NAMED])) + more
