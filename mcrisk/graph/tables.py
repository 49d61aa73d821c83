"""Functions that are tabulated on an even grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcrisk.graph.node import Action, Node, Operation, Varies
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import inlined, kernel


@inlined
def _cell(place: float, points: int) -> int:
    """The grid's cell that holds a place, or the nearest one; the first for a NaN."""
    return int(min(place, points - 2.0)) if place > 0.0 else 0


@kernel
def _read(out: Floats, tables: Floats, places: Floats, rows: Integers, is_slope: bool) -> None:
    for i in range(len(out)):
        table = tables[rows[i], :, 0]
        for path in range(out.shape[1]):
            cell = _cell(places[i, path], len(table))
            slope = table[cell + 1] - table[cell]
            out[i, path] = slope if is_slope else table[cell] + slope * (places[i, path] - cell)


@kernel
def _spread(out: Floats, adjoint: Floats, places: Floats, rows: Integers) -> None:
    out[:] = 0.0
    for i in range(len(adjoint)):
        table = out[rows[i], :, 0]
        for path in range(adjoint.shape[1]):
            place = places[i, min(path, places.shape[1] - 1)]
            cell = _cell(place, len(table))
            table[cell] += adjoint[i, path] * (cell + 1 - place)
            table[cell + 1] += adjoint[i, path] * (place - cell)


@dataclass(frozen=True, eq=False)
class _Interpolation(Operation):
    rows: Integers
    is_slope: bool = False
    nanoseconds = 2.0

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(_read, out, inputs[0], inputs[1], self.rows, self.is_slope)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node | None]:
        tables, places = node.inputs
        slopes = Node(_Interpolation(self.rows, True), node.inputs, node.shape)
        spread = Node(_TablesAdjoint(self.rows), [adjoint, places], tables.shape, Varies.BY_TILE)
        return [spread, adjoint * slopes]


class _TablesAdjoint(_Interpolation):
    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(_spread, out, inputs[0], inputs[1], self.rows)

    def cost(self, node: Node) -> float:
        return self.nanoseconds * len(self.rows)


def interpolate(tables: Node, rows: Integers, places: Node) -> Node:
    """Row `rows[i]` of `tables[row, point]` at `places[i]`, which counts points from 0. It is
    linear between the points, and beyond them. The tables do not vary by path."""
    assert tables.varies is Varies.NEVER
    return Node(_Interpolation(np.array(rows, np.int64)), [tables, places], places.shape)
