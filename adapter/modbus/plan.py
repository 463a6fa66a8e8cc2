"""Which reads fetch a list of points. Pure functions."""

from collections.abc import Sequence
from dataclasses import dataclass

from nullwatch.adapter.modbus.points import BIT_TABLES, Point

BITS_PER_REGISTER = 16  # so 125 registers or 2,000 bits, the protocol's two limits


@dataclass(frozen=True, slots=True)
class Block:
    """One read. The replies to a poll are laid end to end, in an image of the registers."""

    device: int
    table: str
    address: int
    count: int
    position: int  # of its first register in the image
    members: tuple[int, ...]  # indexes of its points, in order of address


def plan_reads(points: Sequence[Point], max_registers: int, max_gap: int) -> list[Block]:
    """Merge neighbours into few reads, none of which cuts a value in two."""
    order = sorted(
        range(len(points)), key=lambda i: (points[i].device, points[i].table, points[i].address)
    )
    groups: list[list[int]] = []
    end = 0
    for index in order:
        point = points[index]
        if groups and _joins(points[groups[-1][0]], point, max_registers, end + max_gap):
            groups[-1].append(index)
            end = max(end, point.end)
        else:
            groups.append([index])
            end = point.end
    blocks, position = [], 0
    for group in groups:
        blocks.append(_cover(points, group, position))
        position += blocks[-1].count
    return blocks


def split(points: Sequence[Point], block: Block) -> list[Block]:
    """Halve a read that was refused. Its points keep their positions in the image."""
    middle = len(block.members) // 2
    return [
        _cover(points, half, block.position + points[half[0]].address - block.address)
        for half in (block.members[:middle], block.members[middle:])
    ]


def positions(points: Sequence[Point], blocks: Sequence[Block]) -> list[int]:
    """Where each point begins in the image."""
    found = [0] * len(points)
    for block in blocks:
        for index in block.members:
            found[index] = block.position + points[index].address - block.address
    return found


def _joins(first: Point, point: Point, max_registers: int, reach: int) -> bool:
    longest = max_registers * (BITS_PER_REGISTER if point.table in BIT_TABLES else 1)
    return (
        (first.device, first.table) == (point.device, point.table)
        and point.address <= reach
        and point.end - first.address <= longest
    )


def _cover(points: Sequence[Point], members: Sequence[int], position: int) -> Block:
    first = points[members[0]]
    count = max(points[index].end for index in members) - first.address
    return Block(first.device, first.table, first.address, count, position, tuple(members))
