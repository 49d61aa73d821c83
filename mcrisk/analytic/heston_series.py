"""A European option's value along Heston's paths, as a short Fourier series.

For any complex z, E[X(T)^z | t] = exp(z·ln X(t) + A + B·v(t)) is a martingale. So a sum of such
terms is one too, wherever it is cut off: its error as a price costs a control variate a little of
its effect, and adds no bias.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcrisk.analytic.heston import affine_exponents, tail_reach
from mcrisk.graph import Node, Value, as_node, broadcast, log, maximum, reshape, smooth_function
from mcrisk.graph.multi_output import MultiOutputOperation
from mcrisk.graph.node import Action, Operation, Varies
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.elementary import exp
from mcrisk.numerics.intrinsics import polynomial
from mcrisk.numerics.jit import inlined, summing_kernel

_TERMS = 64
"""The series then misses the payoff only near the strike, by about 1% of the option's value."""
_LOG_PRECISION = 12.0
"""The series is periodic in the log price. Paths reach its next period with a chance of about
exp(−this)."""
_NANOSECONDS_PER_TERM = 1.5
_TINY = 1e-150
_COSINE = tuple((-1) ** n * (2.0 * math.pi) ** (2 * n) / math.factorial(2 * n) for n in range(12))
"""Taylor's series of cos 2πx in x², good to 2e-12 for |x| ≤ ½."""


class OptionSeries:
    """Lewis's (2001) integral for a call or a put, by the midpoint rule, on each of some dates."""

    def __init__(self, strike: float, forward: Node, years_left: Floats, parameters: Node) -> None:
        """`forward` is today's, and `parameters` are v0, kappa, theta, xi and rho."""
        self._strike = strike
        reach = tail_reach(float(years_left.max()), parameters.value, _LOG_PRECISION)
        period = reach + abs(math.log(float(forward.value) / strike))
        self._turns = (np.arange(_TERMS) + 0.5) / period
        self._aliased = 1.0 / (1.0 + math.exp(min(0.5 * period, 700.0)))
        frequencies = 2.0 * math.pi * self._turns
        log_weights = np.log(2.0 * strike / period / (frequencies**2 + 0.25))

        def exponents(numbers: Floats) -> Floats:
            a, b = affine_exponents(0.5 + 1j * frequencies, years_left, numbers)
            in_turns = [a.imag / (2.0 * math.pi), b.imag / (2.0 * math.pi)]
            return np.stack([a.real + log_weights, b.real, *in_turns], axis=1)

        self._table = smooth_function(exponents, parameters)

    def value(self, sign: float, dates: Value, forwards: Node, variances: Node) -> Node:
        """The undiscounted value of a call (sign 1) or a put on the dates with these numbers."""
        log_moneyness = log(maximum(forwards * (1.0 / self._strike), _TINY))
        rows = [
            reshape(broadcast(node, forwards.shape), forwards.size)
            for node in (log_moneyness, variances, as_node(dates))
        ]
        series = Node(_Series(self._turns), [self._table, *rows], (forwards.size,))
        # That sum is E min(X, K), less a known share of F + K from the neighbouring periods.
        lesser = reshape(series, *forwards.shape) + self._aliased * (forwards + self._strike)
        return (forwards if sign > 0 else self._strike) - lesser


@inlined
def _cosine(turns: float) -> float:
    rest = turns - np.rint(turns)
    return float(polynomial(rest * rest, _COSINE))


@summing_kernel
def _sum_series(
    out: Floats, table: Floats, logs: Floats, variances: Floats, dates: Floats, turns: Floats
) -> None:
    """Σ exp(a + b·v + x/2)·cos 2π(c + d·v + turns·x), for `table[date]` = a, b, c and d."""
    for row in range(len(out)):
        for path in range(out.shape[1]):
            terms = table[int(dates[row, min(path, dates.shape[1] - 1)])]
            x, v, total = logs[row, path], variances[row, path], 0.0
            for j in range(len(turns)):
                size = exp(terms[0, j] + terms[1, j] * v + 0.5 * x)
                total += size * _cosine(terms[2, j] + terms[3, j] * v + turns[j] * x)
            out[row, path] = total


@summing_kernel
def _pull_series(
    by_table: Floats,
    by_logs: Floats,
    by_variances: Floats,
    adjoint: Floats,
    table: Floats,
    logs: Floats,
    variances: Floats,
    dates: Floats,
    turns: Floats,
) -> None:
    by_table[:] = 0.0
    for row in range(len(logs)):
        for path in range(logs.shape[1]):
            date = int(dates[row, min(path, dates.shape[1] - 1)])
            terms, by_terms, seed = table[date], by_table[date], adjoint[row, path]
            x, v, by_x, by_v = logs[row, path], variances[row, path], 0.0, 0.0
            for j in range(len(turns)):
                size = seed * exp(terms[0, j] + terms[1, j] * v + 0.5 * x)
                phase = terms[2, j] + terms[3, j] * v + turns[j] * x
                by_size, by_phase = size * _cosine(phase), math.tau * size * _cosine(phase + 0.25)
                by_terms[0, j] += by_size
                by_terms[1, j] += by_size * v
                by_terms[2, j] += by_phase
                by_terms[3, j] += by_phase * v
                by_x += 0.5 * by_size + turns[j] * by_phase
                by_v += terms[1, j] * by_size + terms[3, j] * by_phase
            by_logs[row, path], by_variances[row, path] = by_x, by_v


@dataclass(frozen=True, eq=False)
class _Series(Operation):
    """Its inputs are the table, then the log moneyness, the variance and the date of each row."""

    turns: Floats

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        table, logs, variances, dates = inputs
        return partial(_sum_series, out, table[..., 0], logs, variances, dates, self.turns)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node | None]:
        return [*_SeriesAdjoint(self.turns, node).results(adjoint, *node.inputs), None]

    def cost(self, node: Node) -> float:
        return _NANOSECONDS_PER_TERM * len(self.turns) * node.size


class _SeriesAdjoint(MultiOutputOperation):
    def __init__(self, turns: Floats, node: Node) -> None:
        of_rows = (node.shape, max(node.varies, Varies.BY_TILE))
        super().__init__([(node.inputs[0].shape, Varies.BY_TILE), of_rows, of_rows])
        self._turns = turns

    def bind(self, out: list[Floats], *inputs: Floats) -> Action:
        adjoint, table, *rows = inputs
        arrays = (out[0][..., 0], *out[1:], adjoint, table[..., 0], *rows, self._turns)
        return partial(_pull_series, *arrays)

    def cost(self, node: Node) -> float:
        return 2.0 * _NANOSECONDS_PER_TERM * len(self._turns) * node.inputs[0].size
