"""A portfolio's losses, given each asset's return over the horizon."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcrisk.analyses.var.holdings import DeltaGamma, RiskPosition
from mcrisk.graph import Node, constant, exp, log, maximum, normal_cdf, scan
from mcrisk.graph.structural import Placed, assemble
from mcrisk.marketdata.curves import Integral
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.products.european import European
from mcrisk.products.portfolio import positions
from mcrisk.schema.errors import Refusal


@dataclass(frozen=True)
class Scenario:
    """What is known today of the assets, and how returns move them."""

    spots: Floats
    volatilities: Floats
    rate: Integral
    horizon: float
    is_log: bool

    def moves(self, returns: Node) -> Node:
        """ΔS/S."""
        return exp(returns) - 1.0 if self.is_log else returns

    def growths(self, returns: Node) -> Node:
        """1 + ΔS/S."""
        return exp(returns) if self.is_log else returns + 1.0


class Exposure(ABC):
    @abstractmethod
    def losses(self, returns: Node) -> Node:
        """`[part]`, summing to the loss."""

    @abstractmethod
    def approximation(self, deviations: Floats) -> tuple[float, Floats, Floats]:
        """a, b and Λ of a loss a + b·X + XᵀΛX, fitted over returns X of about this size."""


class QuadraticExposure(Exposure):
    """Its parts are the assets: each has its own delta, and its row of gamma."""

    def __init__(self, book: DeltaGamma, scenario: Scenario) -> None:
        spots, size = scenario.spots, len(book.delta)
        gamma = np.array(book.gamma) if book.gamma else np.zeros((size, size))
        self._scenario, self._decay = scenario, -book.theta * scenario.horizon
        self._linear = -spots * book.delta
        self._square = -0.25 * (gamma + gamma.T) * np.outer(spots, spots)

    def losses(self, returns: Node) -> Node:
        moves = self._scenario.moves(returns)
        return moves * (self._square @ moves + self._linear) + self._decay / len(self._linear)

    def approximation(self, deviations: Floats) -> tuple[float, Floats, Floats]:
        of_exponential = np.diag(0.5 * self._linear * self._scenario.is_log)
        return self._decay, self._linear, self._square + of_exponential


def _value(
    growth: Node, log_growth: Node, moneyness: Node, inverse: Node, deviation: Node, **weights: Node
) -> Node:
    """Any European payoff's value is F·(α·Φ(d₁) + β) + γ·Φ(d₂) + δ."""
    low = (log_growth + moneyness) * inverse
    share = weights["alpha"] * normal_cdf(low + deviation) + weights["beta"]
    return growth * share + (weights["gamma"] * normal_cdf(low) + weights["delta"])


def _value_step(_: Node, **inputs: Node) -> Node:
    return _value(**inputs)


class PositionExposure(Exposure):
    def __init__(
        self, held: Sequence[RiskPosition], assets: Integers, scenario: Scenario, in_full: bool
    ) -> None:
        """`assets` is each position's place among the scenario's."""
        self._scenario, self._count, self._assets = scenario, len(held), assets
        units = np.array([0.0 if position.product else position.quantity for position in held])
        self._shares = units * scenario.spots[assets]
        legs = [
            (i, leg)
            for i, position in enumerate(held)
            if position.product
            for leg in positions(position.product, position.quantity, ("positions", i, "product"))
        ]
        rows = []
        for _, leg in legs:
            product = leg.product
            if not isinstance(product, European) or getattr(product, "exercises_early", False):
                message = "has no closed form to revalue it by; VaR serves European vanilla, "
                message += "forward, straddle and digital"
                raise Refusal(message, *leg.location)
            if product.asset:
                message = "the position's own asset names the underlying"
                raise Refusal(message, *leg.location, "asset")
            weights = leg.quantity * np.array(product.black_weights())
            rows.append([product.strike, product.maturity, *weights])
        self._owners = np.array([i for i, _ in legs], dtype=np.int64)
        self._terms = np.array(rows).reshape(-1, 6).T
        self._today = self._values_at(0.0, np.zeros(len(legs)))
        self._in_full = in_full | (self._terms[1] <= scenario.horizon)

    def _coefficients(self, time: float) -> dict[str, Floats]:
        """An option that has expired by then is worth its payoff."""
        scenario, assets = self._scenario, self._assets[self._owners]
        strikes, maturities, alpha, beta, gamma, delta = self._terms
        ends = np.maximum(maturities, time)
        accrued = (scenario.rate(ends) - scenario.rate(np.array([time]))).value
        deviation = np.maximum(scenario.volatilities[assets] * np.sqrt(ends - time), 1e-100)
        spots, discount = scenario.spots[assets], np.exp(-accrued)
        log_ratio = np.log(spots) - np.log(np.maximum(strikes, 1e-150))
        return {
            "moneyness": log_ratio + accrued - 0.5 * deviation**2,
            "inverse": 1.0 / deviation,
            "deviation": deviation,
            "alpha": alpha * spots,
            "beta": beta * spots,
            "gamma": gamma * discount,
            "delta": delta * discount,
        }

    def _values_at(self, time: float, moves: Floats) -> Floats:
        inputs = {name: constant(value) for name, value in self._coefficients(time).items()}
        logs = np.log(np.maximum(1.0 + moves, 1e-300))  # a linear shock may pass −100%
        return _value(constant(1.0 + moves), constant(logs), **inputs).value

    def _revalued(self, returns: Node, legs: Integers) -> Node:
        assets, growth = self._assets[self._owners[legs]], self._scenario.growths(returns)
        logs = returns if self._scenario.is_log else log(maximum(growth, 1e-300))
        coefficients = self._coefficients(self._scenario.horizon)
        inputs = {name: value[legs] for name, value in coefficients.items()}
        inputs |= {name: -inputs[name] for name in ("alpha", "beta", "gamma")}
        inputs["delta"] = self._today[legs] - inputs["delta"]
        # Each leg is a step that ignores the one before, so that one kernel values them all.
        (history,) = scan(
            _value_step, [0.0], growth=growth[assets], log_growth=logs[assets], **inputs
        )
        return history[1:]

    def _expanded(self, moves: Node, legs: Integers) -> Node:
        """By each leg's own delta, gamma and theta."""
        bump = (1e-3 * self._coefficients(0.0)["deviation"]).clip(1e-6, 1e-3)
        up, down = self._values_at(0.0, bump), self._values_at(0.0, -bump)
        instant = 1e-4 * self._scenario.horizon
        later, earlier = (self._values_at(time, 0.0 * bump) for time in (instant, -instant))
        decay = (later - earlier) * (0.5 * self._scenario.horizon / instant)
        slope, curve = (up - down) / (2.0 * bump), 0.5 * (up - 2.0 * self._today + down) / bump**2
        move = moves[self._assets[self._owners[legs]]]
        return move * (move * -curve[legs] - slope[legs]) - decay[legs]

    def losses(self, returns: Node) -> Node:
        moves, shares = self._scenario.moves(returns), np.flatnonzero(self._shares)
        revalued, expanded = np.flatnonzero(self._in_full), np.flatnonzero(~self._in_full)
        parts = []
        if shares.size:
            parts.append((moves[self._assets[shares]] * -self._shares[shares], shares))
        if revalued.size:
            parts.append((self._revalued(returns, revalued), self._owners[revalued]))
        if expanded.size:
            parts.append((self._expanded(moves, expanded), self._owners[expanded]))
        if len(parts) == 1 and np.array_equal(parts[0][1], np.arange(self._count)):
            return parts[0][0]
        placed = [Placed(node, (rows,)) for node, rows in parts]
        return assemble((self._count,), placed or [Placed(returns[0] * 0.0)])

    def by_asset(self, returns: Floats) -> Floats:
        """The loss on each asset at the horizon, for one return of each."""
        moves = np.expm1(returns) if self._scenario.is_log else returns
        legs = self._assets[self._owners]
        options = self._today - self._values_at(self._scenario.horizon, moves[legs])
        shares = np.bincount(self._assets, -self._shares * moves[self._assets], len(returns))
        return (shares + np.bincount(legs, options, len(returns))).astype(np.float64)

    def approximation(self, deviations: Floats) -> tuple[float, Floats, Floats]:
        """Through three points of each asset's loss, so that a kink is seen."""
        step = np.maximum(np.sqrt(3.0) * deviations, 1e-12)
        down, still, up = (self.by_asset(side * step) for side in (-1.0, 0.0, 1.0))
        slopes, curvatures = (up - down) / (2.0 * step), (up - 2.0 * still + down) / step**2
        return float(still.sum()), slopes, np.diag(0.5 * curvatures)
