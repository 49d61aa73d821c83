"""Piecewise linear functions of values that are already simulated."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcrisk.graph.node import Action, Node, Operation, Varies
from mcrisk.graph.recurrence import PiecewiseLinear
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import kernel
from mcrisk.numerics.piecewise import gather_segment_adjoints, look_up_segments


@kernel
def _look_up_rows(knots: Floats, table: Floats, x: Floats, pieces: Integers, out: Floats) -> None:
    for row in range(len(x)):
        look_up_segments(knots, table[row], x[row], pieces, out[row])


@kernel
def _gather_rows(
    knots: Floats,
    table: Floats,
    x: Floats,
    pieces: Integers,
    found: Floats,
    adjoint: Floats,
    out: Floats,
) -> None:
    for row in range(len(x)):
        look_up_segments(knots, table[row], x[row], pieces, found)
        gather_segment_adjoints(adjoint[row], pieces, out[row])


@dataclass(frozen=True, eq=False)
class _LookUp(Operation):
    """Finds the intercept and slope `[row, 2]` of the piece that each x lies on, in a table `[row,
    piece, 2]`. Given an adjoint as a third input, it sums that into the table's."""

    knots: Floats
    nanoseconds = 1.5

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        table, x, *adjoint = inputs
        pieces, found = np.empty(x.shape[-1], dtype=np.uint64), np.empty((2, x.shape[-1]))
        if adjoint:
            return partial(_gather_rows, self.knots, table, x, pieces, found, adjoint[0], out)
        return partial(_look_up_rows, self.knots, table, x, pieces, out)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node | None]:
        table, x = node.inputs
        return [Node(self, [table, x, adjoint], table.shape, Varies.BY_TILE), None]


def interpolate(function: PiecewiseLinear, x: Node) -> Node:
    """`[row]`: each row of `x` put through its own piecewise linear function."""
    found = Node(_LookUp(function.knots), [function.coefficients, x], (len(x), 2))
    return found[:, 0] + found[:, 1] * x
