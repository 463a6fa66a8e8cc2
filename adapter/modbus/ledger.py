"""Which request a reply answers, when it carries no transaction id.

A reply shows only its device, function and size, and a device answers in order or not at all.
So each reply is put down to the oldest request that it fits, and settles those before it too.
"""

from collections import defaultdict
from dataclasses import replace

from nullwatch.adapter.modbus.framing import FUNCTIONS, Reply
from nullwatch.adapter.modbus.plan import Block
from nullwatch.adapter.modbus.points import BIT_TABLES


class Ledger:
    """The function and size of each reply that a device may yet send, oldest first."""

    def __init__(self) -> None:
        self._owed: dict[int, list[tuple[int, int]]] = defaultdict(list)

    def expect(self, block: Block) -> None:
        self._owed[block.device].append(_shape(block))

    def ambiguous(self, block: Block) -> bool:
        """Whether a late reply could pass for the reply to this read."""
        return _shape(block) in self._owed[block.device]

    def clear(self, device: int) -> None:
        self._owed[device].clear()

    def settle(self, reply: Reply) -> bool:
        """Enter a reply, and say whether it may be handed to the device's latest request."""
        owed = self._owed[reply.device]
        refused = reply.refusal is not None
        for index, (function, size) in enumerate(owed):
            if function == reply.function and (refused or size == len(reply.data)):
                del owed[: index + 1]
                return refused or not owed  # a refusal gives a gap at worst
        return len(owed) == 1  # of the wrong size, so it will be refused


def marker(block: Block) -> Block:
    """A short read whose reply differs in size from this block's, and so flushes a late one."""
    shortest = replace(block, count=1)
    if shortest.size != block.size:
        return shortest
    return replace(block, count=9 if block.table in BIT_TABLES else 2)  # 9 bits need 2 bytes


def _shape(block: Block) -> tuple[int, int]:
    return FUNCTIONS[block.table], block.size
