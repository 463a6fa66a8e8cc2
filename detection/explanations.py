"""Why an alarm was raised, in a sentence for an operator."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from nullwatch.detection.laws import Law
from nullwatch.telemetry import Channel, Floats

SUSPECTS = 5  # named in a judgement
TOLD = 3  # named in its sentence


def broken(law: Law, size: float, suspect: Channel, others: int) -> str:
    bias = size / law.weights[law.channels.index(suspect.name)]
    more = f", and so {'is 1 more law' if others == 1 else f'are {others} more laws'}"
    return (
        f"The law {law} is off by {_amount(size, suspect)}{more if others else ''}; "
        f"most likely {suspect.name} reads {_too(bias, suspect)}."
    )


def moved(suspects: Sequence[Channel], amounts: Floats, alone: bool) -> str:
    if alone:
        return (
            f"{suspects[0].name} reads about {_too(amounts[0], suspects[0])} "
            "for what the other channels show."
        )
    told = [
        f"{channel.name} by {'+' if amount > 0 else '-'}{_amount(amount, channel)}"
        for channel, amount in zip(suspects[:TOLD], amounts, strict=False)
    ]
    return f"Channels moved together in a way that the load has not: {', '.join(told)}."


def ended(law: Law) -> str:
    return f"The law {law} stopped holding as the whole grid moved, as it would in switching."


def frozen(suspects: Sequence[Channel], count: int, value: float, since: timedelta) -> str:
    reading = f"{value:.7g} {suspects[0].unit}".rstrip()
    more = f"; {count - 1} more frozen with it" if count > 1 else ""
    return (
        f"{suspects[0].name} is frozen: it has read exactly {reading} for {_time(since)}, "
        f"though it usually varies{more}."
    )


def replayed(lag: timedelta) -> str:
    return f"The frames are a replay: they repeat those of {_time(lag)} earlier, digit for digit."


def _too(bias: float, channel: Channel) -> str:
    return f"{_amount(bias, channel)} too {'high' if bias > 0 else 'low'}"


def _amount(size: float, channel: Channel) -> str:
    digits = np.format_float_positional(abs(size), 2, fractional=False, trim="-")
    return f"{digits} {channel.unit}".rstrip()


def _time(span: timedelta) -> str:
    seconds = span.total_seconds()
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.3g} s"
