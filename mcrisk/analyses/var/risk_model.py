"""The market of a VaR request, fitted and ready to simulate."""

from datetime import date
from typing import Any, Self

import numpy as np

from mcrisk.analyses.var.copula_fit import CopulaFit, fit_copula
from mcrisk.analyses.var.exposure import Exposure, PositionExposure
from mcrisk.analyses.var.factors import CopulaFactors, EllipticalFactors, Factors, ResampledFactors
from mcrisk.analyses.var.marginals import empirical_probabilities
from mcrisk.analyses.var.markets import HistoryMarket, ParametricMarket
from mcrisk.analyses.var.misfit import spread_ratio
from mcrisk.analyses.var.request import VarRequest, VarResult
from mcrisk.montecarlo.estimation.estimate import Estimate, student_quantile
from mcrisk.schema.record import Array, Record
from mcrisk.schema.warning import JobWarning
from mcrisk.valuation.future_values.simulated_values import REPLICATES
from mcrisk.valuation.future_values.value_curve import ValueCurve


class RiskModel(Record):
    """The part of a VaR plan that describes the market.

    It keeps all that it needs of a history, so that the upload may be deleted while the job runs.
    """

    assets: list[int]
    """The place among the market's names of each asset that the portfolio has."""
    position_assets: list[int]
    """For each position, the place of its asset in `assets`."""
    spots: Array
    volatilities: Array
    curves: list[ValueCurve] = []
    """Of the products that have no closed form."""
    returns: Array | None = None
    """`[asset, day]`, where days or empirical marginals are drawn from them."""
    copula: CopulaFit | None = None
    dates: tuple[date, date] | None = None
    """The first and the last that were used of a history."""
    spread_ratio: float = 1.0
    """How many times as wide the portfolio's daily loss is under the fit as in the history."""
    warnings: list[JobWarning] = []

    _built: tuple[Exposure, Factors] | None = None

    @classmethod
    def fit(cls, request: VarRequest) -> Self:
        """Take a parametric market as it is, or fit marginals and a copula to a history."""
        assets, places = request.asset_places
        spots, volatilities = request.spots_and_volatilities()
        model = cls(
            assets=assets.tolist(),
            position_assets=places.tolist(),
            spots=spots,
            volatilities=volatilities,
            curves=request.value_curves(),
            warnings=[warning for product in request.tabulated for warning in product.warnings()],
        )
        market = request.market
        if not isinstance(market, HistoryMarket):
            return model
        daily = request.daily_returns
        fit = fit_copula(request.names, daily.values, market.marginals, market.copula)
        returns = daily.values if market.marginals == "empirical" else None
        if returns is None and request.resamples:  # the history's ranks, with fitted marginals
            ranked = zip(fit.marginals, empirical_probabilities(daily.values), strict=True)
            returns = np.array([marginal.quantiles(row) for marginal, row in ranked])
        dates = daily.dates[0], daily.dates[-1]
        model = model.replace(
            returns=returns, copula=fit, dates=dates, warnings=daily.warnings + model.warnings
        )
        if request.resamples and market.marginals == "empirical":
            return model
        ratio = spread_ratio(*model.build(request), daily.values, request.seed)
        return model.replace(spread_ratio=ratio)

    @property
    def reported_fit(self) -> dict[str, Any] | None:
        """What `diagnostics.fit` shows."""
        return self.copula.model_dump(exclude_none=True) if self.copula else None

    def with_basis(self, result: VarResult, request: VarRequest) -> VarResult:
        """The result with what it rests on: today's value, and a history's dates."""
        (first, last), (exposure, _) = self.dates or (None, None), self.build(request)
        today = None
        if isinstance(exposure, PositionExposure):
            value, error = exposure.value_today()
            width = student_quantile(request.simulation.confidence, REPLICATES - 1)
            today = Estimate.exact(value).widened(error, width)
        return result.replace(value=today, first_date=first, last_date=last)

    def build(self, request: VarRequest) -> tuple[Exposure, Factors]:
        """The portfolio's loss as a function of returns, and the model of those returns."""
        self._built = self._built or self._build(request)
        return self._built

    def _build(self, request: VarRequest) -> tuple[Exposure, Factors]:
        exposure = request.exposure(
            np.array(self.position_assets), self.spots, self.volatilities, self.curves
        )
        market, days = request.market, int(request.horizon_days)
        if isinstance(market, ParametricMarket):
            horizon = request.horizon_days / request.days_per_year
            return exposure, EllipticalFactors(market, np.array(self.assets), horizon, exposure)
        if request.resamples:
            assert self.returns is not None
            return exposure, ResampledFactors(self.returns, days)
        assert self.copula is not None
        return exposure, CopulaFactors(self.copula, self.returns, days, exposure)
