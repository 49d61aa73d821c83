"""The quotes that belong to one equity or FX pair, found and checked without building anything."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcrisk.dates.days import Days, day_number, to_date
from mcrisk.dates.tenors import dates_after
from mcrisk.marketdata.quotes.equities import Dividend, DividendYield, EquityPrice
from mcrisk.marketdata.quotes.fx import PAIR_PATTERN
from mcrisk.marketdata.quotes.quote import Quote
from mcrisk.marketdata.quotes.volatilities import BlackVolatility
from mcrisk.schema.base import quotable
from mcrisk.schema.errors import Refusal

MAX_VOLATILITIES, MAX_EXPIRIES = 5000, 60
"""For one underlying. They bound the time and memory of its surface's fit."""
MAX_DIVIDENDS = 400
"""Quarterly, for as long as a trade can run."""


@dataclass(frozen=True)
class UnderlyingQuotes:
    """An equity has a `price`; a pair has a `foreign_currency`, and its rate is from the spots."""

    name: str
    as_of: int
    currency: str
    """In which its price is."""
    price: EquityPrice | None = None
    foreign_currency: str | None = None
    dividend_yield: DividendYield | None = None
    dividends: Sequence[Dividend] = ()
    """Those after today, in order."""
    quoted_volatilities: Sequence[BlackVolatility] = ()
    """Under its name; or, for a pair that has none, under its inverse's."""

    @staticmethod
    def find(
        name: str, as_of: int, named: Mapping[str, Sequence[Quote]], currencies: Sequence[str]
    ) -> "UnderlyingQuotes":
        """From a market's equity and volatility quotes, by name."""
        own = named.get(name, ())
        volatilities = [quote for quote in own if isinstance(quote, BlackVolatility)]
        if price := next((quote for quote in own if isinstance(quote, EquityPrice)), None):
            dividends = [q for q in own if isinstance(q, Dividend) and day_number(q.day) > as_of]
            if len(dividends) > MAX_DIVIDENDS:
                message = f"needs the dividends of {name}, but they are over {MAX_DIVIDENDS}"
                raise Refusal(f"{message}, which is the limit")
            return UnderlyingQuotes(
                name,
                as_of,
                price.currency,
                price,
                dividend_yield=next((q for q in own if isinstance(q, DividendYield)), None),
                dividends=sorted(dividends, key=lambda dividend: dividend.day),
                quoted_volatilities=volatilities,
            )
        first, second = name[:3], name[3:]
        if not (is_pair(name) and first in currencies and second in currencies):
            shown = quotable(name)
            raise Refusal(
                f"needs the quote equity/<currency>/{shown}, such as equity/USD/{shown}, "
                + (f"or fx/{shown}, " if is_pair(name) else "")
                + "but the market does not have it"
            )
        inverse = [q for q in named.get(second + first, ()) if isinstance(q, BlackVolatility)]
        return UnderlyingQuotes(
            name, as_of, second, foreign_currency=first, quoted_volatilities=volatilities or inverse
        )

    @property
    def currencies(self) -> frozenset[str]:
        """Those whose discount curves its forward needs."""
        return frozenset((self.currency, self.foreign_currency or self.currency))

    @cached_property
    def ids(self) -> frozenset[str]:
        """Of its price, dividends and volatilities. Those of curves and spots are not included."""
        quotes = (self.price, self.dividend_yield, *self.dividends, *self.volatilities)
        return frozenset(quote.id for quote in quotes if quote)

    @cached_property
    def volatilities(self) -> list[BlackVolatility]:
        """Those in use, by expiry and then strike. A flat one counts only if it is alone."""
        dated = [quote for quote in self.quoted_volatilities if quote.expiry]
        strikes = np.array([quote.strike or 0.0 for quote in dated])
        order = np.lexsort((strikes, self._expiry_days(dated)))
        return [dated[place] for place in order] or list(self.quoted_volatilities)

    @cached_property
    def expiry_days(self) -> Days:
        """Of each of `volatilities`. A flat volatility is taken to be for a year."""
        days = self._expiry_days(self.volatilities)
        return days if len(days) else np.array([self.as_of + 365])

    def _expiry_days(self, quotes: Sequence[BlackVolatility]) -> Days:
        return dates_after(self.as_of, [quote.expiry for quote in quotes if quote.expiry])

    def require_volatilities(self) -> None:
        """Refuse a trade on an underlying whose volatilities are missing or cannot be used."""
        if self._fault:
            raise Refusal(self._fault)

    @cached_property
    def _fault(self) -> str | None:
        name, quotes, days = self.name, self.volatilities, self.expiry_days
        if not quotes:
            return (
                f"needs the quote vol/{name}, or others such as vol/{name}/1Y or "
                f"vol/{name}/1Y/<strike>, but the market has no volatility for {name}"
            )
        needs = f"needs the volatilities of {name}, but"
        if len(quotes) > MAX_VOLATILITIES or len(np.unique(days)) > MAX_EXPIRIES:
            return (
                f"{needs} they are {len(quotes):,} on {len(np.unique(days)):,} expiries; the "
                f"limits are {MAX_VOLATILITIES:,} and {MAX_EXPIRIES}"
            )
        for place in np.flatnonzero(np.diff(days) == 0):
            first, second = quotes[place : place + 2]
            if first.strike == second.strike:
                return (
                    f"{needs} {first.id} and {second.id} quote the same thing, as both expire on "
                    f"{to_date(days[place])}; remove one of the two"
                )
        return None


def is_pair(name: str) -> bool:
    """Whether a name has the form of an FX pair's."""
    return bool(re.fullmatch(PAIR_PATTERN, name)) and name[:3] != name[3:]
