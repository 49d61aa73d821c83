"""The request and the result of `calibrate`."""

import dataclasses
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field

from mcrisk.analyses.calibrate.equity_fits import (
    HestonSurfaceFit,
    LocalVolatilityFit,
    MertonSurfaceFit,
    SabrSmileFit,
)
from mcrisk.analyses.calibrate.fits import Fit
from mcrisk.analyses.calibrate.hull_white_fit import CoterminalFit
from mcrisk.calibration.hull_white import MAX_EXERCISES, MeanReversion
from mcrisk.dates.fields import DateOrTenorField
from mcrisk.marketdata.quotes.ids import MAX_ID_LENGTH
from mcrisk.marketdata.quotes.request import MarketRequest
from mcrisk.schema.errors import FieldError, RequestError, capped
from mcrisk.schema.record import Record
from mcrisk.schema.request import Cost

_FITS: dict[str, type[Fit]] = {
    "heston": HestonSurfaceFit,
    "merton_jump": MertonSurfaceFit,
    "sabr": SabrSmileFit,
    "local_volatility": LocalVolatilityFit,
    "hull_white": CoterminalFit,
}
_FIELDS_OF_SOME_MODELS = ("expiry", "beta", "exercise", "maturity", "mean_reversion")


class CalibrateRequest(MarketRequest):
    """A model's numbers, fitted to the volatilities that a market quotes."""

    underlying: Annotated[str, Field(min_length=1, max_length=MAX_ID_LENGTH)]
    """An equity or an FX pair, such as `SPX` or `EURUSD`; for `hull_white`, an index."""
    model: Literal["heston", "merton_jump", "sabr", "local_volatility", "hull_white"]
    """Which to fit. It needs no starting point."""
    expiry: DateOrTenorField | None = None
    """For `sabr`: the quoted expiry to fit, as a tenor from `as_of` or a date."""
    beta: Annotated[float, Field(ge=0, le=1)] | None = None
    """For `sabr`: from 0 (normal) to 1 (lognormal). It is held fixed."""
    exercise: (
        Annotated[
            list[DateOrTenorField], Field(min_length=1, max_length=MAX_EXERCISES, fail_fast=True)
        ]
        | None
    ) = None
    """For `hull_white`: when the swaptions expire and σ steps, as tenors from `as_of` or dates."""
    maturity: DateOrTenorField | None = None
    """For `hull_white`: when their swaps all end, as a tenor from `as_of` or a date."""
    mean_reversion: MeanReversion | None = None
    """For `hull_white`: per year, and 0.03 by default. It is held fixed."""

    @cached_property
    def fit(self) -> Fit:
        """The fit, with its inputs checked and nothing yet computed."""
        errors, fit_type = self.market_errors(), _FITS[self.model]
        defaults = {field.name: field.default for field in dataclasses.fields(fit_type)}
        given = {name: getattr(self, name) for name in _FIELDS_OF_SOME_MODELS}
        for name, value in given.items():
            if value is None and defaults.get(name) is dataclasses.MISSING:
                errors.append(FieldError(name, f"is required for the model {self.model}"))
            elif value is not None and name not in defaults:
                errors.append(FieldError(name, f"has no meaning for {self.model}; leave it out"))
        if errors:
            raise RequestError(capped(errors))
        options = {name: value for name, value in given.items() if value is not None}
        return fit_type(self.table, self.underlying, **options)

    def check_inputs(self) -> None:
        _ = self.fit

    def check(self) -> None:
        self.fit.check()

    def cost(self) -> Cost:
        return Cost(self.fit.seconds, super().cost().megabytes + self.fit.megabytes)


class CalibrateResult(Record):
    """A fitted model, and how far it is from each quote."""

    model: dict[str, Any]
    """Ready for `price`, `greeks` and `cva`. Its times are Act/365F years from `as_of`."""
    errors: dict[str, float]
    """By quote id: the model's volatility less the quoted one, as a decimal."""
    rms_error: float
    """The root mean square of `errors`."""
    quotes: dict[str, float]
    """By the same ids: the market's volatilities, from which `errors` are measured."""
