"""Coverage in plain words, or as JSON. The summary comes last, so that it stays on the screen."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from nullwatch.detection import Coverage
from nullwatch.sidecar.terminal import print_table, say

NAMED = 8  # channels that a sentence names; the table has them all


def coverage_fields(coverage: Coverage) -> dict[str, object]:
    return {
        "laws": [asdict(law) for law in coverage.laws],
        "channels": [
            {**asdict(each.channel), "caught": each.caught, "proven": each.proven}
            for each in coverage.channels
        ],
        "unproven": _unproven(coverage),
        "unprotected": _unprotected(coverage),
    }


def print_coverage(coverage: Coverage) -> None:
    _print_laws(coverage)
    say()
    print_table(
        ("channel", "caught from", "proven from"),
        (
            (c.channel.name, amount(c.caught, c.channel.unit), amount(c.proven, c.channel.unit))
            for c in coverage.channels
        ),
    )
    say()
    say("Caught: a sudden, lasting bias of this size on that channel alone raises an alarm.")
    say("Proven: a bias of this size breaks a law, however slowly it came.")
    say()
    _print_summary(coverage)


def _print_laws(coverage: Coverage) -> None:
    if not coverage.laws:
        say("No laws were found. If you know one, declare it under [[detection.law]].")
        return
    units = {each.channel.name: each.channel.unit for each in coverage.channels}
    print_table(
        ("origin", "broken from", "law"),
        (
            (
                "declared" if law.declared else "found",
                amount(law.tolerance, units.get(law.channels[0], "")),
                law.text,
            )
            for law in coverage.laws
        ),
    )


def _print_summary(coverage: Coverage) -> None:
    total, unproven, unprotected = (
        len(coverage.channels),
        _unproven(coverage),
        _unprotected(coverage),
    )
    say(f"Under a law: {total - len(unproven) - len(unprotected)} of {total} channels.", "bold")
    if unproven:
        say(f"Under no law: {_some(unproven)}.", "yellow")
        say("  A sudden bias there is caught, but a slow or lasting one may be learned as normal.")
    if unprotected:
        say(f"Unprotected: {_some(unprotected)}.", "red")
        say("  The model leaves out breakers, and channels that were constant or mostly gaps.")
    say("Values that are forged together, so that every law holds, can at most be suspicious.")


def _unproven(coverage: Coverage) -> list[str]:
    return [c.channel.name for c in coverage.channels if c.caught is not None and c.proven is None]


def _unprotected(coverage: Coverage) -> list[str]:
    return [each.channel.name for each in coverage.channels if each.caught is None]


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - NAMED} more" if len(names) > NAMED else ""
    return f"{len(names)} ({', '.join(names[:NAMED])}{more})"


def amount(size: float | None, unit: str) -> str:
    if size is None:
        return "never"
    return f"{np.format_float_positional(size, 3, fractional=False, trim='-')} {unit}".rstrip()
