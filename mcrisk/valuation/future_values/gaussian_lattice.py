"""Backward induction for early exercise under a one-factor Gaussian model of rates.

On each date the state y is the short rate, standardised under that date's forward measure, and a
value is in units of the bond that matures then. Let ρ be the correlation of y with a later date's,
and m the deviation of the log price of the bond to that date. A later value V is then worth

    exp(−m·y − ½·m²) · E V(ρ·(y + m) + √(1 − ρ²)·Z),   for a standard normal Z.

The mean is a convolution on an even grid of y, which cubics then read at ρ·(y + m).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcrisk.graph import Node, constant, exp, maximum, reshape, sparse_product
from mcrisk.graph.node import Action, Operation, Varies
from mcrisk.graph.tables import interpolate
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import kernel

_CELLS_PER_DEVIATION, _REACH = 16, 8
"""Of the grid. On average over the state, the error is then 10⁻⁵ of an at-the-money value."""
MIDDLE = _CELLS_PER_DEVIATION * _REACH
STATES = np.linspace(-_REACH, _REACH, 2 * MIDDLE + 1)
MAX_BOND_DEVIATION = 1.5
"""Of a log price. With more, a part of a value that matters would lie beyond the grid."""
_TAIL = 6.5
"""In standard deviations: where the convolution's normal is cut off."""
_NARROWEST_NORMAL = 0.6
"""A variance in squared cells. A narrower normal, sampled on the grid, loses its variance."""


@kernel
def _normal_mean(values: Floats, variance: float) -> Floats:
    """The mean of the values at each point plus a normal, whose variance is in squared cells. They
    are constant beyond the ends, which makes the map nearly its own transpose."""
    reach = int(_TAIL * math.sqrt(variance)) + 1 if variance > _NARROWEST_NORMAL else 1
    padded, means = np.empty(len(values) + 2 * reach), np.zeros(len(values))
    for i in range(len(padded)):
        padded[i] = values[min(max(i - reach, 0), len(values) - 1)]
    weights = 0.0
    for offset in range(-reach, reach + 1):
        if reach > 1:
            weight = math.exp(-0.5 * offset * offset / variance)
        else:
            weight = 0.5 * variance if offset else 1.0 - variance
        weights += weight
        shifted = padded[reach + offset :]
        for i in range(len(means)):
            means[i] += weight * shifted[i]
    for i in range(len(means)):
        means[i] /= weights
    return means


@kernel
def _stencil(place: float) -> tuple[int, float, tuple[float, float, float, float]]:
    """For cubic interpolation at a place on the grid: the first of four points, the place's share
    of their middle cell, and Lagrange's weights."""
    place = min(max(place, 1.0), 2.0 * MIDDLE - 1.0)
    cell = min(int(place), 2 * MIDDLE - 2)
    u = place - cell
    outer, inner = u * (u - 1.0) / 6.0, 0.5 * (u + 1.0) * (u - 2.0)
    return cell - 1, u, (outer * (2.0 - u), inner * (u - 1.0), -inner * u, outer * (u + 1.0))


@kernel
def _step_back(out: Floats, later: Floats, correlation: float, deviation: float) -> None:
    """Fill `out[4, point]`: the value of a later one, its slopes by ρ and by m, and the bond."""
    cells = float(_CELLS_PER_DEVIATION)
    means = _normal_mean(later, (1.0 - correlation * correlation) * cells * cells)
    bends = np.zeros(len(means))  # second derivatives, from five points
    for j in range(2, len(means) - 2):
        near, far = means[j - 1] + means[j + 1], means[j - 2] + means[j + 2]
        bends[j] = (16.0 * near - far - 30.0 * means[j]) * cells * cells / 12.0
    for i in range(len(later)):
        shifted = STATES[i] + deviation
        j, u, (a, b, c, d) = _stencil(correlation * shifted * cells + MIDDLE)
        mean = a * means[j] + b * means[j + 1] + c * means[j + 2] + d * means[j + 3]
        left = means[j] - 2.0 * means[j + 1] + means[j + 2]
        change = means[j + 1] - 2.0 * means[j + 2] + means[j + 3] - left
        slope = means[j + 2] - means[j + 1] + left * (u - 0.5) + change * (0.5 * u * u - 1.0 / 6.0)
        slope *= cells
        curvature = a * bends[j] + b * bends[j + 1] + c * bends[j + 2] + d * bends[j + 3]
        bond = math.exp(-deviation * (STATES[i] + 0.5 * deviation))
        out[0, i] = bond * mean
        out[1, i] = bond * (slope * shifted - curvature * correlation)  # by the heat equation
        out[2, i] = bond * (slope * correlation - mean * shifted)
        out[3, i] = bond


@kernel
def _exercise(value: Floats, shares: Floats, payoffs: Floats, waiting: Floats, side: float) -> None:
    """Add to `value` what exercise on one side gains. `shares` gets the slopes of that by the
    payoff and by the value of waiting, which are the share of each point's cell that gains."""
    for i in range(len(value)):
        gain = side * payoffs[i] - waiting[i]
        if gain > 0.0:
            value[i] += gain
            shares[0, i] += side
            shares[1, i] -= 1.0
        before = side * payoffs[i - 1] - waiting[i - 1] if i else gain
        if (gain > 0.0) != (before > 0.0):
            # Euler and Maclaurin's term for a kink between two points, and its slope.
            u = before / (before - gain)
            term, slope = 0.5 * (u * u - u + 1.0 / 6.0), u - 0.5
            for j, weight in ((i - 1, 1.0 - u), (i, u)):
                value[j] += weight * term * abs(gain - before)
                share = weight * (slope if gain < before else -slope)
                shares[0, j] += side * share
                shares[1, j] -= share


@kernel
def _roll_back(
    rows: Floats, shares: Floats, payoffs: Floats, sides: Floats, nexts: Integers, steps: Floats
) -> None:
    values = np.zeros_like(payoffs)
    for count in range(len(rows)):
        row = len(payoffs) - 1 - count if count < len(payoffs) else count
        if nexts[row] < len(payoffs):
            _step_back(rows[row], values[nexts[row]], steps[0, row], steps[1, row])
        if row < len(payoffs):
            for i in range(len(STATES)):
                values[row, i], shares[row, 1, i] = rows[row, 0, i], 1.0
            for side in sides:
                _exercise(values[row], shares[row], payoffs[row], rows[row, 0], side)


@kernel
def _roll_forward(
    out: Floats, adjoint: Floats, rows: Floats, shares: Floats, nexts: Integers, steps: Floats
) -> None:
    """The adjoint of `_roll_back`. `out` has those of the steps, and then of the payoffs."""
    dates, cells, size = len(shares), float(_CELLS_PER_DEVIATION), len(STATES)
    of_values, spread = np.zeros((dates, size)), np.empty(size)
    out[:] = 0.0
    for count in range(len(rows)):
        row = (count + dates) % len(rows)  # the dates of exercise come last, and in order
        correlation, deviation = steps[0, row], steps[1, row]
        spread[:] = 0.0
        by_correlation = by_deviation = 0.0
        for i in range(size):
            own = adjoint[row, i]
            if row < dates:
                own += shares[row, 1, i] * of_values[row, i]
                out[steps.size + row * size + i] = shares[row, 0, i] * of_values[row, i]
            if own != 0.0:
                by_correlation += own * rows[row, 1, i]
                by_deviation += own * rows[row, 2, i]
                j, _, weights = _stencil(correlation * (STATES[i] + deviation) * cells + MIDDLE)
                for k in range(4):
                    spread[j + k] += weights[k] * own * rows[row, 3, i]
        out[row], out[len(rows) + row] = by_correlation, by_deviation
        if nexts[row] < dates:
            means = _normal_mean(spread, (1.0 - correlation * correlation) * cells * cells)
            for i in range(size):
                of_values[nexts[row], i] += means[i]


@dataclass(frozen=True, eq=False)
class _Induction(Operation):
    """A finished induction, as the node of its result. Run on an adjoint, it sweeps forward."""

    rows: Floats
    shares: Floats
    nexts: Integers
    steps: Floats

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node | None]:
        (steps, payoffs, _), size = node.inputs, self.steps.size
        both = Node(self, [adjoint], (size + payoffs.size,), Varies.BY_TILE)
        return [reshape(both[:size], *steps.shape), reshape(both[size:], *payoffs.shape), None]

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        adjoint = inputs[0].reshape(len(self.rows), -1)
        known = self.rows, self.shares, self.nexts, self.steps
        return partial(_roll_forward, out.reshape(-1), adjoint, *known)

    def overhead(self, node: Node) -> float:
        return 6000.0 * len(self.rows)


def continuation_values(payoffs: Node, sides: Floats, nexts: Integers, steps: Node) -> Node:
    """`[row, point]`: the value of waiting, for an option to receive side·`payoffs[date, point]`
    on one date and one of the `sides`. It is differentiable in the payoffs and the steps.

    The first rows are the dates of exercise, each option's in order if there are several. Any other
    dates follow. `nexts[row]` is the number of the next date of exercise, or their count if none is
    left, and `steps[2, row]` has ρ and m up to it.
    """
    kept = constant(np.zeros((len(nexts), 4, len(STATES))))  # a node, so that its memory is counted
    rows, shares = kept.value, np.zeros((len(payoffs), 2, len(STATES)))
    known = np.ascontiguousarray(steps.value)
    _roll_back(rows, shares, np.ascontiguousarray(payoffs.value), sides, nexts, known)
    values = constant(rows[:, 0])
    values.operation, values.inputs = _Induction(rows, shares, nexts, known), (steps, payoffs, kept)
    return values


def bond_values(deviations: Node) -> Node:
    """`[..., point]`: bonds over their forward prices, from the deviations of their log prices."""
    column = reshape(deviations, *deviations.shape, 1)
    return exp(column * -STATES) * exp(-0.5 * column * column)


def as_tables(values: Node, times: Floats) -> Node:
    """Values `[time, point]`, ready for `look_up`. Its straight lines overstate a mean by a twelfth
    of a second difference, which is taken off; but today's state is on a point."""
    excess = np.pad(np.diff(values.value, 2), [(0, 0), (1, 1)]) / 12.0
    return values - excess * (times[:, None] > 0)


def look_up(tables: Node, states: Node) -> Node:
    """`[time]`: an option's value at each path's states."""
    places = states * _CELLS_PER_DEVIATION + MIDDLE
    return maximum(interpolate(tables, np.arange(len(tables)), places), 0.0)


def zero_crossings(tables: Node, rows: Integers, cells: Integers) -> Node:
    """The state at which each of some rows of `tables[row, point]` crosses 0, inside its cell.

    It is one Newton step on a cubic from the chord's root. The chord alone would give the right
    place, but derivatives that are a percent out.
    """
    firsts = (cells - 1).clip(0, len(STATES) - 4)
    points = rows[:, None] * len(STATES) + firsts[:, None] + np.arange(4)
    low, high = (tables.value[rows, cells + end] for end in (0, 1))
    roots, powers = (cells - firsts + low / (low - high))[:, None], np.arange(4)
    to_coefficients = np.linalg.inv(np.vander(np.arange(4.0), increasing=True))
    weights = roots**powers @ to_coefficients
    by_slope = powers * roots ** (powers - 1).clip(0) @ to_coefficients
    slopes = (by_slope * tables.value.ravel()[points]).sum(axis=1)
    # Beside a kink the cubic may be far from the table, so the chord bounds its slope.
    slopes = (high - low) * (slopes / (high - low)).clip(0.5, 2.0)
    entries = (weights / slopes[:, None]).ravel(), np.arange(len(rows)).repeat(4), points.ravel()
    steps = sparse_product(*entries, reshape(tables, tables.size), len(rows))
    return STATES[firsts] + (roots[:, 0] - steps) / _CELLS_PER_DEVIATION
