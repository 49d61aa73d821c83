"""The exercise region of an option whose value depends on several state variables."""

import math

import numpy as np

from mcrisk.numerics.arrays import Floats
from mcrisk.valuation.regression.fit import Fit, Regression, solve_normal_equations

_MIN_IN_THE_MONEY = 20
"""With fewer paths in the money, a date has no spline and no exercise."""
_NEAR_SHARES = (0.25, 0.07)
"""For each refit, the share of the paths in the money that count at least half in it."""
_NARROWEST = 4.0
"""Paths within this many of the last fit's standard errors from 0 are all near the boundary. A
narrower band would add more noise than it takes out misfit."""


def fit_spline(state: Floats, payoff: Floats, advantage: Floats) -> tuple[Fit, Floats, Floats]:
    """One date's spline, which is positive where exercise beats waiting. With it, on each path, its
    value and what its sampling error costs. `advantage` is as in `fit_boundaries`."""
    values, losses = np.zeros((2, len(payoff)))
    chosen = np.flatnonzero(payoff > 0)
    if len(chosen) < _MIN_IN_THE_MONEY:
        return Fit.constant(len(state), -1.0), values, losses
    regression, realised = Regression(state.take(chosen, axis=1)), advantage[chosen]
    terms = regression.terms
    coefficients, fitted, error = _weighted_fit(terms, realised, np.ones(len(chosen)))
    # Only the sign matters, so each refit favours the paths that the last one puts near 0.
    for share in _NEAR_SHARES:
        distances, rank = np.abs(fitted), int(share * len(chosen))
        near = float(np.partition(distances, rank)[rank])
        is_last = share != _NEAR_SHARES[0] and near < _NARROWEST * error
        if near > 0:
            weights = 1.0 / (1.0 + (distances / (_NARROWEST * error if is_last else near)) ** 2)
            coefficients, fitted, error = _weighted_fit(terms, realised, weights)
    values[chosen] = fitted
    if error > 0:
        # An advantage a, estimated with this error, loses |a|·Φ(−|a|/error). Over all a that
        # comes to error²/2, which is spread here on a bell of the same width.
        losses[chosen] = error / math.sqrt(8.0 * math.pi) * np.exp(-0.5 * (fitted / error) ** 2)
    return regression.fit(coefficients), values, losses


def _weighted_fit(terms: Floats, target: Floats, weights: Floats) -> tuple[Floats, Floats, float]:
    """The coefficients, the fitted values, and their usual standard error where the weight is."""
    weighted = terms * weights
    coefficients = solve_normal_equations(weighted @ terms.T, (weighted @ target)[:, None])[:, 0]
    fitted = coefficients @ terms
    error = float(np.linalg.norm(weights * (target - fitted)) / weights.sum())
    return coefficients, fitted, error * math.sqrt(len(terms))
