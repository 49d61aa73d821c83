"""A NumPy function of each path's numbers, for what is too rare a need to have a kernel."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcrisk.graph.node import Action, Node, Operation, Shape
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
