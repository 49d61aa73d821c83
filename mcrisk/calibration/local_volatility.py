"""A fitted surface's local volatility, as the table by time and price that the model takes."""

import numpy as np

from mcrisk.graph import Node, constant, log, reshape, sqrt
from mcrisk.marketdata.quotes.underlying import Underlying
from mcrisk.models.surface_slices import INSTANT
from mcrisk.numerics.arrays import Floats

_LEVEL_SPACING = 0.065
"""In asinh of standard deviations at the first expiry. Linear interpolation between such levels
raises an implied volatility by about 0.005 of a point near the money."""
_NARROWEST_DEVIATION = 1e-4  # which keeps the levels within the model's limit
_REACH = 7.0
"""In typical standard deviations at the horizon, on each side of the forwards."""
_FARTHEST_LOG_LEVEL = 20.0
_ROWS_PER_DOUBLING = 4
"""Of time. Between its jumps, the local volatility's smile widens as √t."""
_EARLY_SHARES = np.array([0.06, 0.125, 0.25, 0.5, 0.75, 0.9])
"""Of the first expiry. Before it, a steep smile changes fastest at either end."""
_MOST_DIVIDENDS = 100
"""The table jumps with the forward at this many, and runs straight across any later ones."""


def local_volatility_table(underlying: Underlying, horizon: float) -> tuple[Floats, Floats, Node]:
    """Times, levels, and volatilities `[time, level]`. A scenario has today's times and levels."""
    today = underlying.today or underlying
    times = _times(today, horizon)
    levels = _levels(today, times) if today.has_smile else today.spot.value[None]
    log_moneyness = constant(np.log(levels)) - log(underlying.forward(times))[:, None]
    variances = underlying.surface.local_variance(
        times.repeat(len(levels)), reshape(log_moneyness, log_moneyness.size)
    )
    return times, levels, reshape(sqrt(variances), len(times), len(levels))


def _times(underlying: Underlying, horizon: float) -> Floats:
    """The local volatility jumps at each expiry, and with the forward at each dividend. So those
    times have two rows, an instant apart."""
    jumps, between = underlying.expiries[:-1], np.empty(0)
    if underlying.has_smile:
        first = underlying.expiries[0]
        jumps = np.union1d(underlying.expiries, underlying.dividend_times[:_MOST_DIVIDENDS])
        ends = np.append(underlying.expiries[underlying.expiries < horizon], horizon)
        counts = np.ceil(_ROWS_PER_DOUBLING * np.log2(ends[1:] / ends[:-1])).astype(int)
        parts = [np.geomspace(ends[i], ends[i + 1], n + 1)[1:-1] for i, n in enumerate(counts)]
        between = np.concatenate([first * _EARLY_SHARES, *parts])
    jumps = jumps[jumps < horizon - 2 * INSTANT]
    times = np.concatenate([[0.0, horizon - INSTANT / 2], jumps - INSTANT / 2, jumps])
    is_apart = np.abs(between[:, None] - times).min(axis=1) > INSTANT
    return np.union1d(times, between[is_apart & (between < horizon)])


def _levels(underlying: Underlying, times: Floats) -> Floats:
    """Closest together at the spot, where the first expiry's smile is."""
    spot, first = float(underlying.spot.value), min(underlying.expiries[0], times[-1])
    variances = underlying.at_the_money_variance(np.array([first, times[-1]])).value
    early, late = np.sqrt(variances).clip(_NARROWEST_DEVIATION)
    drifts = np.log(underlying.forward(times).value / spot)
    ends = np.array([drifts.min() - _REACH * late, drifts.max() + _REACH * late])
    low, high = np.arcsinh(ends.clip(-_FARTHEST_LOG_LEVEL, _FARTHEST_LOG_LEVEL) / early)
    places = np.arange(np.floor(low / _LEVEL_SPACING), np.ceil(high / _LEVEL_SPACING) + 1)
    return spot * np.exp(early * np.sinh(_LEVEL_SPACING * places))
