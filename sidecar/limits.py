"""How large a site may be, and what its areas must keep to."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

from nullwatch.adapter import area_of
from nullwatch.detection import DetectionSettings
from nullwatch.detection.settings import FEWEST_CHANNELS
from nullwatch.sidecar.areas import columns_by_area
from nullwatch.telemetry import Channel

MOST_IN_AREA = 3_000  # channels; a frame's cost grows with their square, and a refit's faster
MOST_IN_SITE = 20_000  # channels; their default window then takes 460 MB
MOST_VALUES = 300_000  # a second; 2.4 MB for the historian
MOST_JUDGEMENTS = 2_000  # a second, one for each area and frame; about half of a core
ADVISED = 200  # channels in an area


def size_problems(channels: Sequence[Channel], period: timedelta) -> Iterator[str]:
    areas, rate = columns_by_area(channels), 1 / period.total_seconds()
    if len(channels) > MOST_IN_SITE:
        yield (
            f"the point lists hold {len(channels):,} channels, and a site takes {MOST_IN_SITE:,}; "
            "divide them among several sites, each with its own service"
        )
    if (values := round(len(channels) * rate)) > MOST_VALUES:
        yield (
            f"period: it asks for {values:,} values a second, and a site takes {MOST_VALUES:,}; "
            "lengthen it, or divide the channels among several sites"
        )
    if len(areas) * rate > MOST_JUDGEMENTS:
        yield (
            f"period: {len(areas):,} areas at {rate:g} frames a second pass the limit of "
            f"{MOST_JUDGEMENTS:,} for their product; lengthen it, or merge small areas"
        )
    for name, columns in areas.items():
        if len(columns) > MOST_IN_AREA:
            yield (
                f"{len(columns):,} channels are in {_called(name)}, and one model takes "
                f"{MOST_IN_AREA:,}; in the point lists' 'area' column, divide them into areas "
                f"of about {ADVISED}"
            )


def area_problems(channels: Sequence[Channel], settings: DetectionSettings) -> Iterator[str]:
    if len(areas := columns_by_area(channels)) < 2:
        return
    spellings: dict[str, str] = {}
    for name, columns in areas.items():
        if (first := spellings.setdefault(name.casefold(), name)) != name:
            yield f"areas {first!r} and {name!r} differ only in case; spell them alike, or apart"
        elif sum(channels[c].name not in settings.breakers for c in columns) < FEWEST_CHANNELS:
            yield (
                f"channel {channels[columns[0]].name!r} is in {_called(name)}, with fewer than "
                f"{FEWEST_CHANNELS} meters to compare; give it the 'area' of its neighbours"
            )
        elif settings.rank is not None and settings.rank >= len(columns):
            yield f"detection.rank: give less than the {len(columns)} channels in {_called(name)}"
    homes = {channel.name: area_of(channel) for channel in channels}
    for number, law in enumerate(settings.law, 1):
        if len(spanned := {homes[name] for name in law.signs if name in homes}) > 1:
            yield (
                f"detection.law[{number}]: its channels are in "
                f"{' and '.join(map(_called, sorted(spanned)))}; give them all one 'area'"
            )


def _called(area: str) -> str:
    return f"area {area!r}" if area else "no named area"
