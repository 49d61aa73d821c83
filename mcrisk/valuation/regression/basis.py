"""The basis functions of a path's state, on which a value is regressed.

The first two state variables each get a quadratic spline, and a few products of those splines; all
get low powers. Each basis function, or term, is a product of up to three factors. A factor is 1, a
variable, or a hinge (x − knot)⁺.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import inlined, kernel
from mcrisk.schema import limits

FRAME_COLUMNS = 4
"""See `Basis.frame`."""
MAX_VARIABLES = limits.REGRESSORS
_KNOT_QUANTILES = (0.5, 0.2, 0.8, 0.05, 0.95, 0.35, 0.65)
"""Of the first variable's spline, the most useful first: a small sample drops the last terms."""
_SECOND_VARIABLE_KNOTS = 5
"""The value bends less in the second variable, which takes only the first of those knots."""
_FINE_KNOT_QUANTILES = (*np.arange(1, 20) / 20, 0.015, 0.985)
_QUANTILE_SAMPLE = 2048
"""A knot need not be exact, so only this many paths are sorted to place it."""
_SAME_STATE = 1e-10
"""A variable whose range is under this share of its size is constant, but for rounding."""
_SCALED_RANGE = 4.0
"""The width to which a variable's range is scaled, so that its powers are all of order 1."""
_STRIP = 512
"""Paths that a kernel takes at a time, so that their factors stay in cache."""


@dataclass(frozen=True, eq=False)
class Basis:
    """The shape of a set of basis functions. A `frame` places it on a sample."""

    variables: Integers
    """For each factor after the constant, its state variable."""
    quantiles: Floats
    """For each of those factors, its knot's quantile; NaN for the variable itself."""
    terms: Integers
    """`[term, 3]`: the numbers of each term's factors, 0 being 1. Useful terms come first."""

    def frame(self, state: Floats) -> Floats:
        """`[factor, 4]`: each factor's centre, inverse scale, and lower and upper bound.

        A factor is (clip(x, lower, upper) − centre)·inverse scale. So it does not depend on the
        variable's unit, and is flat outside the range of the sample `state[variable, path]`.
        """
        ordered = np.sort(state[:, :_QUANTILE_SAMPLE], axis=1)[self.variables]
        low, high = state.min(axis=1)[self.variables], state.max(axis=1)[self.variables]
        is_hinge = ~np.isnan(self.quantiles)
        places = (np.where(is_hinge, self.quantiles, 0.5) * (ordered.shape[1] - 1)).astype(int)
        centres, spreads = ordered[np.arange(len(places)), places], high - low
        varies = spreads > _SAME_STATE * np.maximum(np.abs(low), np.abs(high))
        inverse = np.where(varies, _SCALED_RANGE / np.where(varies, spreads, 1.0), 0.0)
        return np.column_stack([centres, inverse, np.where(is_hinge, centres, low), high])

    def matrix(self, frame: Floats, state: Floats, count: int) -> Floats:
        """`[term, path]`: the values of the first `count` terms on these states."""
        out = np.empty((count, state.shape[1]))
        _fill_terms(out, np.ascontiguousarray(state), self.variables, frame, self.terms)
        return out


@cache
def basis_for(variables: int, fine: bool = False) -> Basis:
    """The basis for this many state variables.

    `fine` adds a linear spline with many knots in the first variable, for a value that has a kink.
    """
    factors = [(variable, np.nan) for variable in range(variables)]
    linear_factors = range(1, variables + 1)
    hinges = []
    for variable in range(min(variables, 2)):
        quantiles = _KNOT_QUANTILES[: _SECOND_VARIABLE_KNOTS if variable else None]
        hinges.append([len(factors) + 1 + i for i in range(len(quantiles))])
        factors += [(variable, quantile) for quantile in quantiles]
    terms: list[tuple[int, ...]] = [(), *((factor,) for factor in linear_factors)]
    terms += combinations_with_replacement(linear_factors, 2)
    terms += [(factor, factor) for group in hinges for factor in group]
    if variables > 1:
        terms += [
            t for t in combinations_with_replacement(linear_factors[:3], 3) if len(set(t)) > 1
        ]
        terms += [(a, a, other) for a in hinges[0][:3] for other in linear_factors[1:3]]
        terms += [(b, b, 1) for b in hinges[1][:3]]
    if fine:
        terms += [(len(factors) + 1 + i,) for i in range(len(_FINE_KNOT_QUANTILES))]
        factors += [(0, quantile) for quantile in _FINE_KNOT_QUANTILES]
    padded = [(*term, 0, 0, 0)[:3] for term in terms]
    return Basis(
        np.array([v for v, _ in factors]), np.array([q for _, q in factors]), np.array(padded)
    )


@inlined
def _factor(x: float, centre: float, inverse: float, low: float, high: float) -> float:
    x = high if x > high else x
    return ((x if x > low else low) - centre) * inverse


@kernel
def _fill_terms(
    out: Floats, state: Floats, variables: Integers, frame: Floats, terms: Integers
) -> None:
    """Fill `out[term, path]` with the basis functions of `state[variable, path]`."""
    factors = np.ones((len(variables) + 1, _STRIP))
    for start in range(0, state.shape[1], _STRIP):
        for factor in range(len(variables)):
            centre, inverse, low, high = frame[factor]
            values = state[variables[factor], start : start + _STRIP]
            for path in range(len(values)):
                factors[factor + 1, path] = _factor(values[path], centre, inverse, low, high)
        for term in range(len(out)):
            a, b, c = factors[terms[term, 0]], factors[terms[term, 1]], factors[terms[term, 2]]
            row = out[term, start : start + _STRIP]
            for path in range(len(row)):
                row[path] = a[path] * b[path] * c[path]


@kernel
def evaluate(
    out: Floats,
    states: Floats,
    variables: Integers,
    frames: Floats,
    terms: Integers,
    coefficients: Floats,
) -> None:
    """Fill `out[date, path]` with each date's fitted function of `states[date, variable, path]`.

    A factor and its square are added in one pass. Only products of several need the factors kept.
    """
    factors, powers = np.ones((len(variables) + 1, _STRIP)), np.empty((len(variables) + 1, 2))
    is_product = np.empty(len(terms), np.bool_)
    for date in range(len(out)):
        powers[:] = 0.0
        for term in range(len(terms)):
            first, second, third = terms[term]
            is_power = third == 0 and (second == 0 or second == first)
            powers[first, int(second != 0)] += coefficients[date, term] if is_power else 0.0
            is_product[term] = not is_power and coefficients[date, term] != 0.0
        has_products = is_product.any()
        for start in range(0, out.shape[1], _STRIP):
            row = out[date, start : start + _STRIP]
            for path in range(len(row)):
                row[path] = powers[0, 0]
            for factor in range(len(variables)):
                centre, inverse, low, high = frames[date, factor]
                linear, square = powers[factor + 1]
                values = states[date, variables[factor], start : start + _STRIP]
                for path in range(len(row)):
                    x = _factor(values[path], centre, inverse, low, high)
                    row[path] += x * (linear + square * x)
                    if has_products:
                        factors[factor + 1, path] = x
            for term in range(len(terms)):
                if is_product[term]:
                    a, b, c = (
                        factors[terms[term, 0]],
                        factors[terms[term, 1]],
                        factors[terms[term, 2]],
                    )
                    weight = coefficients[date, term]
                    for path in range(len(row)):
                        row[path] += (weight * a[path]) * (b[path] * c[path])
