"""The models of an equity or an FX pair that `calibrate` fits."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from mcrisk.analyses.calibrate.fits import Calibration, Fit
from mcrisk.calibration.equity_models import local_volatility_model
from mcrisk.marketdata.quotes.crosses import Crosses
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.underlying import Underlying
from mcrisk.marketdata.quotes.underlying_quotes import UnderlyingQuotes
from mcrisk.schema.errors import Refusal, within
from mcrisk.simulation.model import Model

_SECONDS_PER_QUOTE = 1e-3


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
    def seconds(self) -> float:
        return _SECONDS_PER_QUOTE * len(self._quotes.volatilities)

    def run(self) -> Calibration:
        market = MarketGraph(self.table, self._quotes.currency)
        with within("market"):
            model, errors = self._fit(market.underlying(self.underlying))
        return Calibration(model, errors, market.warnings)

    @abstractmethod
    def _fit(self, underlying: Underlying) -> tuple[Model, dict[str, float]]: ...


class LocalVolatilityFit(_EquityFit):
    """Dupire's volatility of the fitted surface, up to the last expiry."""

    def _fit(self, underlying: Underlying) -> tuple[Model, dict[str, float]]:
        ids = [quote.id for quote in self._quotes.volatilities]
        errors = underlying.errors_of(underlying.surface)
        model = local_volatility_model(underlying, float(np.max(underlying.expiries))).model
        return model, dict(zip(ids, errors.tolist(), strict=True))
