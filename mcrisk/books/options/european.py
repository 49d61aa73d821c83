"""Vanillas, straddles, digitals and forwards, which the surface values in closed form."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from mcrisk.analytic.black import black, digital_with_skew
from mcrisk.books.needs import MarketNeeds
from mcrisk.books.options.american import Americans
from mcrisk.books.options.market_model import underlying_needs
from mcrisk.books.options.trade import Dates, OneAssetTrade, OptionTrade, RemainingLife, trade_in
from mcrisk.books.resolved import ClosedFormTrades, Figure, ResolvedTrades, TradeWarning
from mcrisk.graph import Node, exp
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.products.european import Digital, European, Forward, Straddle, Vanilla
from mcrisk.schema.base import LIST, NUMBER, TEXT, by_shape
from mcrisk.schema.fields import DateCount

_SECONDS_PER_SMILE = 2e-3
"""The cost model's time to fit a smile again in a moved market, and to read it."""
_MODEL_NOT_USED = TradeWarning(
    "option_not_used",
    "`model` had no effect in {}: a European payoff is valued off the quoted volatilities. Leave "
    "it out.",
)


@dataclass(frozen=True, kw_only=True)
class Europeans(ClosedFormTrades):
    """Payoffs on one underlying, each at one date and with one strike."""

    underlying: str
    has_smile: bool
    maturities: Floats
    contracts: Floats
    """`[field of EuropeanPayoff, trade]`."""

    def figures(self, market: MarketGraph) -> dict[Figure, Node]:
        underlying, times = market.underlying(self.underlying), self.maturities
        strikes, calls, puts, forwards, digital_calls, digital_puts = self.contracts
        forward = underlying.forward(times)
        value = (forward - strikes) * forwards
        if not forwards.all():
            # Any volatility gives the same value at a strike that no price can fall below.
            variance, slope = underlying.variance_and_slope(
                times, np.where(strikes > 0, strikes, 1)
            )
            for sign, options, digitals in (1.0, calls, digital_calls), (-1.0, puts, digital_puts):
                if options.any():
                    value += black(sign, forward, strikes, variance) * options
                if digitals.any():
                    value += digital_with_skew(sign, forward, strikes, variance, slope) * digitals
        return {"value": value * exp(underlying.log_discounts(times))}

    @property
    def seconds(self) -> float:
        return super().seconds + _SECONDS_PER_SMILE * self.has_smile


class _EuropeanTrade(OneAssetTrade):
    def valued(
        self, rows: Integers, products: Sequence[European], currency: str, table: QuoteTable
    ) -> list[ResolvedTrades]:
        quotes = table.underlying(self.underlying)
        if isinstance(products[0], Forward):
            ids = quotes.ids - {quote.id for quote in quotes.volatilities}
            needs = MarketNeeds(currencies=quotes.currencies, quotes=ids)
        else:
            needs = underlying_needs([self.underlying], table)
        europeans = Europeans(
            rows=rows,
            currency=currency,
            needs=needs,
            trade_warnings=() if self.model == "local_volatility" else (_MODEL_NOT_USED,),
            underlying=self.underlying,
            has_smile=any(quote.strike for quote in quotes.volatilities[:2]),
            maturities=np.array([product.maturity for product in products]),
            contracts=np.array([product.contracts for product in products]).T,
        )
        return [europeans]


class ExercisableTrade(OptionTrade):
    """An option that may be exercised early."""

    exercise: Annotated[
        Annotated[Literal["european", "american"], TEXT]
        | Annotated[DateCount, NUMBER]
        | Annotated[Dates, LIST],
        by_shape("'european', 'american', a count or a list of dates"),
    ] = "european"
    """`european`, `american`, or Bermudan: dates, or a count spaced evenly up to the maturity."""

    def timed_fields(self, life: RemainingLife) -> dict[str, Any]:
        return {"exercise": life.times(self.exercise, "exercise")}


@trade_in(Vanilla)
class VanillaTrade(ExercisableTrade, _EuropeanTrade):
    """A call or a put in a book, with European, Bermudan or American exercise."""

    def terms(self) -> Hashable:
        return super().terms(), self.exercise if isinstance(self.exercise, str) else "bermudan"

    def valued(
        self, rows: Integers, products: Sequence[European], currency: str, table: QuoteTable
    ) -> list[ResolvedTrades]:
        if self.exercise == "european":
            return super().valued(rows, products, currency, table)
        if self.exercise != "american" or self.model == "heston":
            return OptionTrade.valued(self, rows, products, currency, table)
        needs = underlying_needs([self.underlying], table)
        maturities = np.array([product.maturity for product in products])
        strikes, calls, puts, *_ = np.array([product.contracts for product in products]).T
        return [
            Americans(
                rows=rows[alike],
                currency=currency,
                needs=needs,
                underlying=self.underlying,
                follows_smile=self.model == "local_volatility",
                maturity=maturity,
                signs=(calls - puts)[alike],
                strikes=strikes[alike],
            )
            for maturity in np.unique(maturities).tolist()
            for alike in [maturities == maturity]
        ]


@trade_in(Forward)
class ForwardTrade(_EuropeanTrade):
    """A forward on an equity or a pair, which needs no volatility."""


@trade_in(Straddle)
class StraddleTrade(_EuropeanTrade):
    """A call and a put with one strike and one maturity."""


@trade_in(Digital)
class DigitalTrade(_EuropeanTrade):
    """A digital option, valued as the vanilla's slope in strike so that it feels the skew."""
