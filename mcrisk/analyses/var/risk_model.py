"""A VaR request's market, fitted. It holds all it needs of a history, which may be deleted."""

from typing import Any, Self

import numpy as np

from mcrisk.analyses.var.copula_fit import CopulaFit, fit_copula, marginal_quantiles, ranks
from mcrisk.analyses.var.exposure import Exposure
from mcrisk.analyses.var.factors import CopulaFactors, EllipticalFactors, Factors, ResampledFactors
from mcrisk.analyses.var.markets import HistoryMarket, ParametricMarket
from mcrisk.analyses.var.request import VarRequest
from mcrisk.schema.record import Array, Record
from mcrisk.schema.warning import JobWarning


class RiskModel(Record):
    assets: list[int]
    owners: list[int]
    spots: Array
    volatilities: Array
    returns: Array | None = None
    """`[asset, day]`, where days or marginals are drawn from them."""
    copula: CopulaFit | None = None
    warnings: list[JobWarning] = []

    _built: tuple[Exposure, Factors] | None = None

    @classmethod
    def fit(cls, request: VarRequest) -> Self:
        (assets, owners), (spots, volatilities) = (
            request.asset_places,
            request.spots_and_volatilities(),
        )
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
            ranked = zip(fit.marginals, ranks(daily.values), strict=True)
            returns = np.array([marginal_quantiles(law, None, row) for law, row in ranked])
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
