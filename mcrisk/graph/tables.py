"""Functions that are tabulated on an even grid: reading them, and taking their normal means."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcrisk.graph.elementwise import exp
from mcrisk.graph.node import Action, Node, Operation, Varies
from mcrisk.graph.sparse import gather
from mcrisk.graph.structural import concatenate, transpose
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


class _SineTransform(Operation):
    """The orthonormal discrete sine transform of each row, which is its own inverse and adjoint."""

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        from scipy.fft import dst  # slow to import, and only this needs it

        return lambda: np.copyto(out[..., 0], dst(inputs[0][..., 0], 1, norm="ortho"))

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        return [Node(self, [adjoint], adjoint.shape)]

    def overhead(self, node: Node) -> float:
        return 10_000.0 + 10.0 * node.size


def normal_means(tables: Node, rows: Integers, variances: Node) -> Node:
    """`[i, point]`: the mean of row `rows[i]` at each point plus a normal of `variances[i]`, which
    is in squared cells. The tables and the variances do not vary by path.

    A row less the line through its ends is a sine series, and the mean damps each of its waves.
    """
    count, points = tables.shape
    shares = np.linspace(0.0, 1.0, points)
    lines = tables[:, :1] * (1.0 - shares) + tables[:, -1:] * shares
    waves = Node(_SineTransform(), [(tables - lines)[:, 1:-1]], (count, points - 2))
    damping = exp(variances[:, None] * (-0.5 * (np.pi * shares[1:-1]) ** 2))
    inside = Node(_SineTransform(), [gather(waves, rows) * damping], damping.shape)
    ends = np.zeros((1, len(rows)))
    return gather(lines, rows) + transpose(concatenate([ends, transpose(inside), ends]))
