"""Control variates that every equity model can offer."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.graph import Node, constant, exp, maximum, reshape, total, transpose
from mcrisk.market.base import Control
from mcrisk.market.equity import EquityMarket
from mcrisk.market.terminal import black, intrinsic
from mcrisk.market.timeline import LastLeg, positions
from mcrisk.numerics.arrays import Floats, Integers


@dataclass(frozen=True)
class Holdings:
    """Σ weight·price(asset, time): an average, a basket or a spread."""

    assets: Integers
    times: Floats
    weights: Floats

    @staticmethod
    def of(assets: ArrayLike, times: ArrayLike, weights: ArrayLike = 1.0) -> "Holdings":
        return Holdings(*np.broadcast_arrays(np.atleast_1d(assets), times, weights))

    def pick(self, table: Node) -> Node:
        """From `[asset, distinct time]`, the entry of each holding."""
        return table[self.assets, np.unique(self.times, return_inverse=True)[1]]


def forward_control(market: EquityMarket[Any], value: Node, holdings: Holdings) -> list[Control]:
    """`value` is the holdings' value along the path."""
    forwards = market.forwards(np.unique(holdings.times))
    if forwards is None or not value.varies:
        return []
    return [Control(value - holdings.weights @ holdings.pick(forwards), is_forward=True)]


def terminal_control(market: EquityMarket[Any], leg: LastLeg, asset: int) -> list[Control]:
    return forward_control(market, market.terminal(leg, asset).forward, Holdings.of(asset, leg.end))


def vanilla_control(
    market: EquityMarket[Any], sign: float, strike: float, maturity: float, asset: int
) -> list[Control]:
    """The model's own European option if it has a formula, else a lognormal one."""
    mean = market.vanilla_value(sign, strike, maturity, asset) if market.holds(maturity) else None
    if mean is None:
        return geometric_control(market, sign, strike, Holdings.of(asset, maturity))
    return [Control(intrinsic(sign, market.price(maturity, asset), strike) - mean)]


def geometric_control(
    market: EquityMarket[Any], sign: float, strike: float, holdings: Holdings
) -> list[Control]:
    """An option on the holdings, with a geometric average in place of each arithmetic one.

    The long side and the short side, strike included, each become a lognormal amount with the same
    forward, driven by the model's own normals. Margrabe's formula then gives the mean exactly,
    whatever the model and its scheme.
    """
    dates = np.unique(holdings.times)
    if dates[-1] == 0 or not market.holds(dates[-1]):
        return []
    forwards = holdings.pick(market.approximate_forwards(dates)) + market.shift
    cash = -strike - market.shift * holdings.weights.sum()
    sides = [_lognormal_side(market, holdings, forwards, cash, side) for side in (1.0, -1.0)]
    (long, long_exposure), (short, short_exposure) = sides
    normals = reshape(market.normals, market.normals.size)
    amounts = [
        forward * exp(exposure @ normals - 0.5 * total(exposure * exposure))
        if exposure.value.any()
        else forward
        for forward, exposure in sides
    ]
    gap = long_exposure - short_exposure
    return [Control(intrinsic(sign, *amounts) - black(sign, long, short, total(gap * gap)))]


def _lognormal_side(
    market: EquityMarket[Any], holdings: Holdings, forwards: Node, cash: Node, side: float
) -> tuple[Node, Node]:
    """One side's forward, and its logarithm's exposure to each normal."""
    weights = np.maximum(side * holdings.weights, 0.0)
    forward = weights @ maximum(forwards, 0.0) + maximum(side * cash, 0.0)
    if not (weights.any() and forward.value > 0):
        return forward, constant(np.zeros(market.normals.size))
    shares = np.zeros((len(market.spots), len(market.times)))
    np.add.at(
        shares,
        (holdings.assets, positions(market.times, holdings.times)),
        weights * np.maximum(forwards.value, 0.0) / forward.value,
    )
    still_open = np.cumsum(shares[:, :0:-1], axis=1)[:, ::-1]
    exposure = transpose(market.loadings) @ (market.proxy_deviations() * still_open)
    return forward, reshape(exposure, exposure.size)
