"""The likely cause of a value that looks wrong. Sane values get no hint and no extra read."""

import math
from dataclasses import replace

import numpy as np

from nullwatch.adapter.modbus.connection import Connection
from nullwatch.adapter.modbus.decoding import REGISTER, Decoder
from nullwatch.adapter.modbus.plan import Block
from nullwatch.adapter.modbus.points import LAST_ADDRESS, ORDERS, Point
from nullwatch.adapter.modbus.refusals import RefusalError

# No grid quantity, in any usual unit, lies outside these sizes. Scrambled floats mostly do.
SMALLEST_PLAUSIBLE, LARGEST_PLAUSIBLE = 1e-20, 1e15
SMALLEST_SUGGESTED, LARGEST_SUGGESTED = 1e-4, 1e10  # a rival reading has to be more convincing


async def diagnose(
    connection: Connection, point: Point, value: float, refusal: RefusalError | None
) -> str | None:
    """What is wrong with a point's raw value, and the remedy."""
    if refusal:
        hints = await _other_addresses(connection, point) if refusal.of_range else []
        return "; ".join([str(refusal), *hints])
    if not math.isfinite(value):
        return (
            'it or its scale register reads as NaN, infinity or a "no reading" value; '
            "check that the device is awake, then 'order' and 'invalid'"
        )
    if not point.type.startswith("float"):
        return None
    if value == 0 or SMALLEST_PLAUSIBLE < abs(value) < LARGEST_PLAUSIBLE:
        return None
    hints = await _other_orders(connection, point) + await _other_addresses(connection, point)
    remedy = "; or ".join(hints) or "check 'address' and 'type'"
    return f"reads as {value:.3g} in order {point.order}; {remedy}"


async def _other_orders(connection: Connection, point: Point) -> list[str]:
    found = await _sane_readings(connection, point, ORDERS)
    hints = ", ".join(f"{order} gives {value:.6g}" for order, value in found.items())
    return [f"check 'order': {hints}"] if hints else []


async def _other_addresses(connection: Connection, point: Point) -> list[str]:
    hints = []
    for step, word in ((-1, "lower"), (1, "higher")):
        moved = replace(point, address=point.address + step)
        if 0 <= moved.address <= LAST_ADDRESS + 1 - moved.width:
            for value in (await _sane_readings(connection, moved, (point.order,))).values():
                hints.append(f"the address may be off by one: one {word} gives {value:.6g}")
    return hints


async def _sane_readings(
    connection: Connection, point: Point, orders: tuple[str, ...]
) -> dict[str, float]:
    try:
        data = await connection.read(Block(point.device, point.table, point.address, point.width))
    except RefusalError:
        return {}
    rivals = [replace(point, order=order, scale_register=None) for order in orders]
    values = Decoder(rivals, [0] * len(rivals)).decode(np.frombuffer(data, REGISTER)).tolist()
    return {
        order: value
        for order, value in zip(orders, values, strict=True)
        if SMALLEST_SUGGESTED < abs(value) < LARGEST_SUGGESTED
    }
