"""Backward induction on a one-asset lattice with early exercise, as an operation of the graph.

The price is its forward times a martingale X, with dX = σ(t, X)·X dW. Values are discounted to
today, so a step back is one implicit Euler step of ∂V/∂t + ½σ²X²·∂²V/∂X² = 0, and then the better
of waiting and exercising. The step's weights are positive whatever the volatility is, and it is
exact for a payoff that is linear in the price.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mcrisk.graph import Node, concatenate, reshape
from mcrisk.graph.node import Action, Operation, Varies
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.intrinsics import select
from mcrisk.numerics.jit import inlined, kernel

_NANOSECONDS_PER_POINT = 4.0
"""The cost model's time for one option at one level and step."""


@inlined
def _factorise(variances: Floats, weights: Floats, factors: Floats) -> None:
    """Thomas's elimination for one step. `factors[level]` is left with the weight of the level
    below, the inverse pivot, and the weight of the level above over the pivot."""
    carried = 0.0
    for j in range(len(weights)):
        variance = variances[min(j, len(variances) - 1)]
        down, up = variance * weights[j, 0], variance * weights[j, 1]
        inverse = 1.0 / (1.0 + down + up - down * carried)
        carried = up * inverse
        factors[j, 0], factors[j, 1], factors[j, 2] = down, inverse, carried


@kernel
def _step_back(
    values: Floats,
    waiting: Floats,
    variances: Floats,
    shares: Floats,
    discounts: Floats,
    signs: Floats,
    strikes: Floats,
    levels: Floats,
    weights: Floats,
    factors: Floats,
) -> None:
    """Take `values[level, option]` from the end to today. If `waiting[step, level]` has rows, it is
    left with the first option's values before exercise."""
    count, options = values.shape
    for step in range(len(shares) - 1, -1, -1):
        _factorise(variances[step], weights, factors)
        for j in range(1, count):
            for k in range(options):
                values[j, k] = (values[j, k] + factors[j, 0] * values[j - 1, k]) * factors[j, 1]
        for j in range(count - 2, -1, -1):
            for k in range(options):
                values[j, k] += factors[j, 2] * values[j + 1, k]
        for j in range(count):
            if len(waiting):
                waiting[step, j] = values[j, 0]
            for k in range(options):
                payoff = signs[k] * (shares[step] * levels[j] - discounts[step] * strikes[k])
                values[j, k] = select(payoff > values[j, k], payoff, values[j, k])


@kernel
def _step_forward(
    prices: Floats,
    reached: Floats,
    is_exercised: Floats,
    variances: Floats,
    weights: Floats,
    factors: Floats,
) -> None:
    """The adjoint: take one option's state `prices[level]` from today to the end, dropping those
    at which it is exercised. `reached[step, level]` is left with the prices after each step."""
    count = len(prices)
    for step in range(len(reached)):
        _factorise(variances[step], weights, factors)
        for j in range(count):
            prices[j] *= 1.0 - is_exercised[step, j]
        for j in range(1, count):
            prices[j] += factors[j - 1, 2] * prices[j - 1]
        for j in range(count - 2, -1, -1):
            prices[j] = (prices[j] + factors[j + 1, 0] * prices[j + 1]) * factors[j, 1]
        for j in range(count):
            reached[step, j] = prices[j]


@dataclass(frozen=True, eq=False)
class _Lattice:
    """The kernels' fixed arguments. The rest come as one row of numbers, end to end."""

    levels: Floats
    signs: Floats
    strikes: Floats
    steps: int

    @cached_property
    def weights(self) -> Floats:
        """`[level, 2]`: of the neighbours below and above in ½X²·∂²V/∂X²; 0 at the two ends."""
        gaps, weights = np.diff(self.levels), np.zeros((len(self.levels), 2))
        scales = self.levels[1:-1] ** 2 / (gaps[:-1] + gaps[1:])
        weights[1:-1] = np.column_stack([scales / gaps[:-1], scales / gaps[1:]])
        return weights

    def split(self, numbers: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Views of the variances, the shares, the discount factors and the last values."""
        steps, last = self.steps, len(numbers) - len(self.levels) * len(self.signs)
        variances, (shares, discounts) = (
            numbers[: last - 2 * steps],
            numbers[last - 2 * steps : last].reshape(2, steps),
        )
        return (
            variances.reshape(steps, -1),
            shares,
            discounts,
            numbers[last:].reshape(len(self.levels), -1),
        )

    def values(self, out: Floats, numbers: Floats) -> None:
        factors, unkept = np.empty((len(self.levels), 3)), np.empty((0, 0))
        fixed = self.signs, self.strikes, self.levels, self.weights, factors
        for path in range(out.shape[1]):
            variances, shares, discounts, values = self.split(numbers[:, path].copy())
            _step_back(values, unkept, variances, shares, discounts, *fixed)
            out[:, path] = values[len(values) // 2]

    def adjoint(self, out: Floats, seeds: Floats, numbers: Floats) -> None:
        levels, weights, total = self.levels, self.weights, np.zeros(len(numbers))
        variances, shares, discounts, last = self.split(numbers[:, 0].copy())
        by_variance, by_share, by_discount, by_last = self.split(total)
        factors, (waiting, reached) = (
            np.empty((len(levels), 3)),
            np.empty((2, self.steps, len(levels))),
        )
        for k in np.flatnonzero(seeds[:, 0]):
            sign, strike = self.signs[k : k + 1], self.strikes[k : k + 1]
            fixed = sign, strike, levels, weights, factors
            _step_back(last[:, k : k + 1].copy(), waiting, variances, shares, discounts, *fixed)
            payoffs = sign * (shares[:, None] * levels - discounts[:, None] * strike)
            is_exercised = (payoffs > waiting).astype(np.float64)
            today = seeds[k, 0] * np.eye(1, len(levels), len(levels) // 2)
            _step_forward(today[0].copy(), reached, is_exercised, variances, weights, factors)
            stopped = sign * is_exercised * np.vstack([today, reached[:-1]])
            by_share += stopped @ levels
            by_discount -= stopped.sum(axis=1) * strike
            by_last[:, k] = reached[-1]
            moves = np.diff(waiting)
            found = reached[:, 1:-1] * (
                weights[1:-1, 1] * moves[:, 1:] - weights[1:-1, 0] * moves[:, :-1]
            )
            if variances.shape[1] == 1:
                by_variance[:, 0] += found.sum(axis=1)
            else:
                by_variance[:, 1:-1] += found
        out[:, 0] = total


@dataclass(frozen=True, eq=False)
class _Induction(Operation):
    lattice: _Lattice
    is_adjoint: bool = False

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(
            self.lattice.adjoint if self.is_adjoint else self.lattice.values, out, *inputs
        )

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        assert Varies.BY_PATH not in (node.varies, adjoint.varies), "scenarios take no adjoint"
        return [Node(_Induction(self.lattice, True), [adjoint, *node.inputs], node.inputs[0].shape)]

    def cost(self, node: Node) -> float:
        lattice = self.lattice
        points = lattice.steps * len(lattice.levels) * (len(lattice.signs) + 1)
        return _NANOSECONDS_PER_POINT * points


def backward_induction(
    levels: Floats,
    variances: Node,
    shares: Node,
    discounts: Node,
    last_values: Node,
    signs: Floats,
    strikes: Floats,
) -> Node:
    """`[option]`: today's values at the middle one of the `levels` of X, which rise.

    `variances[step, level]` are σ²Δt, and may have one column for all levels. At the start of each
    step an option may be exercised for sign·(share·X − discount·strike), where `shares[step]` is
    the discounted forward; one with a sign of 0 never is. `last_values[level, option]` are the
    discounted payoffs at the end.
    """
    parts = [reshape(part, part.size) for part in (variances, shares, discounts, last_values)]
    operation = _Induction(_Lattice(levels, signs, strikes, len(shares)))
    return Node(operation, [concatenate(parts)], signs.shape)
