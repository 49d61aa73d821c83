"""Black's formula inverted: the deviation s = σ√T that gives an option's price.

The forward is 1, k is ln K, and the option is the one out of the money: a call if k ≥ 0.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from mcrisk.graph import Node, exp, kink, normal_cdf, normal_density, where
from mcrisk.graph.node import Action, Operation
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.jit import kernel

_SMALLEST_PRICE, _LARGEST_PRICE = 1e-250, 1.0 - 1e-12
"""As shares of the most that the option can be worth. Between them, s is resolved."""
_LAST_STEP = 1e-5
"""Relative to s. Halley's method then leaves about its cube, which is rounding."""
_MAX_ITERATIONS = 60
_ROOT_HALF, _ROOT_TWO_PI = math.sqrt(0.5), math.sqrt(2.0 * math.pi)


@kernel
def _invert(out: Floats, prices: Floats, log_moneyness: Floats) -> None:
    """Fill the rows of `out` with s, ∂s/∂price and ∂s/∂k.

    By put-call symmetry, price/min(1, K) = Φ(d₁) − eˣ·Φ(d₂) with x = |k|. Its logarithm is concave
    in s, and the search starts from a lower bound.
    """
    for i in range(len(prices)):
        k = log_moneyness[i]
        x, most = abs(k), math.exp(min(k, 0.0))
        share = prices[i] / most
        if math.isnan(share):
            out[:, i] = math.nan
            continue
        target, growth = min(max(share, _SMALLEST_PRICE), _LARGEST_PRICE), math.exp(x)
        s = max(_ROOT_TWO_PI * target / math.sqrt(growth), x / math.sqrt(x - 2 * math.log(target)))
        for _ in range(_MAX_ITERATIONS):
            d1 = 0.5 * s - x / s
            price = 0.5 * (math.erfc(-d1 * _ROOT_HALF) - growth * math.erfc((s - d1) * _ROOT_HALF))
            if not price > 0:  # it is lost in rounding
                break
            slope = math.exp(-0.5 * d1 * d1) / (_ROOT_TWO_PI * price)
            newton = math.log(target / price) / slope
            step = newton / max(1.0 + 0.5 * newton * (d1 * (d1 - s) / s - slope), 0.5)
            s = max(s + step, 0.5 * s)
            if abs(step) <= _LAST_STEP * s:
                break
        d2, side = -k / s - 0.5 * s, 1.0 if k >= 0 else -1.0
        vega = math.exp(k - 0.5 * d2 * d2) / _ROOT_TWO_PI
        out[0, i], out[1, i] = s, 1.0 / vega if target == share else 0.0
        out[2, i] = side * math.exp(k) * 0.5 * math.erfc(-side * d2 * _ROOT_HALF) / vega


def implied_deviations(prices: Floats, log_moneyness: Floats) -> Floats:
    """Three arrays shaped like the prices: s, and its derivatives by the price and by k."""
    out = np.empty((3, *prices.shape))
    flat = np.array(np.broadcast_to(log_moneyness, prices.shape)).ravel()
    _invert(out.reshape(3, -1), prices.flatten(), flat)
    return out


class _ImpliedDeviation(Operation):
    nanoseconds = 400.0

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(self._run, out, np.broadcast_to(inputs[0], out.shape), inputs[1])

    @staticmethod
    def _run(out: Floats, prices: Floats, log_moneyness: Floats) -> None:
        out[:] = implied_deviations(prices, log_moneyness)[0]

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        vega, strike_slope = black_slopes(node.inputs[1], node)
        return [adjoint / vega, -adjoint * (strike_slope / vega)]


def implied_deviation(prices: Node, log_moneyness: Node) -> Node:
    """s as a node."""
    return Node(_ImpliedDeviation(), [prices, log_moneyness], prices.shape)


def black_slopes(log_moneyness: Node, deviation: Node) -> tuple[Node, Node]:
    """The derivatives of Black's price by s and by k: K·φ(d₂) and ∓K·Φ(±d₂)."""
    strike, d2 = exp(log_moneyness), -log_moneyness / deviation - 0.5 * deviation
    side = where(kink(0.0, log_moneyness), -1.0, 1.0)
    return strike * normal_density(d2), -side * strike * normal_cdf(side * d2)
