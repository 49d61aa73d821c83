"""A NumPy function of each path's numbers, for what is too rare a need to have a kernel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mcrisk.graph.node import Action, Node, Operation, Shape, Varies
from mcrisk.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class _Pointwise(Operation):
    function: Callable[[Floats], Floats]
    nanoseconds: float
    scratch_rows: int

    def overhead(self, node: Node) -> float:
        return 150_000.0 if self.scratch_rows else 10_000.0

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return lambda: np.copyto(out, self.function(inputs[0]))


def pointwise(
    function: Callable[[Floats], Floats],
    x: Node,
    nanoseconds: float,
    shape: Shape | None = None,
    scratch_rows: int = 0,
) -> Node:
    """A node that applies a NumPy function to `x`, as an array whose last axis is the path.

    It has no derivative. `nanoseconds` is the cost of one element.
    """
    return Node(
        _Pointwise(function, nanoseconds, scratch_rows), [x], x.shape if shape is None else shape
    )


@dataclass(frozen=True, eq=False)
class _TileSum(Operation):
    function: Callable[..., Floats]
    path_nanoseconds: float

    def overhead(self, node: Node) -> float:
        return 150_000.0

    def cost(self, node: Node) -> float:
        return self.path_nanoseconds

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return lambda: np.copyto(out[..., 0], self.function(*inputs))


def tile_sum(
    function: Callable[..., Floats], inputs: Sequence[Node], path_nanoseconds: float, shape: Shape
) -> Node:
    """A node for a NumPy function that sums over a tile's paths. It has no derivative."""
    return Node(_TileSum(function, path_nanoseconds), inputs, shape, Varies.BY_TILE)
