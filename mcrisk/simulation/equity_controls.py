"""Control variates that every equity model can offer."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.analytic.black import black, intrinsic
from mcrisk.graph import (
    Node,
    concatenate,
    constant,
    exp,
    log,
    maximum,
    normal_cdf,
    reshape,
    stack,
    total,
    transpose,
)
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.terminal import LognormalPrice
from mcrisk.simulation.timeline import FinalInterval, positions

_WIDEST_PROXY = 2.0
"""Of the log variance of a lognormal stand-in for another model's price. A wider one has much of
its mean on paths that no run sees, and the payoff does not share that tail."""
_SMALLEST_PRICE = 1e-300  # stands for a price of 0, which has no logarithm


@dataclass(frozen=True)
class WeightedPrices:
    """Σ weight·price(asset, time): an average, a basket or a spread."""

    assets: Integers
    times: Floats
    weights: Floats

    @staticmethod
    def of(assets: ArrayLike, times: ArrayLike, weights: ArrayLike = 1.0) -> "WeightedPrices":
        """From assets, times and weights that broadcast together."""
        return WeightedPrices(*np.broadcast_arrays(np.atleast_1d(assets), times, weights))

    def pick(self, table: Node) -> Node:
        """From a table `[asset, distinct time]`, the entry of each term of the sum."""
        return table[self.assets, np.unique(self.times, return_inverse=True)[1]]


def forward_control(
    paths: EquityPaths, value: Node, basket: WeightedPrices
) -> list[ControlVariate]:
    """A basket as a control variate, if its forward is known. `value` is its value on the path."""
    forwards = paths.process.forwards(np.unique(basket.times))
    if forwards is None or not value.varies:
        return []
    return [ControlVariate(value - basket.weights @ basket.pick(forwards), is_forward=True)]


def terminal_control(
    paths: EquityPaths, interval: FinalInterval, asset: int
) -> list[ControlVariate]:
    """The price at the end of a final interval, as a control variate. If only the volatility is
    simulated, also the model's own controls on its path."""
    price = paths.terminal(interval, asset)
    controls = forward_control(paths, price.forward, WeightedPrices.of(asset, interval.end))
    if paths.grid.conditions_on_volatility and isinstance(price, LognormalPrice):
        excesses = paths.process.volatility_controls(interval.end, price.forward, price.variance)
        if price.heavy_tailed_mean is not None:  # the payoff is bounded, and the forward is not
            controls = []
        controls += map(ControlVariate, excesses)
    return controls


def vanilla_control(
    paths: EquityPaths, sign: float, strike: float, maturity: float, asset: int
) -> list[ControlVariate]:
    """A European option as a control variate: under the model itself if that has a formula for
    it, else under a lognormal model on the same normals."""
    mean = (
        paths.process.vanilla_value(sign, strike, maturity, asset)
        if paths.grid.holds(maturity)
        else None
    )
    if mean is None:
        return geometric_control(paths, sign, strike, WeightedPrices.of(asset, maturity))
    return [ControlVariate(intrinsic(sign, paths.price(maturity, asset), strike) - mean)]


def geometric_control(
    paths: EquityPaths, sign: float, strike: float, basket: WeightedPrices
) -> list[ControlVariate]:
    """A control variate for an option on a basket: the same option, with a geometric average in
    place of each arithmetic one.

    The long side and the short side, strike included, each become a lognormal amount with the same
    forward, driven by the model's own normals. Margrabe's formula then gives the mean exactly,
    whatever the model and its scheme.
    """
    dates = np.unique(basket.times)
    if dates[-1] == 0 or not paths.grid.holds(dates[-1]):
        return []
    sides = [
        (forward, _exposure(paths, basket, shares))
        for forward, shares in _sides(paths, strike, basket)
    ]
    (long, long_exposure), (short, short_exposure) = sides
    variance = max(np.sum(exposure.value**2) for _, exposure in sides)
    if variance > _WIDEST_PROXY and not paths.model.has_deterministic_volatility:
        return []
    normals = reshape(paths.process.normals, paths.process.normals.size)
    amounts = [
        forward * exp(exposure @ normals - 0.5 * total(exposure * exposure))
        if exposure.value.any()
        else forward
        for forward, exposure in sides
    ]
    difference = long_exposure - short_exposure
    return [
        ControlVariate(
            intrinsic(sign, *amounts) - black(sign, long, short, total(difference * difference))
        )
    ]


def average_controls(
    paths: EquityPaths, sign: float, strike: float, average: WeightedPrices
) -> list[ControlVariate]:
    """For an option on an arithmetic average of one asset: geometric averages of the simulated
    prices in the place of its two sides, and the option on those. Last, what the arithmetic
    averages add where that option is in the money, with a smooth step in the place of its edge.

    Empty unless the model has a formula for the option, and it is not the product itself.
    """
    dates, process = np.unique(average.times[average.times > 0]), paths.process
    if len(dates) < 2 or not paths.grid.holds(dates[-1]):
        return []
    sides = _sides(paths, strike, average)
    forwards, shares = stack([forward for forward, _ in sides]), np.zeros((len(dates) + 1, 2))
    places = np.searchsorted(dates, average.times, side="right")
    np.add.at(shares, places, np.transpose([of_terms for _, of_terms in sides]))
    shares = shares[1:]  # today's price is its own forward
    if not (forwards.value > 0).all() or not (
        means := process.geometric_means(forwards, dates, shares)
    ):
        return []
    asset = int(average.assets[0])
    prices, of_dates = paths.prices(dates, asset), process.approximate_forwards(dates)[asset]
    logs = log(maximum(prices, _SMALLEST_PRICE))
    scales = log(forwards) - shares.T @ log(of_dates) - means.log_means
    log_amounts = [
        own @ logs + scales[i] if own.any() else scales[i] for i, own in enumerate(shares.T)
    ]
    long, short = map(exp, log_amounts)
    excesses = [long - forwards[0], short - forwards[1]]
    excesses.append(intrinsic(sign, long, short) - (forwards[int(sign < 0)] - means.smaller))
    if means.exercise:
        width, chances = means.exercise
        weights = np.bincount(places, average.weights, len(dates) + 1)
        cash = weights[0] * paths.spots[asset] - strike
        gap = weights[1:] @ prices + (cash - long + short)
        amounts = concatenate([weights[1:] * of_dates, forwards * [-1.0, 1.0], cash[None]])
        step = normal_cdf((log_amounts[0] - log_amounts[1]) * (1.0 / width))
        excesses.append(gap * step - total(amounts * chances))
    return [ControlVariate(excess) for excess in excesses]


def _sides(paths: EquityPaths, strike: float, basket: WeightedPrices) -> list[tuple[Node, Floats]]:
    """The long and the short part of a basket less its strike: each one's forward, and the share of
    that which each term of the basket holds."""
    process, sides = paths.process, []
    forwards = basket.pick(process.approximate_forwards(np.unique(basket.times))) + process.shift
    forwards, cash = maximum(forwards, 0.0), -strike - process.shift * basket.weights.sum()
    for side in (1.0, -1.0):
        weights = np.maximum(side * basket.weights, 0.0)
        forward = weights @ forwards + maximum(side * cash, 0.0)
        sides.append((forward, weights * forwards.value / (float(forward.value) or 1.0)))
    return sides


def _exposure(paths: EquityPaths, basket: WeightedPrices, shares: Floats) -> Node:
    """The loading on each normal of the logarithm of a lognormal amount with these shares."""
    if not shares.any():
        return constant(np.zeros(paths.process.normals.size))
    by_date = np.zeros((len(paths.spots), len(paths.times)))
    np.add.at(by_date, (basket.assets, positions(paths.times, basket.times)), shares)
    later_shares = np.cumsum(by_date[:, :0:-1], axis=1)[:, ::-1]
    exposure = transpose(paths.process.loadings) @ (paths.process.proxy_deviations() * later_shares)
    return reshape(exposure, exposure.size)
