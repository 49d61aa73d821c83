"""The surface by expiry and strike: the implied volatilities of a fitted local variance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcrisk.analytic.implied_volatility import black_slopes, implied_deviation
from mcrisk.graph import Node, absolute, clip, exp, kink, maximum, minimum, where
from mcrisk.graph.minimisation import Minimum
from mcrisk.graph.node import Action, Operation
from mcrisk.marketdata.surfaces.forward_equation import ForwardEquation, Prices
from mcrisk.marketdata.surfaces.smile_fit import LANES, SmileObjective, fit_smile
from mcrisk.marketdata.surfaces.surface import Surface
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.fields import SAME_TIME

_PRICE, _SLOPE, _DENSITY, _THETA = (0, False), (1, False), (2, False), (0, True)
"""Derivatives of a price: how many times by strike, and whether by time."""
_UNDERFLOW = 1e-150
"""Where a price is smaller, no path goes, and the local variance is taken to be the typical one."""
_HIGHEST_VARIANCE = 100.0
"""A local volatility of 1,000% stands for a density of all but 0."""
_NUMBERS_AT_ONCE = 2**16
"""Options times lanes in one solution, which bounds its memory."""


class Smile(Surface):
    """Before the first expiry, each log-moneyness keeps that expiry's volatility, which makes no
    arbitrage. After the last, its local variance is held."""

    def __init__(self, times: Floats, data: Node, today: "Smile | None" = None) -> None:
        """From the quotes' times, in order, and their k and then their volatilities. A scenario
        keeps `today`'s grid. A fit to constants that fails raises `NoMinimumError`."""
        self._fit: Minimum = today._fit if today else fit_smile(times, data.value)
        assert isinstance(self._fit.objective, SmileObjective)
        self._equation = self._fit.objective.equation
        self._log_variances = self._fit.following(data)

    def variance_and_slope(self, times: Floats, log_moneyness: Node) -> tuple[Node, Node]:
        later, reach = np.maximum(times, self._equation.expiries[0]), self._equation.reach
        k = clip(log_moneyness, -reach, reach)
        prices = self._prices(later, k, _PRICE, _SLOPE)
        deviation, slope, _ = _implied(k, prices)
        slope = where(kink(absolute(log_moneyness), reach), 0.0, slope)
        return deviation * deviation * (times / later), deviation * slope * (2.0 * times / later)

    def local_variance(self, times: Floats, log_moneyness: Node) -> Node:
        """Dupire's σ² = ∂c/∂t / (½K²·∂²c/∂K²), in the middle of each time's step.

        Before the first expiry T, the total variance is α·w with α = t/T. The formula is then
        σ² = (w/T)/g(α), where g is the density over Black's (Gatheral, 2006, formula 1.10):
        g(α) = (1 − α)·(1 − k·s′/s)² + α·g(1) + α·(1 − α)·(s·s′)²/4, with s = √w.
        """
        first, reach = self._equation.expiries[0], self._equation.reach
        is_early = times < first - SAME_TIME
        k = clip(log_moneyness, -reach, reach)
        read_at = np.where(is_early, first, self._equation.middles(times))
        prices = self._prices(read_at, k, _PRICE, _SLOPE, _DENSITY, _THETA)
        density = maximum(prices[2] * exp(2.0 * k), _UNDERFLOW)
        s, slope, vega = _implied(k, prices)
        share, tilt = np.minimum(times / first, 1.0), 1.0 - k * slope / s
        g = (tilt * tilt + s * s * slope * slope * (share / 4)) * (1 - share)
        g += density * s / vega * share
        variance = where(
            is_early, s * s / (maximum(g, _UNDERFLOW) * first), 2 * prices[3] / density
        )
        typical = self._equation.typical_volatility**2
        return where(kink(prices[0], _UNDERFLOW), minimum(variance, _HIGHEST_VARIANCE), typical)

    def _prices(self, times: Floats, log_moneyness: Node, *derivatives: tuple[int, bool]) -> Node:
        """`[derivative, option]`."""
        operation = _Prices(self._equation, times, derivatives)
        inputs = [self._log_variances, log_moneyness]
        return Node(operation, inputs, (len(derivatives), len(times)))


def _implied(log_moneyness: Node, prices: Node) -> tuple[Node, Node, Node]:
    """From prices and their slopes in strike: s = σ√T, ∂s/∂k, and Black's ∂price/∂s."""
    deviation = implied_deviation(prices[0], log_moneyness)
    vega, at_fixed_deviation = black_slopes(log_moneyness, deviation)
    return deviation, (prices[1] * exp(log_moneyness) - at_fixed_deviation) / vega, vega


@dataclass(frozen=True, eq=False)
class _Prices(Operation):
    """Some derivatives of the equation's prices, from ln σ² at the knots and each option's k."""

    equation: ForwardEquation
    times: Floats
    derivatives: Sequence[tuple[int, bool]]

    def solutions(self, width: int, *inputs: Floats) -> Iterator[tuple[slice, Prices]]:
        """For a few of a tile's paths at a time."""
        unknowns, k = (np.broadcast_to(part, (len(part), width)) for part in inputs)
        count = min(max(_NUMBERS_AT_ONCE // max(len(k), 1), 1), LANES)
        for first in range(0, width, count):
            paths = slice(first, first + count)
            yield paths, Prices(self.equation, unknowns[:, paths], self.times, k[:, paths])

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(self._run, out, *inputs)

    def _run(self, out: Floats, *inputs: Floats) -> None:
        for paths, prices in self.solutions(out.shape[-1], *inputs):
            out[..., paths] = [prices.derivative(*which) for which in self.derivatives]

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        unknowns, k = node.inputs
        both = Node(_PricesAdjoint(self), [unknowns, k, adjoint], (len(unknowns) + len(k),))
        return [both[: len(unknowns)], both[len(unknowns) :] * exp(k)]

    def cost(self, node: Node) -> float:
        return 5e4 + 100.0 * node.size

    def overhead(self, node: Node) -> float:
        return 3e5 + 100.0 * node.size


@dataclass(frozen=True, eq=False)
class _PricesAdjoint(Operation):
    """The adjoint of ln σ² at the knots, and then that of the strikes."""

    forward: _Prices

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(self._run, out, *inputs)

    def _run(self, out: Floats, unknowns: Floats, k: Floats, adjoint: Floats) -> None:
        adjoint = np.broadcast_to(adjoint, (*adjoint.shape[:-1], out.shape[-1]))
        for paths, prices in self.forward.solutions(out.shape[-1], unknowns, k):
            seeds = dict(zip(self.forward.derivatives, adjoint[..., paths], strict=True))
            out[: len(unknowns), paths] = prices.pull_back(seeds)
            out[len(unknowns) :, paths] = sum(
                seed * prices.derivative(order + 1, by_time)
                for (order, by_time), seed in seeds.items()
            )

    def cost(self, node: Node) -> float:
        return 3.0 * self.forward.cost(node.inputs[2])

    def overhead(self, node: Node) -> float:
        return 3.0 * self.forward.overhead(node.inputs[2])
