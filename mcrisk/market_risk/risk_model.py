"""A VaR request's market, fitted. It holds all that is needed of a history, which may be
deleted."""

from typing import Any, Self

import numpy as np

from mcrisk.estimation.risk_measures import FEWEST_TAIL_PATHS
from mcrisk.market_risk.copula_fit import CopulaFit, fit_copula, marginal_quantiles, ranks
from mcrisk.market_risk.factors import CopulaFactors, EllipticalFactors, Factors, ResampledFactors
from mcrisk.market_risk.markets import USUAL_CAP, HistoryMarket, ParametricMarket
from mcrisk.market_risk.portfolio import Exposure, PositionExposure
from mcrisk.market_risk.request import VarRequest, VarResult
from mcrisk.schema.record import Array, Record


class RiskModel(Record):
    assets: list[int]
    owners: list[int]
    spots: Array
    volatilities: Array
    returns: Array | None = None
    """`[asset, day]`, where days or marginals are drawn from them."""
    copula: CopulaFit | None = None
    warnings: list[str] = []

    _built: tuple[Exposure, Factors] | None = None

    @classmethod
    def fit(cls, request: VarRequest) -> Self:
        (assets, owners), (spots, volatilities) = request.held, request.spots_and_volatilities()
        model = cls(
            assets=assets.tolist(), owners=owners.tolist(), spots=spots, volatilities=volatilities
        )
        market = request.market
        if not isinstance(market, HistoryMarket):
            return model
        daily = request.daily_returns
        fit = fit_copula(request.names, daily.values, market.marginals, market.copula)
        returns = daily.values if market.marginals == "empirical" else None
        if returns is None and request.resamples:
            levels = ranks(daily.values)
            returns = np.array(
                [
                    marginal_quantiles(m, None, row)
                    for m, row in zip(fit.marginals, levels, strict=True)
                ]
            )
        return model.replace(returns=returns, copula=fit, warnings=daily.warnings)

    @property
    def reported_fit(self) -> dict[str, Any] | None:
        return self.copula.model_dump(exclude_none=True) if self.copula else None

    def build(self, request: VarRequest) -> tuple[Exposure, Factors]:
        self._built = self._built or self._build(request)
        return self._built

    def _build(self, request: VarRequest) -> tuple[Exposure, Factors]:
        exposure = request.exposure(np.array(self.owners), self.spots, self.volatilities)
        market, days = request.market, int(request.horizon_days)
        if isinstance(market, ParametricMarket):
            horizon = request.horizon_days / request.days_per_year
            return exposure, EllipticalFactors(market, np.array(self.assets), horizon, exposure)
        if request.resamples:
            assert self.returns is not None
            return exposure, ResampledFactors(self.returns, days)
        assert self.copula is not None
        return exposure, CopulaFactors(self.copula, self.returns, days, exposure)

    def cap_warnings(self, request: VarRequest, result: VarResult) -> list[str]:
        """Where the returns beyond the cap are likely enough to move a figure by its error."""
        from scipy.stats import t  # slow to import, and only a simulation needs it

        market, (exposure, factors) = request.market, self.build(request)
        if (
            isinstance(factors, EllipticalFactors)
            and factors.cap
            and isinstance(market, ParametricMarket)
        ):
            cap = factors.cap
            chances = t.sf(cap / np.maximum(factors.scales, 1e-300), market.degrees_of_freedom)
        elif isinstance(factors, CopulaFactors) and self.copula:
            cap, fits = USUAL_CAP, self.copula.marginals
            daily = [
                t.sf(cap / m.scale, m.degrees_of_freedom) if m.degrees_of_freedom else 0.0
                for m in fits
            ]
            chances = request.horizon_days * np.array(daily)
        else:
            return []
        _, slopes, square = exposure.approximation(np.full(len(chances), cap / np.sqrt(3.0)))
        at_stake = float(chances @ (np.abs(slopes) + cap * np.abs(square.diagonal()))) * 2.0 * cap
        moved = any(
            at_stake / (1.0 - level) > es.std_error
            for level, es in zip(request.levels, result.es, strict=True)
        )
        if not (moved or any(chances.sum() > p.std_error for p in result.tail_probabilities)):
            return []
        return [
            f"Log returns are capped at ±{cap:.3g}, which moves a figure by more than its "
            f"error. Linear shocks need no cap."
        ]

    def reach_warnings(self, request: VarRequest, result: VarResult, highest: float) -> list[str]:
        """Where losses beyond every path, or beyond every day of a history, could move an ES."""
        from scipy.stats import norm, t

        exposure, factors = self.build(request)
        if self.returns is not None:
            days = self.returns.shape[1]
            if days * request.horizon_days * (1.0 - max(request.levels)) < FEWEST_TAIL_PATHS:
                return [
                    f"No daily return is worse than the worst of the {days:,} days, too few to "
                    f"resolve the highest level."
                ]
        if not (isinstance(factors, EllipticalFactors) and isinstance(exposure, PositionExposure)):
            return []
        nu, edges = factors.degrees_of_freedom, np.linspace(2.0, 9.0, 29)
        moves = (t(nu) if nu else norm).isf(norm.sf(0.5 * (edges[1:] + edges[:-1])))
        still, unseen = exposure.by_asset(0.0 * factors.scales), 0.0
        for move, chance in zip(moves, -np.diff(norm.sf(edges)), strict=True):
            for side in (-1.0, 1.0):
                returns = (side * move * factors.scales).clip(
                    -(factors.cap or 50.0), factors.cap or 50.0
                )
                losses = exposure.by_asset(returns)
                unseen += chance * np.maximum(losses - still + still.sum() - highest, 0.0).sum()
        for level, es in zip(request.levels, result.es, strict=True):
            if unseen / (1.0 - level) > max(es.std_error, 1e-4 * abs(es.value)):
                return [
                    "A move in one asset that no path reached would lose more than any path "
                    f"did, as options sold far out of the money do. It could add about "
                    f"{unseen / (1.0 - level):.3g} to the ES at {level:g}, which is not in the "
                    f"interval."
                ]
        return []
