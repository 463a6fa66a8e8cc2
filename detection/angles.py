"""Phase angles, which wrap around, and which all turn together as the frequency drifts."""

from collections.abc import Sequence

import numpy as np

from nullwatch.telemetry import Channel, Floats

TURNS = {"deg": 360.0, "degree": 360.0, "degrees": 360.0, "°": 360.0, "rad": 2 * np.pi}


def turns(channels: Sequence[Channel], values: Floats) -> Floats:
    """Each channel's full turn, or 0 if it is no angle. With no unit, only a wrap gives it away."""
    steps = np.abs(np.diff(values, axis=0))
    wraps = (
        ~((steps > 30) & (steps < 330)).any(axis=0)
        & ~((values < -180) | (values > 360)).any(axis=0)
        & (np.fmax.reduce(steps, axis=0) > 355)
    )
    return np.array(
        [
            TURNS.get(channel.unit.casefold(), 0.0) if channel.unit else 360.0 * wrapped
            for channel, wrapped in zip(channels, wraps, strict=True)
        ]
    )


def phases(values: Floats, turn: Floats) -> Floats:
    """Each angle's usual lead over the best-measured one, in radians."""
    phasors = np.nan_to_num(np.exp(2j * np.pi * values[:, turn > 0] / turn[turn > 0]))
    if not phasors.size:
        return np.zeros(0)
    reference = phasors[:, np.abs(phasors).sum(axis=0).argmax()]
    return np.asarray(np.angle(reference.conj() @ phasors))


def unwound(values: Floats, turn: Floats, phase: Floats) -> Floats:
    """The values, with each angle told as its departure from the angles' common turning."""
    if not phase.size:
        return values
    radians = 2 * np.pi / turn[turn > 0]
    phasors = np.exp(1j * (values[..., turn > 0] * radians - phase))
    result = values.copy()
    result[..., turn > 0] = (
        np.angle(phasors * np.nansum(phasors, -1, keepdims=True).conj()) / radians
    )
    return result
