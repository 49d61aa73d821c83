"""Operations with several results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mcrisk.graph.node import Node, Operation, Shape, Varies
from mcrisk.numerics.arrays import Floats, aligned_empty


class MultiOutputOperation(Operation):
    """An operation with several results, which `bind` is given as a list of arrays."""

    def __init__(self, parts: Sequence[tuple[Shape, Varies]]) -> None:
        self._parts = parts

    def allocate(self, node: Node, width: int, lend: object) -> list[Floats]:
        return [
            aligned_empty(*shape, width if varies is Varies.BY_PATH else 1)
            for shape, varies in self._parts
        ]

    def results(self, *inputs: Node) -> list[Node]:
        """One node for each of the operation's results on these inputs."""
        rows = sum(math.prod(shape) for shape, varies in self._parts if varies is Varies.BY_PATH)
        whole = Node(self, inputs, (rows,), Varies.BY_PATH)
        return [Node(_Part(i), [whole], *part) for i, part in enumerate(self._parts)]


@dataclass(frozen=True, eq=False)
class _Part(Operation):
    """Picks one result out of an operation that has several."""

    position: int
    nanoseconds = 0.0
    is_view = True

    def view(self, *inputs: Floats) -> Floats:
        return inputs[0][self.position]
