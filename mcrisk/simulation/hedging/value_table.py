"""A rough table of an option's value by time, log price and variance, from backward induction.

The price is measured by its log distance from a barrier, which is positive on the side where the
option lives. At each step and node, a cubic is put through the next step's values at four points of
that side, which are Gauss–Hermite's if the barrier is far. The cubic's mean over the step, with the
barrier, is the node's value. A hedge then reads the cubic of the node that is nearest to its path.

A random variance v moves by a multiple of the price's move, and by an independent rest e. The next
values are then U + Q·e + R·e², with polynomials in the price's move for U, Q and R.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcrisk.graph.node import Action, Node, Operation
from mcrisk.numerics import cubics
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.cubics import Cubic
from mcrisk.numerics.elementary import exp
from mcrisk.numerics.intrinsics import select
from mcrisk.numerics.jit import borrowing_kernel, inlined
from mcrisk.numerics.normal import normal_cdf

PRICE_COLUMNS = ("node", "u0", "u1", "u2", "u3")
"""A node's distance, and U's coefficients in the next distance less that."""
VARIANCE_COLUMNS = ("q0", "q1", "q2", "q3", "r0", "r1", "node_rest")
"""Q's and R's, and the mean at the node of the variance's independent part, which e starts from."""
OUT_OF_REACH = 8.0
"""A barrier this many of a step's deviations away is as good as infinitely far."""

_POINTS = (-0.741963784, 0.741963784, -2.334414218, 2.334414218)
"""Gauss–Hermite's, the inner two first."""
_NEAREST_POINTS = (1.3, 2.2, 0.5, 3.2)
"""Their least distances from a barrier, in deviations: about Gauss's for a normal cut at −1."""
_SMALLEST_DEVIATION = 1e-3  # of an axis's scale; points that are closer would fit only rounding
_NANOSECONDS_PER_COLUMN = 0.5

Four = tuple[float, float, float, float]

_substituted, _mean_above = inlined(cubics.substituted), inlined(cubics.mean_above)
_mean_of_crossings = inlined(cubics.mean_of_crossings)


class Axis(NamedTuple):
    """Nodes evenly spaced in y/(|y| + scale), for y = x − centre: closest at the centre."""

    centre: float
    scale: float
    start: float
    """That ratio at the first node."""
    density: float
    """Nodes per unit of that ratio."""
    size: int

    @staticmethod
    def over(low: float, high: float, centre: float, scale: float, density: int) -> "Axis":
        """From about `low` to about `high`, on the nodes that have one at the centre."""
        ratios = (y / (abs(y) + scale) for y in (low - centre, high - centre))
        start, end = (int(np.clip(round(r * density), 1 - density, density - 1)) for r in ratios)
        start = min(start, density - 3)
        return Axis(centre, scale, start / density, float(density), max(end - start + 1, 3))

    @property
    def nodes(self) -> Floats:
        ratios = self.start + np.arange(self.size) / self.density
        return self.centre + self.scale * ratios / (1.0 - np.abs(ratios))


ONE_NODE = Axis(0.0, 1.0, 0.0, 1.0, 1)
"""The axis of a volatility that is not random."""


class Moves(NamedTuple):
    """The steps from each node. Arrays are `[step, volatility node, distance node]`."""

    means: Floats
    """Of the next distance."""
    variances: Floats
    """Of the next distance."""
    is_watched: Floats
    """`[step]`: 1 if the barrier applies at its end, or throughout."""
    is_continuous: bool
    next_variances: Floats
    """`[step, volatility node]`: the mean of the next v."""
    slope: float = 0.0
    """Of the next v on the next distance."""
    rest: float = 0.0
    """The variance of e over that of the distance."""


@inlined
def _place(axis: Axis, x: float) -> float:
    """Its whole part is the number of the nearest node, if there is one."""
    y = x - axis.centre
    return (y / (abs(y) + axis.scale) - axis.start) * axis.density + 0.5


@inlined
def _nearest(axis: Axis, x: float, margin: int) -> int:
    place = _place(axis, x)
    return int(min(place, axis.size - 1.0 - margin)) if place > margin else margin


@inlined
def _through(x: Four, y: Four) -> tuple[Cubic, float, float]:
    """The cubic through four points, by Newton's form; and the line through the first two."""
    first, middle = (y[1] - y[0]) / (x[1] - x[0]), (y[2] - y[1]) / (x[2] - x[1])
    second = (middle - first) / (x[2] - x[0])
    last = ((y[3] - y[2]) / (x[3] - x[2]) - middle) / (x[3] - x[1])
    third = (last - second) / (x[3] - x[0])
    second -= x[2] * third
    linear, second = first - x[1] * second, second - x[1] * third
    cubic = y[0] - x[0] * linear, linear - x[0] * second, second - x[0] * third, third
    return cubic, y[0] - x[0] * first, first


@inlined
def _fit_parabolas(parabolas: Floats, values: Floats, nodes: Floats) -> None:
    """Fill `parabolas[row, node]` with the value, slope and half curvature. The ends are lines."""
    for row in range(len(values)):
        for i in range(len(nodes)):
            before, after = max(i - 1, 0), min(i + 1, len(nodes) - 1)
            below, above = nodes[i] - nodes[before], nodes[after] - nodes[i]
            slope = (values[row, after] - values[row, before]) / (below + above)
            rise = values[row, after] - values[row, i] - slope * above
            curve = rise / (below * above) if below * above > 0.0 else 0.0
            parabolas[row, i, 0], parabolas[row, i, 2] = values[row, i], curve
            parabolas[row, i, 1] = slope + (below - above) * curve


@inlined
def _read(parabolas: Floats, row: int, node: int, offset: float) -> float:
    slope = parabolas[row, node, 1] + offset * parabolas[row, node, 2]
    return float(parabolas[row, node, 0] + offset * slope)


@inlined
def _mean(cubic: Cubic, reach: float, is_continuous: bool) -> float:
    """Over a step that starts `reach` deviations from the barrier, of the paths that survive."""
    if reach >= OUT_OF_REACH:
        return float(cubic[0] + cubic[2])
    chance, density = normal_cdf(reach), exp(-0.5 * reach * reach) / math.sqrt(2.0 * math.pi)
    crossed = _mean_of_crossings(cubic, reach, chance, density)
    return float(_mean_above(cubic, reach, chance, density) - is_continuous * crossed)


@borrowing_kernel
def _induct(
    table: NDArray[np.float32],
    values: Floats,
    bounds: tuple[float, float],
    moves: Moves,
    axes: tuple[Axis, Axis],
    nodes: Floats,
    levels: Floats,
    parabolas: Floats,
    found: Floats,
) -> None:
    """Fill `table[step, cell, column]`, as `values[row, node]` go from the end to today. A row has
    one volatility, whose square is its entry of `levels`. The last two arrays are for scratch."""
    (distances, volatilities), (rows, size) = axes, values.shape
    floor = 0.0 if moves.is_continuous else -OUT_OF_REACH
    for step in range(len(table) - 1, -1, -1):
        _fit_parabolas(parabolas, values, nodes)
        for row in range(rows):
            next_variance = moves.next_variances[step, row]
            j = _nearest(volatilities, math.sqrt(next_variance), 1) if rows > 1 else 0
            for i in range(size):
                variance, mean = moves.variances[step, row, i], moves.means[step, row, i]
                deviation = max(math.sqrt(variance), _SMALLEST_DEVIATION * distances.scale)
                reach = OUT_OF_REACH
                if moves.is_watched[step]:
                    mean = max(mean, floor * deviation)
                    reach = min(mean / deviation, reach)
                for q in range(4):
                    move = deviation * max(_POINTS[q], _NEAREST_POINTS[q] - reach)
                    node = _nearest(distances, mean + move, 0)
                    offset = mean + move - nodes[node]
                    value = _read(parabolas, j, node, offset)
                    if rows > 1:  # a parabola in v, through the three rows around its mean
                        below, above = levels[j] - levels[j - 1], levels[j + 1] - levels[j]
                        slope = (value - _read(parabolas, j - 1, node, offset)) / below
                        rise = (_read(parabolas, j + 1, node, offset) - value) / above
                        curve = (rise - slope) / (below + above)
                        v = next_variance + moves.slope * move - levels[j]
                        slope += curve * below
                        value += v * slope + curve * (v * v + moves.rest * variance)
                        found[2, q], found[3, q] = slope + 2.0 * v * curve, curve
                    found[0, q], found[1, q] = mean + move - nodes[i], value

                cell, points = row * size + i, _four(found, 0)
                cubic = _through(points, _four(found, 1))[0]
                value = _mean(
                    _substituted(cubic, mean - nodes[i], deviation), reach, moves.is_continuous
                )
                # A true value stays within the last ones; this keeps a coarse table stable.
                values[row, i] = min(max(value, bounds[0]), bounds[1])
                table[step, cell, 0] = nodes[i]
                _store(table, step, cell, 1, cubic)
                if rows > 1:
                    _store(table, step, cell, 5, _through(points, _four(found, 2))[0])
                    _, table[step, cell, 9], table[step, cell, 10] = _through(
                        points, _four(found, 3)
                    )
                    table[step, cell, 11] = next_variance - moves.slope * mean


@inlined
def _four(rows: Floats, row: int) -> Four:
    return rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3]


@inlined
def _store(table: NDArray[np.float32], step: int, cell: int, first: int, cubic: Cubic) -> None:
    table[step, cell, first], table[step, cell, first + 1] = cubic[0], cubic[1]
    table[step, cell, first + 2], table[step, cell, first + 3] = cubic[2], cubic[3]


@borrowing_kernel
def _look_up(
    out: Floats,
    table: NDArray[np.float32],
    axes: tuple[Axis, Axis],
    distances: Floats,
    variances: Floats,
    cells: NDArray[np.uint64],
) -> None:
    """`table[step, cell, column]` ends with a cell of zeros, for paths that are off the axes."""
    prices, volatilities = axes
    outside = table.shape[1] - 1.0
    for step in range(len(table)):
        for path in range(len(cells)):
            place, row = _place(prices, distances[step, path]), 0.0
            if volatilities.size > 1:
                row = _place(volatilities, math.sqrt(max(variances[step, path], 0.0)))
                row = np.floor(max(row, 0.0))
            is_inside = (place >= 0.0) & (place < prices.size) & (row < volatilities.size)
            cells[path] = np.uint64(select(is_inside, row * prices.size + place, outside))
        for column in range(len(out)):
            for path in range(len(cells)):
                out[column, step, path] = table[step, cells[path], column]


@dataclass(frozen=True, eq=False)
class ValueTable(Operation):
    """The table, as the operation that reads it. What it gives is fixed when differentiating."""

    table: NDArray[np.float32]
    """Single precision is ample, since a hedge's mean is 0 whatever its ratios are."""
    axes: tuple[Axis, Axis]
    """Of the distance and of the volatility."""
    stops_gradient = True
    nanoseconds = _NANOSECONDS_PER_COLUMN

    @staticmethod
    def of(last: Floats, moves: Moves, distances: Axis, volatilities: Axis) -> "ValueTable":
        """From the values `last[volatility node, distance node]`, which are about 1 in size."""
        columns = len(PRICE_COLUMNS) + len(VARIANCE_COLUMNS) * (volatilities.size > 1)
        steps, axes = len(moves.is_watched), (distances, volatilities)
        table = np.zeros((steps, last.size + 1, columns), np.float32)
        bounds = min(float(last.min()), 0.0), max(float(last.max()), 0.0)
        nodes, scratch = distances.nodes, (np.empty((*last.shape, 3)), np.empty((4, 4)))
        _induct(table, last.copy(), bounds, moves, axes, nodes, volatilities.nodes**2, *scratch)
        return ValueTable(table, axes)

    def read(self, distances: Node, variances: Node | None = None) -> dict[str, Node]:
        """Each column `[step]`, at the nodes that are nearest to a path at the steps' starts."""
        steps, _, columns = self.table.shape
        inputs = [distances, distances if variances is None else variances]
        found = Node(self, inputs, (columns, steps))
        names = (*PRICE_COLUMNS, *VARIANCE_COLUMNS)[:columns]
        return {name: found[column] for column, name in enumerate(names)}

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        cells = np.empty(out.shape[-1], np.uint64)
        return partial(_look_up, out, self.table, self.axes, inputs[0], inputs[1], cells)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[None]:
        return [None, None]
