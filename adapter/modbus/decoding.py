"""From an image of the registers to raw values, in a few NumPy calls for each type."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nullwatch.adapter.modbus.points import Point
from nullwatch.telemetry import Floats

Image = NDArray[np.uint16]
REGISTER = np.dtype(">u2")  # as on the wire
LARGEST_POWER = 10  # SunSpec's limit for a scale register, either way


class Decoder:
    """Decodes all points at once. Whatever means "no reading" becomes NaN."""

    def __init__(self, points: Sequence[Point], positions: Sequence[int]) -> None:
        self._count = len(points)
        self._groups = [_Group(kind, points, positions) for kind in {p.type for p in points}]
        scaled = {
            index: 2 * (positions[index] + point.scale_register - point.address)
            + _byte_order(Point(0, type="int16", order=point.order))
            for index, point in enumerate(points)
            if point.scale_register is not None
        }
        self._scaled = np.array(list(scaled), np.intp)
        self._scale_octets = np.array(list(scaled.values()), np.intp)

    def decode(self, image: Image) -> Floats:
        values = np.empty(self._count)
        octets = image.view(np.uint8)
        with np.errstate(invalid="ignore"):  # widening a signalling NaN would warn
            for group in self._groups:
                raw = octets[group.octets]
                marked = group.has_marker & (raw.view(group.bits).ravel() == group.markers)
                numbers = raw.view(group.type).ravel().astype(group.type.newbyteorder("="))
                marked |= group.has_sentinels & np.isin(numbers, group.sentinels)
                values[group.members] = np.where(marked, np.nan, numbers)
        if self._scaled.size:
            powers = octets[self._scale_octets].view(">i2").ravel().astype(np.float64)
            powers[np.abs(powers) > LARGEST_POWER] = np.nan
            with np.errstate(over="ignore", invalid="ignore"):
                values[self._scaled] *= 10**powers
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
        self.has_sentinels = np.array([points[i].sentinels for i in members])
        self.sentinels = _sentinels(kind)


def _sentinels(kind: str) -> NDArray[np.generic]:
    """What sleeping devices report: the ends of the type's range, other than zero."""
    limits = np.finfo(kind) if kind.startswith("float") else np.iinfo(kind)
    return np.array([end for end in (limits.min, limits.max) if end], kind)


def _byte_order(point: Point) -> NDArray[np.intp]:
    octets = np.arange(2 * point.width).reshape(point.width, 2)
    if point.order in ("CDAB", "DCBA"):
        octets = octets[::-1]
    if point.order in ("BADC", "DCBA"):
        octets = octets[:, ::-1]
    return octets.ravel()
