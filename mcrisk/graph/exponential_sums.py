"""Sums of exponentials of one variable, such as a coupon bond's price given the short rate.

One kernel forms and adds the terms, so that a path holds a number for each sum and not each term.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcrisk.graph.node import Action, Node, Operation, Varies
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.elementary import EXP_NEAR_ZERO, exp, exp_near_zero
from mcrisk.numerics.jit import kernel, summing_kernel


@kernel
def _add_terms(out: Floats, x: Floats, weights: Floats, rates: Floats, rows: Integers) -> None:
    out[:] = 0.0
    for term in range(len(rows)):
        weight, rate, row, sums = weights[term, 0], rates[term, 0], x[rows[term]], out[rows[term]]
        is_far = False
        for path in range(len(sums)):
            is_far |= abs(rate * row[path]) > EXP_NEAR_ZERO
        if is_far:
            for path in range(len(sums)):
                sums[path] += weight * exp(rate * row[path])
        else:  # the same bits, sooner
            for path in range(len(sums)):
                sums[path] += weight * exp_near_zero(rate * row[path])


@summing_kernel
def _sum_over_paths(out: Floats, adjoint: Floats, x: Floats, rates: Floats, rows: Integers) -> None:
    for term in range(len(rows)):
        rate, row, seeds = rates[term, 0], x[rows[term]], adjoint[rows[term]]
        plain = times_x = 0.0
        for path in range(len(row)):
            product = seeds[path] * exp(rate * row[path])
            plain += product
            times_x += product * row[path]
        out[0, term, 0], out[1, term, 0] = plain, times_x


@dataclass(frozen=True, eq=False)
class _ExponentialSums(Operation):
    rows: Integers

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(_add_terms, out, inputs[0], inputs[1], inputs[2], self.rows)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        x, weights, rates = node.inputs
        sums = Node(_TermsAdjoint(self.rows), [adjoint, x, rates], (2, len(rates)), Varies.BY_TILE)
        slopes = Node(self, [x, weights * rates, rates], x.shape)
        return [adjoint * slopes, sums[0], sums[1] * weights]

    def cost(self, node: Node) -> float:
        return 1.2 * len(self.rows)


class _TermsAdjoint(_ExponentialSums):
    """`[2, term]`: Σ adjoint·exp(rate·x) over a tile's paths, and the same times x."""

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(_sum_over_paths, out, inputs[0], inputs[1], inputs[2], self.rows)


def exponential_sums(x: Node, rows: Integers, weights: Node, rates: Node) -> Node:
    """`[row]`: Σ weight·exp(rate·`x[row]`) over the terms of each row. `rows` says which each term
    is in. The weights and the rates do not vary by path."""
    return Node(
        _ExponentialSums(np.ascontiguousarray(rows, np.int64)), [x, weights, rates], x.shape
    )
