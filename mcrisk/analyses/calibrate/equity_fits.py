"""The models of an equity or an FX pair that `calibrate` fits."""

from abc import abstractmethod
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import compress
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from mcrisk.analyses.calibrate.fits import Calibration, Fit
from mcrisk.calibration.equity_models import (
    best_fit,
    least_squares_model,
    local_volatility_model,
    sabr_model,
)
from mcrisk.calibration.least_squares import VolatilityFit, errors_of
from mcrisk.calibration.smile_models import HestonFit, MertonFit, SabrFit
from mcrisk.dates.days import years_between
from mcrisk.dates.tenors import Tenor, dates_after
from mcrisk.marketdata.quotes.crosses import Crosses
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.underlying import Underlying
from mcrisk.marketdata.quotes.underlying_quotes import UnderlyingQuotes
from mcrisk.numerics.arrays import Floats
from mcrisk.schema import limits
from mcrisk.schema.errors import Refusal, within
from mcrisk.simulation.model import Model

_SECONDS_PER_QUOTE, _MEGABYTES_PER_QUOTE = 2e-3, 0.04
"""For the cost model: of the slowest fits, which are Merton's and a surface with arbitrage."""


@dataclass(frozen=True)
class _EquityFit(Fit):
    def __post_init__(self) -> None:
        with within("underlying"):
            if self.underlying in self.table.indices:
                raise Refusal("is an interest rate index, whose model is hull_white")
            crosses = Crosses(self.table, self._quotes.currency)
            for currency in sorted(self._quotes.currencies):
                crosses.inputs(currency)
            self._quotes.require_volatilities()

    @property
    def _quotes(self) -> UnderlyingQuotes:
        return self.table.underlying(self.underlying)

    @property
    def _chosen(self) -> NDArray[np.bool_]:
        """Which of the volatilities are fitted."""
        return np.ones(len(self._quotes.volatilities), bool)

    @property
    def _times(self) -> Floats:
        return years_between(self.table.as_of, self._quotes.expiry_days[self._chosen])

    @property
    def seconds(self) -> float:
        return _SECONDS_PER_QUOTE * len(self._quotes.volatilities)

    @property
    def megabytes(self) -> float:
        return _MEGABYTES_PER_QUOTE * len(self._quotes.volatilities)

    @cached_property
    def _market(self) -> MarketGraph:
        return MarketGraph(self.table, self._quotes.currency)

    def check(self) -> None:
        """Build the curves and the forwards, and set the strikes against them."""
        with within("market"):
            underlying = self._market.underlying(self.underlying)
            _ = underlying.forward(np.array([limits.YEARS])), underlying.fitted_places

    def run(self) -> Calibration:
        market = self._market
        with within("market"):
            underlying = market.underlying(self.underlying)
            model, errors = self._fit(underlying)
        ids = compress(underlying.fitted_ids, self._chosen[underlying.fitted_places])
        misses = dict(zip(ids, errors.tolist(), strict=True))
        quotes = {id: self.table.quotes[self.table.positions[id]].value for id in misses}
        return Calibration(model, misses, quotes, market.warnings)

    @abstractmethod
    def _fit(self, underlying: Underlying) -> tuple[Model, Floats]:
        """The model, and its error at each of the quotes that are `_chosen`."""


class LocalVolatilityFit(_EquityFit):
    """Dupire's volatility of the fitted surface."""

    def _fit(self, underlying: Underlying) -> tuple[Model, Floats]:
        return local_volatility_model(underlying), underlying.errors_of(underlying.surface)


class _WholeSurfaceFit(_EquityFit):
    """By least squares on every quote."""

    fit_type: ClassVar[type[VolatilityFit]]

    def __post_init__(self) -> None:
        super().__post_init__()
        with within("model"):
            self.fit_type.require_enough(self.underlying, self._times)

    def _fit(self, underlying: Underlying) -> tuple[Model, Floats]:
        model = least_squares_model(underlying, self.fit_type)
        return model, errors_of(best_fit(underlying, self.fit_type))


class HestonSurfaceFit(_WholeSurfaceFit):
    """Heston's model, fitted to all of an underlying's volatility quotes."""

    fit_type: ClassVar = HestonFit


class MertonSurfaceFit(_WholeSurfaceFit):
    """Merton's jump diffusion, fitted to all of an underlying's volatility quotes."""

    fit_type: ClassVar = MertonFit


@dataclass(frozen=True)
class SabrSmileFit(_EquityFit):
    """By least squares on the quotes of one expiry."""

    expiry: Tenor | date
    beta: float

    def __post_init__(self) -> None:
        super().__post_init__()
        with within("expiry"):
            if not self._chosen.any():
                quoted = dict.fromkeys(str(q.expiry) for q in self._quotes.volatilities if q.expiry)
                raise Refusal(
                    f"needs quotes such as vol/{self.underlying}/{self.expiry}/<strike>, but the "
                    f"market has none for that day. Its expiries are: {', '.join(quoted) or 'none'}"
                )
            SabrFit.require_enough(self.underlying, self._times)

    @property
    def _chosen(self) -> NDArray[np.bool_]:
        return self._quotes.expiry_days == dates_after(self.table.as_of, [self.expiry])

    def _fit(self, underlying: Underlying) -> tuple[Model, Floats]:
        model, minimum = sabr_model(underlying, self._times[0], self.beta)
        return model, errors_of(minimum)
