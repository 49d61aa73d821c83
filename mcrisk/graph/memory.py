"""Reuse of arrays within a tile, so that a node writes to memory that is still in cache."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from mcrisk.graph.node import Node, Shape
from mcrisk.numerics.arrays import Floats, aligned_empty

_MAX_WASTE = 4  # a block may be this many times the size that is needed
_SEARCHED = 16  # blocks that were freed before these have left the cache


@dataclass(eq=False)
class _Block:
    numbers: Floats
    holders: int = 0


class Memory:
    """A pool of arrays. One that no later node reads is lent again.

    Its methods are called for each node, in the order in which the nodes will run.
    """

    def __init__(self, nodes: Sequence[Node], outputs: Sequence[Node]) -> None:
        self._readers = Counter(source for node in nodes if node.varies for source in node.inputs)
        self._readers.update(outputs)
        self._blocks: dict[Node, _Block] = {}
        self._free: list[_Block] = []

    def lend(self, node: Node, shape: Shape) -> Floats:
        """An array for a node: one that was freed lately if it fits, else a new one."""
        size = math.prod(shape)
        for place in range(len(self._free))[: -_SEARCHED - 1 : -1]:
            if size <= len(self._free[place].numbers) <= _MAX_WASTE * size:
                block = self._free.pop(place)
                break
        else:
            block = _Block(aligned_empty(size))
        self._blocks[node], block.holders = block, 1
        return block.numbers[:size].reshape(shape)

    def share(self, view: Node) -> None:
        """A view keeps its input's memory from being lent."""
        if block := self._blocks.get(view.inputs[0]):
            self._blocks[view] = block
            block.holders += 1

    def release_inputs(self, node: Node) -> None:
        """Note that a node has read its inputs, and free those that nothing else will read."""
        for source in node.inputs:
            self._readers[source] -= 1
            if not self._readers[source] and (block := self._blocks.pop(source, None)):
                block.holders -= 1
                if not block.holders:
                    self._free.append(block)
