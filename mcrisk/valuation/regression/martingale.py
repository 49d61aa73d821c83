"""A martingale that follows a value from date to date, fitted by least squares.

Over each interval it moves by Σ c(state)·H(shocks). The shocks are the interval's standardised
Brownian increments, each H is a Hermite polynomial of them, and each c is a polynomial in the state
at the interval's start. Every H has a mean of 0 given the past. So the sum has a mean of 0 at any
stopping date, whatever the coefficients are, and on any time steps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from mcrisk.graph import Node, broadcast, stack
from mcrisk.graph.node import Action, Operation
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.intrinsics import polynomial, select
from mcrisk.numerics.jit import borrowing_kernel, inlined, kernel
from mcrisk.schema.record import Array, Record
from mcrisk.valuation.regression.fit import solve_normal_equations

# The rows of `_fill_factors`. Shock a moves the first state variable, and b and c do not.
_U, _ONE, _Y, _YY, _X, _A, _AA, _AAA, _AAAA, _B, _AB, _AAB, _BB, _C, _AC = range(15)
_FACTORS = 15
_DEGREES = 8

# fmt: off
_MOVES = np.array([
    (_A, _ONE, 8), (_A, _Y, 5), (_A, _YY, 2), (_A, _X, 3), (_AA, _ONE, 7), (_AA, _Y, 3),
    (_AA, _X, 1), (_AAA, _ONE, 6), (_AAA, _Y, 2), (_AAAA, _ONE, 5), (_B, _ONE, 5), (_B, _Y, 3),
    (_B, _X, 1), (_AB, _ONE, 5), (_AAB, _ONE, 4), (_BB, _ONE, 3), (_C, _ONE, 4), (_C, _Y, 2),
    (_AC, _ONE, 3),
])
"""The terms of a move: two factors, times this many powers of u."""
_LEVELS = np.array([(_ONE, _ONE, 8), (_ONE, _Y, 5), (_ONE, _YY, 2), (_X, _ONE, 3), (_X, _Y, 1)])
"""Likewise, those of the value's mean, which are fitted beside them."""
# fmt: on

_CORE = 1.5
"""u is close to linear in the first variable within this many standard deviations, and bounded."""
_OUTLIERS = 0.002
"""Beyond this share of the paths on each side, the polynomials are held flat."""
_SAME_STATE = 1e-10
_FRAME_PATHS = 4096
_STRIP, _BLOCK = 256, 1024
"""Paths that are evaluated, and fitted, at a time, so that their terms stay in cache."""
_NANOSECONDS_PER_DATE = 12.0


@inlined
def _clip(x: float) -> float:
    return select(x > 1.0, 1.0, select(x < -1.0, -1.0, x))


@borrowing_kernel
def _fill_factors(
    out: Floats, first: Floats, second: Floats, shocks: Floats, frame: Floats, rotation: Floats
) -> None:
    """`[factor, path]`, from two state variables and `shocks[3, path]`. See `_frame`."""
    centre, inverse, u_centre, u_inverse, y_centre, y_slope, y_inverse = frame
    us, xs, ys = out[_U], out[_X], out[_Y]
    for path in range(len(first)):
        x = (first[path] - centre) * inverse
        xs[path], us[path] = x, _clip((x / math.sqrt(1.0 + x * x) - u_centre) * u_inverse)
    for path in range(len(first)):
        ys[path] = _clip((second[path] - y_centre - y_slope * us[path]) * y_inverse)
    for direction, row in enumerate((_A, _B, _C)):
        (p, q, r), turned = rotation[direction], out[row]
        for path in range(len(first)):
            turned[path] = p * shocks[0, path] + q * shocks[1, path] + r * shocks[2, path]
    out[_ONE].fill(1.0)
    # He(n + 1) = a·He(n) − n·He(n − 1), and polynomials of independent shocks multiply.
    for row, left, right, lower, times in (
        (_YY, _Y, _Y, _ONE, 0),
        (_AA, _A, _A, _ONE, 1),
        (_AAA, _A, _AA, _A, 2),
        (_AAAA, _A, _AAA, _AA, 3),
        (_AB, _A, _B, _ONE, 0),
        (_AAB, _AA, _B, _ONE, 0),
        (_BB, _B, _B, _ONE, 1),
        (_AC, _A, _C, _ONE, 0),
    ):
        product, a, b, c = out[row], out[left], out[right], out[lower]
        for path in range(len(first)):
            product[path] = a[path] * b[path] - times * c[path]


@borrowing_kernel
def _fill_terms(out: Floats, factors: Floats, groups: Integers, scales: Floats) -> None:
    row, us = 0, factors[_U]
    for left, right, powers in groups:
        for power in range(powers):
            term, lower, a, b = out[row], out[row - 1], factors[left], factors[right]
            if power:
                for path in range(len(term)):
                    term[path] = lower[path] * us[path]
            else:
                for path in range(len(term)):
                    term[path] = a[path] * b[path] * scales[path]
            row += 1


@kernel
def _accumulate(
    out: Floats,
    states: Floats,
    shocks: Floats,
    deflators: Floats,
    frames: Floats,
    rotations: Floats,
    coefficients: Floats,
) -> None:
    """Fill `out[date, path]` with the sum of the moves up to each date."""
    factors, moves = np.empty((_FACTORS, _STRIP)), np.empty(_STRIP)
    own_shocks, us = np.zeros((3, _STRIP)), factors[_U]
    for start in range(0, out.shape[1], _STRIP):
        end = min(start + _STRIP, out.shape[1])
        for date in range(len(out)):
            before = max(date - 1, 0)  # the first date's frame ignores the state
            for factor in range(len(shocks)):
                source, copy = shocks[factor, date, start:end], own_shocks[factor]
                for path in range(len(source)):
                    copy[path] = source[path]
            first, second = states[0, before, start:end], states[-1, before, start:end]
            _fill_factors(factors, first, second, own_shocks, frames[date], rotations[date])
            moves[:] = 0.0
            for group in range(len(_MOVES)):
                c = coefficients[date, group]
                powers = (c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7])
                a, b = factors[_MOVES[group, 0]], factors[_MOVES[group, 1]]
                for path in range(len(first) if c[0] else 0):
                    moves[path] += polynomial(us[path], powers) * (a[path] * b[path])
            row, earlier = out[date, start:end], out[before, start:end]
            discounts = deflators[before, start:end]
            for path in range(len(row)):
                row[path] = earlier[path] + discounts[path] * moves[path] if date else moves[path]


@dataclass(frozen=True)
class Move:
    """The martingale's move over one interval, in the money of the interval's start."""

    frame: Floats
    rotation: Floats
    """`[3, 3]`: from the shocks to a, b and c."""
    coefficients: Floats
    """`[group, power]`, for the groups of `_MOVES`."""

    @staticmethod
    def none() -> "Move":
        """For an interval of no length."""
        return Move(np.zeros(7), np.zeros((3, 3)), np.zeros((len(_MOVES), _DEGREES)))


def fit_move(
    state: Floats, next_state: Floats, shocks: Floats, cash: Floats, weights: Floats, paths: int
) -> tuple[Move, Floats, Floats]:
    """The move that best tracks `cash` on the first `paths` paths, whose errors count times their
    `weights`. With it, on all the paths, the expected cash and the move itself."""
    frame = _frame(state[:2, :_FRAME_PATHS])
    rotation = _rotation(shocks[:, :paths], (next_state[0] - state[0])[:paths])
    # Factors that are 0 on every path, as b is under one Brownian motion, need no coefficients.
    is_used, groups = np.ones(_FACTORS, bool), np.vstack([_LEVELS, _MOVES])
    is_used[[_Y, _YY]], is_used[_X] = frame[6] > 0, frame[3] > 0
    is_used[_B:_C], is_used[_C:] = len(shocks) > 1, len(shocks) > 2
    groups[:, 2] = (groups[:, 2] if frame[3] else 1) * is_used[groups[:, :2]].all(axis=1)
    count, levels = groups[:, 2].sum(), groups[: len(_LEVELS), 2].sum()
    factors, terms = np.empty((_FACTORS, _BLOCK)), np.empty((count + 1, _BLOCK))

    def fill(start: int, scales: Floats) -> Floats:
        """The terms on a block of paths, and last the cash."""
        block, padded = slice(start, start + _BLOCK), np.zeros((3, _BLOCK))
        padded[: len(shocks)] = shocks[:, block]
        second = state[min(len(state) - 1, 1), block]
        _fill_factors(factors, state[0, block], second, padded, frame, rotation)
        _fill_terms(terms, factors, groups, scales[block])
        terms[-1] = cash[block] * scales[block]
        return terms

    blocks = (fill(start, weights) for start in range(0, min(paths, len(cash)), _BLOCK))
    gram = np.sum([rows @ rows.T for rows in blocks], axis=0)
    slopes = solve_normal_equations(gram[:-1, :-1], gram[:-1, -1:])[:, 0]
    coefficients, parts = np.zeros((len(_MOVES), _DEGREES)), np.zeros((2, count + 1))
    coefficients[np.arange(_DEGREES) < groups[len(_LEVELS) :, 2:]] = slopes[levels:]
    parts[0, :levels], parts[1, levels:-1] = slopes[:levels], slopes[levels:]
    ones = np.ones(len(cash))
    expected, moves = np.hstack(
        [parts @ fill(start, ones) for start in range(0, len(cash), _BLOCK)]
    )
    return Move(frame, rotation, coefficients), expected, moves


def _frame(state: Floats) -> Floats:
    """The numbers that turn the state into x, u and y, which are 0 if it does not vary.

    x is the first variable standardised, and u is x/√(1 + x²). y is what the second variable has
    beyond its regression on u. Both u and y are scaled to lie between −1 and 1.
    """
    first, frame = state[0], np.zeros(7)
    if np.ptp(first) <= _SAME_STATE * abs(first[0]):
        return frame
    frame[:2] = np.median(first), 1.0 / (_CORE * first.std())
    x = (first - frame[0]) * frame[1]
    u = x / np.sqrt(1.0 + x * x)
    frame[2:4] = _to_unit_range(u, _SAME_STATE)
    if len(state) > 1 and frame[3]:
        u, second = ((u - frame[2]) * frame[3]).clip(-1.0, 1.0), state[1]
        frame[5] = (u - u.mean()) @ second / (len(u) * u.var())
        frame[4], frame[6] = _to_unit_range(second - frame[5] * u, _SAME_STATE * abs(second[0]))
    return frame


def _to_unit_range(values: Floats, rounding: float) -> tuple[float, float]:
    """The centre and the inverse scale that take all but the outliers to between −1 and 1."""
    outliers = int(_OUTLIERS * len(values))
    low, high = np.sort(values)[[outliers, -1 - outliers]]
    return 0.5 * (low + high), 2.0 / (high - low) if high - low > rounding else 0.0


def _rotation(shocks: Floats, changes: Floats) -> Floats:
    """An orthogonal matrix, padded to `[3, 3]`, whose first row best explains these changes."""
    count, rotation = len(shocks), np.zeros((3, 3))
    direction = shocks @ (changes - changes.mean())
    rotation[:count, :count] = np.linalg.qr(np.column_stack([direction, np.eye(count)]))[0].T
    return rotation


class FittedMartingale(Record):
    """The moves up to each of several dates, in a form that a plan can store."""

    frames: Array
    rotations: Array
    coefficients: Array

    @classmethod
    def of(cls, moves: Sequence[Move]) -> Self:
        """From the move that ends on each date, in order of time."""
        return cls(
            frames=np.array([move.frame for move in moves]),
            rotations=np.array([move.rotation for move in moves]),
            coefficients=np.array([move.coefficients for move in moves]),
        )

    def at(self, state: Sequence[Node], shocks: Node, deflators: Node) -> Node:
        """`[date]`: its values, discounted to today. `shocks[factor, date]` end on each date.

        It has no derivative.
        """
        # With a shock missing, the polynomials would no longer have a mean of 0.
        assert not self.rotations[:, :, len(shocks) :].any()
        zero = 0.0 * shocks[0, 0]  # gives every input a value for each path
        rows = [node if node.varies else node + zero for node in (stack(state[:2]), deflators)]
        dates = (len(self.frames),)
        return Node(_Accumulate(self), [rows[0], shocks, broadcast(rows[1], dates)], dates)


@dataclass(frozen=True, eq=False)
class _Accumulate(Operation):
    """The graph's operation behind `FittedMartingale.at`."""

    fitted: FittedMartingale
    nanoseconds = _NANOSECONDS_PER_DATE

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        (states, shocks, deflators), fitted = inputs, self.fitted
        tables = fitted.frames, fitted.rotations, fitted.coefficients
        return partial(_accumulate, out, states, shocks, deflators, *tables)
