"""European options under Merton's (1976) jump diffusion: Black's prices, mixed over jump counts."""

import math

import numpy as np

from mcrisk.numerics.arrays import Floats

_DEVIATIONS, _SPARE_JUMPS = 9.0, 25
"""Counts are summed this many of their standard deviations from the mean, and so many more."""


def merton_prices(log_moneyness: Floats, time: float, parameters: Floats) -> Floats:
    """`[5, option]`: out-of-the-money options' prices, on a forward of 1, and their slopes
    by the logarithms of the volatility and the intensity, by the jumps' mean, and by the logarithm
    of their standard deviation. `parameters` are those four numbers."""
    from scipy.special import gammaln, log_ndtr

    volatility, intensity, mean, deviation = parameters
    log_growth, expected = mean + 0.5 * deviation**2, intensity * time
    low, high = sorted([expected, expected * math.exp(log_growth)])  # for cash, and for the share
    first = max(low - _DEVIATIONS * low**0.5 - _SPARE_JUMPS, 0.0)
    counts = np.arange(int(first), high + _DEVIATIONS * high**0.5 + _SPARE_JUMPS)[:, None]
    log_chances = counts * math.log(expected) - expected - gammaln(counts + 1.0)
    compensation = expected * math.expm1(log_growth)
    log_forwards = counts * log_growth - compensation
    deviations = np.sqrt(volatility**2 * time + counts * deviation**2)

    side = np.where(log_moneyness < 0, -1.0, 1.0)
    d1 = (log_forwards - log_moneyness) / deviations + 0.5 * deviations
    shares = side * np.exp(log_chances + log_forwards + log_ndtr(side * d1))
    prices = shares - side * np.exp(
        log_chances + log_moneyness + log_ndtr(side * (d1 - deviations))
    )
    # Twice the slope by the total variance.
    vegas = np.exp(log_chances + log_forwards - 0.5 * d1 * d1) / (math.tau**0.5 * deviations)
    by_mean = shares * (counts - expected - compensation)
    by_intensity = prices * (counts - expected) - shares * compensation
    by_deviation = (by_mean + vegas * counts) * deviation**2
    return np.sum([prices, vegas * volatility**2 * time, by_intensity, by_mean, by_deviation], 1)
