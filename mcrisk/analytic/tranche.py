"""A base tranche of equal names under the one-factor Gaussian copula, by quadrature.

Each of N names has defaulted with probability p = Φ(c). Given the factor Z, the number of defaults
X is binomial, with probability Φ(Y), where Y = (c + √ρ·Z)/√(1 − ρ). A base tranche is wiped out
by k defaults, so it loses min(X, k). Let H(y) be the mean of that given Y = y. Then

    E[min(X, k)] = E[H(Y)] = ∫ H′(y) · Φ((c − √(1 − ρ)·y)/√ρ) dy

by parts. As ρ grows, the first form becomes a step in Z, and the second gets smoother. So low
correlations take the first, by Gauss–Hermite, and all others the second, by the trapezoidal rule,
which converges exponentially for such an integrand. Either is within about 1e-10 of the tranche.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mcrisk.analytic.cds import CdsGrid
from mcrisk.graph import Node, concatenate, exp, total
from mcrisk.graph.node import Action, Operation
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.vector import vector_normal_cdf

_SMALLEST_PROBABILITY = 1e-15
"""Probabilities are kept this far from 0 and 1, where Φ⁻¹ is infinite."""
_SMALLEST_CORRELATION = 1e-12
"""The derivative by ρ divides by √ρ."""
_LOWEST_Y, _HIGHEST_Y = -11.0, 8.5
"""Beyond them H′ adds nothing, even beside the smallest probability."""
_NEGLIGIBLE_WEIGHT = 1e-30
_STEP_IN_WIDTHS = 0.7
"""The trapezoidal rule's longest step, as a share of the width of the integrand's sharpest bend."""
_NARROW_Y = 0.5
"""Gauss–Hermite is used if Y's deviation is under this share of the width of H's bend."""
_HERMITE_POINTS = 16
_CAP_STEP = 1e-4
"""The loss is linear in k between whole numbers, so a difference gives its slope exactly. At a
whole number it gives the mean of the two slopes."""


def base_tranche_losses(
    probabilities: Node, correlations: Node, caps: Node, counts: Integers
) -> Node:
    """`[time, tranche]`: the expected share that is lost, given a name's probability of default.

    The other arguments are by tranche. `caps` is k, which need not be whole. A correlation outside
    0 to 1 gives NaN.
    """
    inputs = probabilities, correlations, caps
    return Node(_CappedDefaults(counts), inputs, probabilities.shape) / caps


def with_midpoints(rows: Node) -> Node:
    """Values at a grid's times, and then the mean of each two neighbours."""
    return concatenate([rows, 0.5 * (rows[1:] + rows[:-1])])


def tranche_legs(grid: CdsGrid, losses: Node, interest: Node) -> tuple[Node, Node]:
    """The protection leg and the annuity, with what has accrued at each loss.

    `losses` are at the grid's times and then at its midpoints, and `interest` is −ln of the
    discount factor at its times. An interval's ∫ g dL is Simpson's rule on g·L′, where L is the
    parabola through its three losses.
    """

    def by_interval(rows: Node) -> tuple[Node, Node, Node]:
        count = len(grid.times)
        return rows[: count - 1], rows[count:], rows[1:count]

    start, middle, end = by_interval(losses)
    discounts = by_interval(exp(-with_midpoints(interest)))
    early = discounts[0] * (4.0 * middle - 3.0 * start - end)
    midway = discounts[1] * 4.0 * (end - start)
    late = discounts[2] * (start - 4.0 * middle + 3.0 * end)
    paid = (early + midway + late) / 6.0
    accrual = paid * grid.accrued + (0.5 * midway + late) * (grid.lengths / 6.0)
    return total(paid), total(accrual + discounts[2] * (1.0 - end) * grid.coupons)


@dataclass(frozen=True, eq=False)
class _CappedDefaults(Operation):
    """E[min(X, k)] `[time, tranche]`, from p, ρ and k; or its three derivatives, stacked."""

    counts: Integers
    differentiates: bool = False
    nanoseconds = 2_000.0

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        def run() -> None:
            p, correlations, caps = (
                np.broadcast_to(array, (*array.shape[:-1], out.shape[-1])) for array in inputs
            )
            for tranche, path in np.ndindex(caps.shape):
                correlation, cap = correlations.item(tranche, path), caps.item(tranche, path)
                if not (0.0 <= correlation < 1.0 and cap > 0.0):
                    out[..., tranche, path] = np.nan
                    continue
                pool = _Pool(int(self.counts[tranche]), p[:, tranche, path], correlation)
                out[..., tranche, path] = (pool.slopes if self.differentiates else pool.mean)(cap)

        return run

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        slopes = Node(_CappedDefaults(self.counts, True), node.inputs, (3, *node.shape))
        return [adjoint * slopes[place] for place in range(3)]


class _Pool:
    """The names of one index at one correlation, at several times."""

    def __init__(self, count: int, probabilities: Floats, correlation: float) -> None:
        from scipy.special import ndtri

        self._count, self._correlation = count, max(correlation, _SMALLEST_CORRELATION)
        self._loading, self._rest = math.sqrt(self._correlation), math.sqrt(1 - self._correlation)
        self._thresholds = ndtri(
            probabilities.clip(_SMALLEST_PROBABILITY, 1 - _SMALLEST_PROBABILITY)
        )
        # H bends as sharply as the k-th lowest of N normals is spread, and the median is tightest.
        bend, deviation = math.sqrt(0.5 * math.pi / (count + 1)), self._loading / self._rest
        self._is_narrow = deviation < _NARROW_Y * bend
        if self._is_narrow:
            self._z, self._weights = _gauss_hermite()
            self._y = (self._thresholds[:, None] + self._loading * self._z) / self._rest
        else:
            # A power of √2, so that nearby correlations share their weights.
            longest = _STEP_IN_WIDTHS * bend * deviation / math.hypot(bend, deviation)
            self._step = 2.0 ** (0.5 * math.floor(2.0 * math.log2(longest)))

    def _trapezoid(self, cap: float) -> tuple[Floats, Floats, Floats]:
        """The points y, their weights with H′, and Φ's argument `[time, point]`."""
        y, weights = _trapezoid_weights(self._count, cap, self._step)
        return y, weights, (self._thresholds[:, None] - self._rest * y) / self._loading

    def mean(self, cap: float) -> Floats:
        """`[time]`: E[min(X, k)]."""
        if self._is_narrow:
            return _conditional_mean(self._count, cap, self._y) @ self._weights
        _, weights, z = self._trapezoid(cap)
        return _normal_cdf(z) @ weights

    def slopes(self, cap: float) -> Floats:
        """`[3, time]`: its derivatives by p, ρ and k."""
        both = 2.0 * self._loading * self._rest
        if self._is_narrow:
            terms = _conditional_slope(self._count, cap, self._y) * self._weights
            by_threshold = terms.sum(axis=1) / self._rest
            by_correlation = terms * (self._z / both + self._y / (2.0 * self._rest**2))
        else:
            y, weights, z = self._trapezoid(cap)
            terms = _normal_density(z) * weights
            by_threshold = terms.sum(axis=1) / self._loading
            by_correlation = terms * (y / both - z / (2.0 * self._correlation))
        step = _CAP_STEP * min(cap, 1.0)
        by_cap = (self.mean(cap + step) - self.mean(cap - step)) / (2.0 * step)
        by_probability = by_threshold / _normal_density(self._thresholds)
        return np.array([by_probability, by_correlation.sum(axis=1), by_cap])


def _normal_cdf(x: Floats) -> Floats:
    out = np.empty_like(x)
    vector_normal_cdf(x.reshape(-1), out.reshape(-1))
    return out


def _normal_density(x: Floats) -> Floats:
    return np.exp(-0.5 * x * x) / math.sqrt(2.0 * math.pi)


@lru_cache(maxsize=1)
def _gauss_hermite() -> tuple[Floats, Floats]:
    points, weights = np.polynomial.hermite_e.hermegauss(_HERMITE_POINTS)
    return points, weights / weights.sum()


@lru_cache(maxsize=256)  # scenarios seldom move the recovery, and so share their caps
def _trapezoid_weights(count: int, cap: float, step: float) -> tuple[Floats, Floats]:
    y = np.arange(_LOWEST_Y, _HIGHEST_Y, step)
    weights = step * _conditional_slope(count, cap, y)
    return y[weights > _NEGLIGIBLE_WEIGHT], weights[weights > _NEGLIGIBLE_WEIGHT]


def _at_most(defaults: int, count: int, p: Floats) -> Floats:
    """The binomial distribution function."""
    from scipy.special import bdtr

    if 0 <= defaults < count:
        return np.asarray(bdtr(defaults, count, p))
    return np.full_like(p, defaults >= 0)


def _conditional_mean(count: int, cap: float, y: Floats) -> Floats:
    """H(y) = E[X; X ≤ k] + k·P(X > k). The first term is N·p·P(X′ ≤ k − 1), of N − 1 names."""
    p, whole = _normal_cdf(y), int(cap)
    return count * p * _at_most(whole - 1, count - 1, p) + cap * (1.0 - _at_most(whole, count, p))


def _conditional_slope(count: int, cap: float, y: Floats) -> Floats:
    """H′(y). One name's default adds to the loss as far as the others' have left room."""
    p, whole = _normal_cdf(y), int(cap)
    below, up_to = _at_most(whole - 1, count - 1, p), _at_most(whole, count - 1, p)
    return count * (below + (cap - whole) * (up_to - below)) * _normal_density(y)
