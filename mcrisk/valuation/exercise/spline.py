"""The exercise region of an option whose value depends on several state variables."""

import math

import numpy as np

from mcrisk.numerics.arrays import Floats
from mcrisk.valuation.regression.fit import Fit, Regression, solve_normal_equations

_MIN_IN_THE_MONEY = 20
"""With fewer paths in the money, a date has no spline and no exercise."""
_NEAR_SHARE, _NEAREST_SHARE = 0.25, 0.07
"""For each refit, the share of the paths in the money that count at least half in it."""
_NARROWEST = 4.0
"""Paths within this many of the last fit's standard errors from 0 are all near the boundary. A
narrower band would add more noise than it takes out misfit."""
_GUIDE_THINNING, _FEWEST_GUIDE_PATHS = 4, 2048
"""The first two fits only place the last one's weights, so a part of the paths does for them."""


def fit_spline(state: Floats, payoff: Floats, advantage: Floats) -> tuple[Fit, Floats, Floats]:
    """One date's spline, which is positive where exercise beats waiting. With it, on each path, its
    value and what its sampling error costs. `advantage` is as in `fit_boundaries`."""
    values, losses = np.zeros((2, len(payoff)))
    chosen = np.flatnonzero(payoff > 0)
    if len(chosen) < _MIN_IN_THE_MONEY:
        return Fit.constant(len(state), -1.0), values, losses
    regression, realised = Regression(state.take(chosen, axis=1)), advantage[chosen]
    terms, count = regression.terms, len(chosen)
    # Only the sign matters, so each refit favours the paths that the last one puts near 0.
    some = slice(max(count // _GUIDE_THINNING, _FEWEST_GUIDE_PATHS))
    guide, target = np.ascontiguousarray(terms[:, some]), realised[some]
    _, fitted, _ = _weighted_fit(guide, target, np.ones(len(target)))
    coefficients, _, error = _weighted_fit(guide, target, _weights(fitted, _NEAR_SHARE, 0.0))
    narrowest = _NARROWEST * error * math.sqrt(len(target) / count)
    weights = _weights(coefficients @ terms, _NEAREST_SHARE, narrowest)
    coefficients, fitted, error = _weighted_fit(terms, realised, weights)
    values[chosen] = fitted
    if error > 0:
        # An advantage a, estimated with this error, loses |a|·Φ(−|a|/error). Over all a that
        # comes to error²/2, which is spread here on a bell of the same width.
        losses[chosen] = error / math.sqrt(8.0 * math.pi) * np.exp(-0.5 * (fitted / error) ** 2)
    return regression.fit(coefficients), values, losses


def _weights(fitted: Floats, share: float, narrowest: float) -> Floats:
    """Weights that fall to a half where this share of the fitted values is nearer to 0."""
    distances, rank = np.abs(fitted), int(share * len(fitted))
    near = max(float(np.partition(distances, rank)[rank]), narrowest)
    return 1.0 / (1.0 + (distances / near) ** 2) if near > 0 else np.ones(len(fitted))


def _weighted_fit(terms: Floats, target: Floats, weights: Floats) -> tuple[Floats, Floats, float]:
    """The coefficients, the fitted values, and their usual standard error where the weight is."""
    scaled = terms * np.sqrt(weights)  # a matrix times its own transpose takes half the time
    right = terms @ (weights * target)
    coefficients = solve_normal_equations(scaled @ scaled.T, right[:, None])[:, 0]
    fitted = coefficients @ terms
    error = float(np.linalg.norm(weights * (target - fitted)) / weights.sum())
    return coefficients, fitted, error * math.sqrt(len(terms))
