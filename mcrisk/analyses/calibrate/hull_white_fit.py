"""The fit of Hull–White to an index's co-terminal swaptions, as `calibrate` makes it."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from mcrisk.analyses.calibrate.fits import Calibration, Fit
from mcrisk.calibration.hull_white import (
    DEFAULT_MEAN_REVERSION,
    HullWhiteFit,
    coterminal_swaps,
    enters_a_swap,
)
from mcrisk.dates.days import Days, to_date
from mcrisk.dates.tenors import Tenor, dates_after
from mcrisk.marketdata.quotes.crosses import Crosses
from mcrisk.marketdata.quotes.forward_swaps import ForwardSwaps
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.quote import require_future
from mcrisk.models.gaussian_rates import HullWhite
from mcrisk.schema.errors import Refusal, within

_SECONDS_PER_COUPON = 1e-5


@dataclass(frozen=True)
class CoterminalFit(Fit):
    """σ(t) steps at each exercise date, and meets the swaption from there to the maturity."""

    exercise: list[Tenor | date]
    maturity: Tenor | date
    mean_reversion: float = DEFAULT_MEAN_REVERSION

    def __post_init__(self) -> None:
        table, index = self.table, self.underlying
        with within("underlying"):
            table.conventions.index(index)
            table.curve_inputs(index)
            Crosses(table, self._currency).inputs(self._currency)
            table.normal_volatilities(index)
        with within("maturity"):
            require_future(self.maturity, table.as_of)
        for place, end in enumerate(self.exercise):
            with within("exercise", place):
                require_future(end, table.as_of)
        days = self._days
        usable = enters_a_swap(table.conventions, index, days, self._maturity)
        for place, day in enumerate(days):
            if day in days[:place]:
                raise Refusal(f"{to_date(day)} is repeated; give each date once", "exercise", place)
            if day not in usable:
                message = f"{to_date(day)} leaves no swap from its spot date to the maturity"
                raise Refusal(f"{message}, {to_date(self._maturity)}", "exercise", place)
        _ = self._swaps

    @cached_property
    def _swaps(self) -> ForwardSwaps:
        days = np.sort(self._days)
        return coterminal_swaps(self.table.conventions, self.underlying, days, self._maturity)

    @property
    def _currency(self) -> str:
        return self.table.indices[self.underlying].currency

    @property
    def _days(self) -> Days:
        return dates_after(self.table.as_of, self.exercise)

    @property
    def _maturity(self) -> int:
        return int(dates_after(self.table.as_of, [self.maturity])[0])

    @property
    def seconds(self) -> float:
        return _SECONDS_PER_COUPON * len(self._swaps.flows)

    def run(self) -> Calibration:
        market = MarketGraph(self.table, self._currency)
        with within("market"):
            fit = HullWhiteFit(self._swaps, market, self.mean_reversion)
            rate, _ = market.index_curve(self.underlying).as_rate_curve()
        model = HullWhite(
            type="hull_white", rate=rate, mean_reversion=self.mean_reversion, sigma=fit.sigma
        )
        errors = dict(zip(self._ids(), fit.errors.value.tolist(), strict=True))
        quotes = dict(zip(errors, fit.volatilities.value.tolist(), strict=True))
        return Calibration(model, errors, quotes, market.warnings + fit.warnings)

    def _ids(self) -> list[str]:
        """Each swaption's quote or, if it lies between quotes, the id that it would have."""
        quotes = self.table.normal_volatilities(self.underlying).quotes
        expiries = dates_after(self.table.as_of, [quote.expiry for quote in quotes])
        quoted = {(day, quote.tenor): quote.id for day, quote in zip(expiries, quotes, strict=True)}
        ids = []
        for day, years in zip(self._swaps.expiries, self._swaps.tenors, strict=True):
            tenor = Tenor(round(12 * years), 0) if years else Tenor(0, self._maturity - day)
            ids.append(quoted.get((day, tenor), f"vol/{self.underlying}/{to_date(day)}/{tenor}"))
        return ids
