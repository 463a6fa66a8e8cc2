import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nullwatch.adapter.modbus.decoding import REGISTER, Decoder
from nullwatch.adapter.modbus.plan import plan_reads, positions, split
from nullwatch.adapter.modbus.points import TYPES, Point


def decode(octets, **point):
    return Decoder([Point(0, **point)], [0]).decode(np.frombuffer(octets, REGISTER))[0]


@pytest.mark.parametrize(
    ("kind", "order", "wire", "value"),
    [
        ("float32", "ABCD", "47f1 2000", 123456),
        ("float32", "CDAB", "2000 47f1", 123456),
        ("float32", "BADC", "f147 0020", 123456),
        ("float32", "DCBA", "0020 f147", 123456),
        ("float64", "ABCD", "419d 6f34 5400 0000", 123456789),
        ("float64", "CDAB", "0000 5400 6f34 419d", 123456789),
        ("float64", "BADC", "9d41 346f 0054 0000", 123456789),
        ("float64", "DCBA", "0000 0054 346f 9d41", 123456789),
        ("int16", "CDAB", "fffe", -2),
        ("uint16", "BADC", "feff", 65534),
        ("int32", "CDAB", "fffe ffff", -2),
        ("uint32", "ABCD", "ffff fffe", 2**32 - 2),
        ("int64", "DCBA", "feff ffff ffff ffff", -2),
        ("uint64", "ABCD", "8000 0000 0000 0000", 2**63),
    ],
)
def test_registers_decode_in_each_type_and_order(kind, order, wire, value):
    assert decode(bytes.fromhex(wire), type=kind, order=order, sentinels=False) == value


@given(st.floats(width=32, allow_nan=False))
def test_any_float_survives_the_wire(value):
    assert decode(struct.pack("<f", value), order="DCBA", sentinels=False) == value


def test_invalid_marker_is_told_from_its_neighbour_in_64_bits():
    point = {"type": "uint64", "invalid": 2**64 - 1}
    assert np.isnan(decode(b"\xff" * 8, **point))
    assert np.isfinite(decode(b"\xff" * 7 + b"\xfe", **point))


@pytest.mark.parametrize(
    ("kind", "wire"),
    [
        ("int16", "7fff"),
        ("int16", "8000"),
        ("uint16", "ffff"),
        ("int32", "80000000"),
        ("float32", "7f7fffff"),
    ],
)
def test_sleeping_device_gives_no_reading(kind, wire):
    assert np.isnan(decode(bytes.fromhex(wire), type=kind))


any_point = st.builds(
    Point,
    address=st.integers(0, 60),
    table=st.sampled_from(["holding", "input"]),
    type=st.sampled_from(TYPES),
    device=st.integers(1, 2),
)


@given(st.lists(any_point, min_size=1, max_size=40), st.integers(4, 30), st.integers(0, 9))
def test_plan_covers_each_point_whole_and_once(points, cap, gap):
    blocks = plan_reads(points, cap, gap)
    assert sorted(i for block in blocks for i in block.members) == list(range(len(points)))
    for block in blocks:
        assert block.count <= cap
        for point in (points[i] for i in block.members):
            assert (point.device, point.table) == (block.device, block.table)
            assert block.address <= point.address < point.end <= block.address + block.count
    halves = [h for b in blocks for h in (split(points, b) if len(b.members) > 1 else [b])]
    image = [block.address + i for block in halves for i in range(block.count)]
    assert [image[at] for at in positions(points, halves)] == [p.address for p in points]


def test_neighbours_merge_and_gaps_are_spanned_only_if_allowed():
    assert len(plan_reads([Point(2 * i) for i in range(2000)], 125, 0)) == 33
    assert len(plan_reads([Point(0), Point(3)], 125, 0)) == 2
    assert len(plan_reads([Point(0), Point(3)], 125, 1)) == 1
