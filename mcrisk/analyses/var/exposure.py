"""A portfolio's losses, given each asset's return over the horizon."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import cast

import numpy as np

from mcrisk.analyses.var.holdings import DeltaGamma, Leg, RiskPosition, legs_of
from mcrisk.graph import Node, constant, exp, log, maximum
from mcrisk.graph.pointwise import pointwise
from mcrisk.graph.structural import Placed, assemble
from mcrisk.marketdata.bumps import Bump, BumpSet, FiniteDifference, bumped
from mcrisk.marketdata.curves import Integral
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.products.european import European
from mcrisk.valuation.future_values.european import EuropeanTable
from mcrisk.valuation.future_values.value_curve import ValueCurve

_GREEK_BUMP = 1e-3  # of σ√T or of the horizon; a central difference's bias is then about 1e-7
_CURVE_COST = 60.0  # in nanoseconds, to read one gain from a table


@dataclass(frozen=True)
class Scenario:
    """Today's prices, volatilities and rate, the horizon, and whether returns are log or linear."""

    spots: Floats
    volatilities: Floats
    rate: Integral
    horizon: float
    is_log: bool

    def moves(self, returns: Node) -> Node:
        """The relative change ΔS/S of each price."""
        return exp(returns) - 1.0 if self.is_log else returns

    def growths(self, returns: Node) -> Node:
        """The factor 1 + ΔS/S by which each price grows."""
        return exp(returns) if self.is_log else returns + 1.0


class Exposure(ABC):
    """A portfolio's loss over the horizon, as a function of the assets' returns."""

    @abstractmethod
    def losses(self, returns: Node) -> Node:
        """`[part]`: the loss on each part of the portfolio, from `[asset]` returns."""

    @abstractmethod
    def approximation(self, deviations: Floats) -> tuple[float, Floats, Floats]:
        """The delta-gamma approximation a + b·X + XᵀΛX of the loss, for returns X of about this
        size, as (a, b, Λ)."""


class QuadraticExposure(Exposure):
    """A portfolio that is given by its delta, gamma and theta. Each asset is one part of the loss,
    with its own delta and its row of gamma."""

    def __init__(self, greeks: DeltaGamma, scenario: Scenario) -> None:
        spots, size = scenario.spots, len(greeks.delta)
        gamma = np.array(greeks.gamma) if greeks.gamma else np.zeros((size, size))
        self._scenario, self._decay = scenario, -greeks.theta * scenario.horizon
        self._linear = -spots * greeks.delta
        self._square = -0.25 * (gamma + gamma.T) * np.outer(spots, spots)

    def losses(self, returns: Node) -> Node:
        moves = self._scenario.moves(returns)
        return moves * (self._square @ moves + self._linear) + self._decay / len(self._linear)

    def approximation(self, deviations: Floats) -> tuple[float, Floats, Floats]:
        of_exponential = np.diag(0.5 * self._linear * self._scenario.is_log)
        return self._decay, self._linear, self._square + of_exponential


class PositionExposure(Exposure):
    """Holdings of assets and of products on them. Each position is one part of the loss."""

    def __init__(
        self,
        holdings: Sequence[RiskPosition],
        assets: Integers,
        scenario: Scenario,
        in_full: bool,
        curves: Sequence[ValueCurve],
    ) -> None:
        """`assets` is each position's place among the scenario's. European options are revalued
        `in_full`, or else by their delta, gamma and theta. `curves` value the other products."""
        self._scenario, self._count, self._assets = scenario, len(holdings), assets
        units = np.array([0.0 if holding.product else holding.quantity for holding in holdings])
        self._shares = units * scenario.spots[assets]
        legs = legs_of(holdings)
        self._curves: dict[int, tuple[ValueCurve, list[Leg]]] = {}
        for leg in legs:
            if leg.table is not None and curves:
                self._curves.setdefault(leg.table, (curves[leg.table], []))[1].append(leg)
        legs = [leg for leg in legs if leg.table is None]
        products = [cast(European, leg.position.product) for leg in legs]
        self._owners = np.array([leg.owner for leg in legs], dtype=np.int64)
        self._underlyings = assets[self._owners]
        self._options = EuropeanTable(
            [product.contracts for product in products],
            np.array([leg.position.quantity for leg in legs]),
            np.array([product.maturity for product in products]),
            scenario.spots[self._underlyings],
            scenario.volatilities[self._underlyings],
            scenario.rate,
        )
        # An option that expires within the horizon has a kink that no expansion follows.
        self._in_full = in_full | (self._options.maturities <= scenario.horizon)

    def _revalued(self, returns: Node, legs: Integers) -> Node:
        """The losses of some options, by full revaluation at the horizon."""
        assets, growth = self._underlyings[legs], self._scenario.growths(returns)
        logs = returns if self._scenario.is_log else log(maximum(growth, 1e-300))
        return self._options.losses(self._scenario.horizon, legs, growth[assets], logs[assets])

    def _expanded(self, moves: Node, legs: Integers) -> Node:
        """The losses of some options, by each one's own delta, gamma and theta."""
        options, horizon = self._options, self._scenario.horizon
        scales = (options.volatilities * np.sqrt(options.maturities)).clip(_GREEK_BUMP, 1.0)

        def values(bumps: BumpSet) -> Floats:
            time = horizon * float(bumped(0.0, "theta", bumps))
            return options.values(time, 1.0 + scales * bumped(0.0, "delta", bumps))

        spot, time = Bump("delta", _GREEK_BUMP), Bump("theta", _GREEK_BUMP)
        delta = FiniteDifference.central(spot).of(values) / scales
        gamma = FiniteDifference.central(spot, spot).of(values) / scales**2
        decay = FiniteDifference.central(time).of(values)
        move = moves[self._underlyings[legs]]
        return move * (move * (-0.5 * gamma[legs]) - delta[legs]) - decay[legs]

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
        for curve, legs in self._curves.values():
            asset = int(self._assets[legs[0].owner])
            gains = pointwise(curve.at, moves[asset] + 1.0, _CURVE_COST)
            quantities = np.array([leg.position.quantity for leg in legs])
            parts.append((gains * -quantities, np.array([leg.owner for leg in legs])))
        if len(parts) == 1 and np.array_equal(parts[0][1], np.arange(self._count)):
            return parts[0][0]
        placed = [Placed(node, (rows,)) for node, rows in parts]
        return assemble((self._count,), placed or [Placed(returns[0] * 0.0)])

    def by_asset(self, returns: Floats) -> Floats:
        """The loss on each asset at the horizon, for one return of each."""
        moves = np.expm1(returns) if self._scenario.is_log else returns
        legs = self._underlyings
        options = self._options.today - self._options.values(
            self._scenario.horizon, 1 + moves[legs]
        )
        shares = np.bincount(self._assets, -self._shares * moves[self._assets], len(returns))
        losses = (shares + np.bincount(legs, options, len(returns))).astype(np.float64)
        for curve, its_legs in self._curves.values():
            asset = self._assets[its_legs[0].owner]
            held = sum(leg.position.quantity for leg in its_legs)
            losses[asset] -= held * curve.at(1.0 + moves[asset : asset + 1])[0]
        return losses

    def value_today(self) -> tuple[float, float]:
        """What the positions are worth, and the standard error of that."""
        parts = np.zeros(max((len(curve.today) for curve, _ in self._curves.values()), default=1))
        for curve, legs in self._curves.values():
            parts[: len(curve.today)] += curve.today * sum(leg.position.quantity for leg in legs)
        value = self._shares.sum() + self._options.today.sum() + parts[0]
        return float(value), float(np.linalg.norm(parts[1:]))

    def mean_errors(self, returns: Floats, weights: Floats) -> Floats:
        """`[position, part]`: the parts of the tables' errors in each position's mean loss over the
        scenarios `returns[asset, scenario]`, whose weights sum to 1."""
        parts = max((len(curve.errors) for curve, _ in self._curves.values()), default=0)
        errors = np.zeros((self._count, parts))
        for curve, legs in self._curves.values():
            growths = self._scenario.growths(constant(returns[self._assets[legs[0].owner]])).value
            own = curve.errors_at(growths) @ weights
            for leg in legs:
                errors[leg.owner, : len(own)] += leg.position.quantity * own
        return errors

    def approximation(self, deviations: Floats) -> tuple[float, Floats, Floats]:
        """The parabola through each asset's loss at 0 and ±√3 deviations, the three Gauss–Hermite
        points. Points so far apart see a kink that the Greeks at today's spot would miss."""
        scales, step = np.maximum(np.sqrt(3.0) * deviations, 1e-12), Bump("delta", 1.0)

        @cache
        def losses(bumps: BumpSet) -> Floats:
            return self.by_asset(scales * bumped(0.0, "delta", bumps))

        slopes = FiniteDifference.central(step).of(losses) / scales
        curvatures = FiniteDifference.central(step, step).of(losses) / scales**2
        return float(losses(()).sum()), slopes, np.diag(0.5 * curvatures)
