"""Hedge ratios: in closed form where the value has one, else by regression on separate paths."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mcrisk.graph import Node, broadcast, constant, exp, sum_by, total, where
from mcrisk.graph.adjoint import adjoints
from mcrisk.montecarlo.estimation.estimate import Estimate, estimates
from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.streams import Key
from mcrisk.products.equity import OneAssetProduct
from mcrisk.products.script import Script
from mcrisk.schema.fields import SAME_TIME
from mcrisk.schema.record import Record
from mcrisk.simulation.cash_flows import CashFlows
from mcrisk.simulation.equity import EquityPaths, price_name
from mcrisk.valuation.regression.fit import Fit, Fits, Regression
from mcrisk.valuation.regression.sample import regression_sample

Strategy = Literal["delta", "minimum_variance"]
Hedgeable = OneAssetProduct | Script
_REGRESSION_PATHS = 2**17  # a slope is noisier than a value, and each period's noise adds up
_MIN_REGIME_PATHS = 32  # a regime with fewer paths is not hedged


class FittedHedge(Record):
    """One product's hedge ratios and premium, where they come from a regression."""

    ratios: list[Fits]
    """The hedge ratio as a function of the state, for each of the product's regimes."""
    premium: Estimate
    first_ratio: Estimate
    added_variance: float
    """The share by which the coefficients' noise is expected to raise the error's variance."""


@dataclass(frozen=True)
class HedgedProduct:
    """One product that is hedged from each of `times` to the next. The last is its maturity."""

    product: Hedgeable
    paths: EquityPaths
    times: Floats
    strategy: Strategy

    @property
    def gains(self) -> Node:
        """`[period]`: the discounted gain of holding one share, with its dividends and
        financing."""
        paths, asset, starts = self.paths, self.product.asset, self.times[:-1]
        martingales = paths.price_martingales(self.times)
        assert martingales is not None
        scales = paths.deflators(starts) * paths.process.growth(starts)[asset]
        return (martingales[asset, 1:] - martingales[asset, :-1]) * scales

    def closed_form(self, times: Floats, prices: Node) -> Node | None:
        """The product's value at some times, at the given prices then, if it has a formula."""
        paths = self.paths.given(price_name(self.product.asset), prices)
        return self.product.future_values(paths, times)

    def closed_form_ratios(self, times: Floats, prices: Node) -> Node | None:
        """The shares to hold from the first few periods' starts, given the prices then; None if the
        product has no closed form."""
        product, paths = self.product, self.paths
        value = self.closed_form(times, prices)
        if value is None:
            return None
        if self.strategy == "minimum_variance" and paths.process.is_lognormal:
            # Cov(V, S)/Var(S) over the period. Weighting by S shifts the log price by its variance.
            variances = paths.price_distribution(
                self.times, product.maturity, product.asset
            ).variance
            period = (variances[:-1] - variances[1:])[: len(times)]
            if (period.value > 1e-12).all():
                moved = prices * exp(period)
                weighted = self.closed_form(times, moved)
                assert weighted is not None
                return (weighted - value) / (moved - prices)
        # Each date's value depends on its own price alone, so one sweep gives every delta.
        ones = prices * 0.0 + 1.0
        (deltas,) = adjoints({value: ones}, [prices])
        return constant(np.zeros(len(times))) if deltas is None else deltas

    def fitted_ratios(self, fitted: FittedHedge) -> Node:
        """`[period]`: the shares to hold on each path, by the regression."""
        state = self.product.path_state(self.paths, self.times[:-1])
        ratios = [fits.at(state.variables) for fits in fitted.ratios]
        held = ratios[0] if state.regime is None else where(state.regime, ratios[1], ratios[0])
        return held if state.alive is None else held * state.alive

    def _payments(self, flows: CashFlows) -> tuple[Integers, Node]:
        """The periods in which the product pays, and the discounted amount in each. Today's counts
        as the first period's."""
        periods = (np.searchsorted(self.times, flows.times - SAME_TIME) - 1).clip(0)
        paying, places = np.unique(periods, return_inverse=True)
        values = self.paths.deflators(flows.times) * flows.amounts
        return paying, sum_by(places, values, len(paying))

    def fit(self, key: Key, confidence: float) -> FittedHedge:
        """Fit the hedge ratios, and estimate the premium.

        Backward in time, regress what is left to hedge on the period's gain (Potters, Bouchaud
        and Sestovic, 2001). That slope has the least variance. Regressing on the volatility's
        own move as well leaves the partial derivative: delta."""
        paths, periods = self.paths, len(self.times) - 1
        state = self.product.path_state(paths, self.times[:-1])
        (flows,) = self.product.cash_flows(paths)
        others = paths.volatility_state(self.times) if self.strategy == "delta" else []
        regime = constant(0.0) if state.regime is None else state.regime
        regime = regime if state.alive is None else where(state.alive, regime, -1.0)
        nodes = [self.gains, regime, *state.variables, *(rows[1:] - rows[:-1] for rows in others)]
        # Only the periods that have a payment take room in the sample.
        paying, payments = self._payments(flows)
        paid, gains, regimes, *rest = regression_sample(
            paths.driver,
            [payments, *(broadcast(node, (periods,)) for node in nodes)],
            key,
            _REGRESSION_PATHS,
        )
        unhedged, count = np.zeros(paid.shape[1]), len(state.variables)
        gains[np.ptp(gains, axis=1) <= 1e-12 * paths.spots.value.max()] = 0.0  # only rounding
        fits: list[list[Fit]] = [[] for _ in range(1 if state.regime is None else 2)]
        coefficients = 0
        for period in range(periods - 1, -1, -1):
            unhedged += paid[paying == period].sum(axis=0)
            for number, regime_fits in enumerate(fits):
                chosen = np.flatnonzero(regimes[period] == number)
                if len(chosen) < _MIN_REGIME_PATHS:
                    regime_fits.append(Fit.constant(count, 0.0))
                    continue
                rows = np.array([row[period, chosen] for row in rest])
                regression = Regression(rows[:count], copies=2 + len(others))
                moves = [gains[period, chosen], *rows[count:]]
                _, ratio, *_ = regression.solve(
                    unhedged[chosen], *(regression.terms * move for move in moves)
                )
                regime_fits.append(regression.fit(ratio))
                unhedged[chosen] -= (ratio @ regression.terms) * moves[0]
                coefficients += len(ratio)
        spread = float((gains[0] ** 2).mean())
        noise = (
            (unhedged - unhedged.mean()) * gains[0] / spread
            if spread > 0
            else np.zeros(len(unhedged))
        )
        regime_today = int(regimes[0, 0])
        first = fits[regime_today][-1].coefficients[0] if regime_today >= 0 else 0.0
        first += noise - noise.mean()
        fitted = FittedHedge(
            ratios=[Fits.of(regime_fits[::-1]) for regime_fits in fits],
            premium=Estimate.exact(0.0),
            first_ratio=estimates(Moments.of(first[None]), confidence)[0],
            added_variance=coefficients / len(unhedged),
        )
        # The hedged payoff has the payoff's mean and far less noise, on paths that the fit has not
        # seen.
        hedged = paths.present_value(flows) - total(self.fitted_ratios(fitted) * self.gains)
        (fresh,) = regression_sample(
            paths.driver, [hedged[None]], (*key, "premium"), _REGRESSION_PATHS // 2
        )
        return fitted.replace(premium=estimates(Moments.of(fresh), confidence)[0])
