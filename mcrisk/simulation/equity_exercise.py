"""What an equity model's forwards and volatility say about early exercise, before any path."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mcrisk.graph import Node, constant
from mcrisk.numerics.arrays import Floats
from mcrisk.simulation.american_dates import ExerciseScales
from mcrisk.simulation.equity import EquityPaths

_ROUNDING = 1e-13
_PRICE_BUMP = 1e-6
"""Of each price, to find how the underlying moves with it."""
_SMALLEST_DEVIATION = 1e-9
"""As a share of the prices. It stands in for a volatility of 0."""


def exercise_scales(
    paths: EquityPaths, sign: float, strike: float, underlying: Callable[[Node], Node]
) -> ExerciseScales:
    """The scales of a call (`sign` 1) or a put (−1) that expires at the end of the paths."""
    spots, end = paths.spots.value, paths.times[-1:]
    sizes = spots + paths.process.shift.value
    today = float(underlying(paths.spots).value)
    bumped = underlying(constant(spots[:, None] + _PRICE_BUMP * np.diag(sizes))).value
    exposures = (bumped - today) / _PRICE_BUMP  # the underlying's move per unit of each log price
    deviations = np.linalg.norm(paths.process.proxy_deviations().value, axis=1)
    deviation = float(np.linalg.norm((exposures * deviations) @ paths.process.loadings.value))
    deviation = max(deviation, _SMALLEST_DEVIATION * float(sizes.max()))
    is_lognormal = today > 0 and strike > 0
    distance = today * (math.log(today) - math.log(strike)) if is_lognormal else today - strike
    log_growth = np.log(paths.process.growth(end).value[:, 0].clip(1e-300, 1e300))
    log_discount = math.log(min(max(paths.deflators(end).value[0], 1e-300), 1e300))
    return ExerciseScales(
        moneyness=sign * distance / deviation,
        drift=-sign * float(exposures @ log_growth) / deviation,
        carry=float(np.abs(np.append(log_growth + log_discount, log_discount)).max()),
    )


def waiting_dominates(
    paths: EquityPaths, times: Floats, sign: float, strike: float, weights: Floats
) -> NDArray[np.bool_]:
    """For each date, whether exercise on the next one is worth at least as much at every price.

    The payoff must be convex in the prices. By Jensen's inequality, waiting is then worth at least
    the discounted payoff at the forwards. That bound less today's payoff is linear in the prices,
    so it is never negative if it rises with each of them and is not negative at the lowest. This
    is Merton's (1973) argument that a call is exercised only before a dividend, for any curves.
    """
    deflators, growth = paths.deflators(times).value, paths.process.growth(times).value
    forwards, lowest = paths.process.approximate_forwards(times).value, -paths.process.shift.value
    with np.errstate(all="ignore"):
        discounts, growths = deflators[1:] / deflators[:-1], growth[:, 1:] / growth[:, :-1]
        dividends = forwards[:, :-1] * growths - forwards[:, 1:]
        slopes = sign * weights[:, None] * (discounts * growths - 1.0)
        at_zero = sign * (strike * (1.0 - discounts) - discounts * (weights @ dividends))
        size = abs(strike) + np.abs(weights) @ np.abs(forwards[:, 1:])
        rises = (slopes >= -_ROUNDING * np.abs(weights)[:, None]).all(axis=0)
        starts_above = at_zero + lowest * slopes.sum(axis=0) >= -_ROUNDING * size
    return np.append(rises & starts_above, False)
