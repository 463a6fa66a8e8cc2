"""From an image of the registers to raw values, in a few NumPy calls for each type."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nullwatch.adapter.modbus.points import ORDERS, Point
from nullwatch.telemetry import Floats

Image = NDArray[np.uint16]
REGISTER = np.dtype(">u2")  # as on the wire

# No grid quantity, in any usual unit, lies outside these sizes. Scrambled floats mostly do.
SMALLEST_PLAUSIBLE, LARGEST_PLAUSIBLE = 1e-20, 1e15


class Decoder:
    """Decodes all points at once. A point's `invalid` marker becomes NaN."""

    def __init__(self, points: Sequence[Point], positions: Sequence[int]) -> None:
        self._count = len(points)
        self._groups = [_Group(kind, points, positions) for kind in {p.type for p in points}]

    def decode(self, image: Image) -> Floats:
        values = np.empty(self._count)
        octets = image.view(np.uint8)
        with np.errstate(invalid="ignore"):  # widening a signalling NaN would warn
            for group in self._groups:
                raw = octets[group.octets]
                marked = group.has_marker & (raw.view(group.bits).ravel() == group.markers)
                values[group.members] = np.where(marked, np.nan, raw.view(group.type).ravel())
        return values


class _Group:
    """The points of one type. `octets` gathers each one's bytes, most significant first."""

    def __init__(self, kind: str, points: Sequence[Point], positions: Sequence[int]) -> None:
        members = [index for index, point in enumerate(points) if point.type == kind]
        self.type = np.dtype(kind).newbyteorder(">")
        self.bits = np.dtype(f">u{self.type.itemsize}")
        self.members = np.array(members)
        self.octets = np.array([2 * positions[i] + _byte_order(points[i]) for i in members])
        self.has_marker = np.array([points[i].invalid is not None for i in members])
        self.markers = np.array([points[i].invalid or 0 for i in members], self.bits)


def _byte_order(point: Point) -> NDArray[np.intp]:
    octets = np.arange(2 * point.width).reshape(point.width, 2)
    if point.order in ("CDAB", "DCBA"):
        octets = octets[::-1]
    if point.order in ("BADC", "DCBA"):
        octets = octets[:, ::-1]
    return octets.ravel()


def plausible(value: float) -> bool:
    return value == 0 or SMALLEST_PLAUSIBLE < abs(value) < LARGEST_PLAUSIBLE


def plausible_orders(point: Point, position: int, image: Image) -> dict[str, float]:
    """The orders in which a point's registers make a believable number, with that number."""
    rivals = [replace(point, order=order) for order in ORDERS]
    values = Decoder(rivals, [position] * len(rivals)).decode(image).tolist()
    return {order: value for order, value in zip(ORDERS, values, strict=True) if plausible(value)}
