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
    members: tuple[int, ...] = ()  # indexes of its points, in order of address

    @property
    def size(self) -> int:
        """Bytes of data in the reply."""
        return (self.count + 7) // 8 if self.table in BIT_TABLES else 2 * self.count


def longest_read(table: str, max_registers: int) -> int:
    return max_registers * (BITS_PER_REGISTER if table in BIT_TABLES else 1)


def plan_reads(points: Sequence[Point], max_registers: int, max_gap: int) -> list[Block]:
    """Merge neighbours into few reads, none of which cuts a value or parts it from its scale."""
    order = sorted(
        range(len(points)), key=lambda i: (points[i].device, points[i].table, points[i].start)
    )
    groups: list[list[int]] = []
    end = 0
    for index in order:
        point = points[index]
        if groups and _joins(points[groups[-1][0]], end, point, max_registers, max_gap):
            groups[-1].append(index)
            end = max(end, point.end)
        else:
            groups.append([index])
            end = point.end
    return [_cover(points, group) for group in groups]


def split(points: Sequence[Point], block: Block) -> list[Block]:
    """Halve a read that was refused. Each half fetches its own copy of a shared scale."""
    middle = len(block.members) // 2
    return [_cover(points, half) for half in (block.members[:middle], block.members[middle:])]


def positions(points: Sequence[Point], blocks: Sequence[Block]) -> list[int]:
    """Where each point's value begins in the image."""
    found, position = [0] * len(points), 0
    for block in blocks:
        for index in block.members:
            found[index] = position + points[index].address - block.address
        position += block.count
    return found


def _joins(first: Point, end: int, point: Point, max_registers: int, max_gap: int) -> bool:
    return (
        (first.device, first.table) == (point.device, point.table)
        and point.start <= end + max_gap
        and max(end, point.end) - first.start <= longest_read(point.table, max_registers)
    )


def _cover(points: Sequence[Point], members: Sequence[int]) -> Block:
    first = points[members[0]]
    count = max(points[index].end for index in members) - first.start
    return Block(first.device, first.table, first.start, count, tuple(members))
