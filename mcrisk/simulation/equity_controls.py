"""Control variates that every equity model can offer."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.analytic.black import black, intrinsic
from mcrisk.graph import Node, constant, exp, maximum, reshape, total, transpose
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.timeline import FinalInterval, positions

_WIDEST_PROXY = 2.0
"""Of the log variance of a lognormal stand-in for another model's price. A wider one has much of
its mean on paths that no run sees, and the payoff does not share that tail."""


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
    """The price at the end of a final interval, as a control variate."""
    return forward_control(
        paths, paths.terminal(interval, asset).forward, WeightedPrices.of(asset, interval.end)
    )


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
    forwards = basket.pick(paths.process.approximate_forwards(dates)) + paths.process.shift
    cash = -strike - paths.process.shift * basket.weights.sum()
    sides = [_lognormal_side(paths, basket, forwards, cash, side) for side in (1.0, -1.0)]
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


def _lognormal_side(
    paths: EquityPaths, basket: WeightedPrices, forwards: Node, cash: Node, side: float
) -> tuple[Node, Node]:
    """The long (`side` 1) or the short part of a basket and its cash, as one lognormal amount: its
    forward, and its logarithm's loading on each normal."""
    weights = np.maximum(side * basket.weights, 0.0)
    forward = weights @ maximum(forwards, 0.0) + maximum(side * cash, 0.0)
    if not (weights.any() and forward.value > 0):
        return forward, constant(np.zeros(paths.process.normals.size))
    shares = np.zeros((len(paths.spots), len(paths.times)))
    np.add.at(
        shares,
        (basket.assets, positions(paths.times, basket.times)),
        weights * np.maximum(forwards.value, 0.0) / forward.value,
    )
    later_shares = np.cumsum(shares[:, :0:-1], axis=1)[:, ::-1]
    exposure = transpose(paths.process.loadings) @ (paths.process.proxy_deviations() * later_shares)
    return forward, reshape(exposure, exposure.size)
