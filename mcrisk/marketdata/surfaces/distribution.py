"""The distribution of a price that its smile implies (Breeden and Litzenberger, 1978)."""

import numpy as np

from mcrisk.analytic.black import digital_with_skew
from mcrisk.graph import Node, constant, exp, log, normal_density
from mcrisk.marketdata.surfaces.surface import Surface
from mcrisk.numerics.arrays import Floats

SCORES = np.linspace(-8.0, 8.0, 801)
"""The normal scores at which a quantile function is tabulated. Lines between them are within about
1e-5 of a price."""
_RESOLVED_SCORE = 5.0
"""Beyond it, a tail of 3e-7, the smile's prices are too small to give a probability. The log price
goes on in a straight line there."""
_SEARCHED = np.sinh(np.linspace(-5.0, 5.0, 401))
"""Log-moneyness, in deviations at the money, among which the quantiles are first sought."""
_REFINEMENTS = 3
"""Secant steps from there, each of which gains two digits or more."""
_SLOPE_STEP = 1e-4
"""In deviations at the money."""
_TINY = 1e-300


def log_quantiles(surface: Surface, expiry: float) -> Node:
    """ln(price/forward) at each of the `SCORES`, with the derivatives that the surface has.

    It is shifted, by the table's own small error, so that the mean price is the forward.
    """
    from scipy.special import ndtri  # slow to import

    def scores_at(k: Floats) -> Floats:
        sides = np.where(k < 0, -1.0, 1.0)
        return -sides * ndtri(_tails(surface, expiry, k, sides).value.clip(_TINY, 1.0 - 1e-16))

    at_the_money, _ = surface.variance_and_slope(np.array([expiry]), constant([0.0]))
    deviation = float(np.sqrt(at_the_money.value[0]))
    inside = np.abs(SCORES) <= _RESOLVED_SCORE
    wanted, searched, step = SCORES[inside], deviation * _SEARCHED, deviation * _SLOPE_STEP
    k = np.interp(wanted, _rising(scores_at(searched)), searched)
    for _ in range(_REFINEMENTS):
        here, above = np.split(scores_at(np.append(k, k + step)), 2)
        slopes = np.maximum((above - here) / step, 1.0 / (_SEARCHED[-1] * deviation))
        gaps = np.gradient(k)
        k = np.maximum.accumulate(k + np.clip((wanted - here) / slopes, -gaps, gaps))

    # A Newton step of length 0 gives each quantile its derivatives by the smile's numbers.
    sides = np.where(k < 0, -1.0, 1.0)
    tails = _tails(surface, expiry, k, sides)
    logs = k + (tails - tails.value) * (sides / (slopes * normal_density(constant(wanted)).value))
    nearest = np.searchsorted(wanted, SCORES.clip(wanted[0], wanted[-1]))
    beyond, reach = SCORES - wanted[nearest], round(1.0 / (SCORES[1] - SCORES[0]))
    low, high = logs[reach] - logs[0], logs[-1] - logs[-1 - reach]  # over one unit of the score
    logs = logs[nearest] + low * np.minimum(beyond, 0.0) + high * np.maximum(beyond, 0.0)
    weights = np.exp(-0.5 * SCORES**2)
    return logs - log((weights / weights.sum()) @ exp(logs))


def _tails(surface: Surface, expiry: float, k: Floats, sides: Floats) -> Node:
    """The chance of ending above (side 1) or below each log-moneyness: a digital on the smile."""
    variance, slope = surface.variance_and_slope(np.full(len(k), expiry), constant(k))
    strikes = np.exp(k)
    return digital_with_skew(sides, constant(1.0), strikes, variance, slope / strikes)


def _rising(scores: Floats) -> Floats:
    """Made to rise from the middle outward, since far out they are only rounding."""
    middle = len(scores) // 2
    below = np.minimum.accumulate(scores[middle::-1])[::-1]
    return np.append(below, np.maximum.accumulate(scores[middle:])[1:])
