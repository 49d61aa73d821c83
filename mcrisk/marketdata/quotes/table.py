"""A market's quotes, checked and sorted by what they quote."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import combinations, product
from typing import TypeVar

from mcrisk.dates.days import day_number
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.marketdata.quotes.credit import CreditQuotes
from mcrisk.marketdata.quotes.curve import MAX_PILLARS
from mcrisk.marketdata.quotes.equities import Dividend, DividendYield, EquityPrice
from mcrisk.marketdata.quotes.fx import FxOutright, FxQuote, FxSpot
from mcrisk.marketdata.quotes.ids import read_quote
from mcrisk.marketdata.quotes.indices import STANDARD_INDICES
from mcrisk.marketdata.quotes.market import Market
from mcrisk.marketdata.quotes.normal_volatilities import NormalVolatilities
from mcrisk.marketdata.quotes.quote import Quote
from mcrisk.marketdata.quotes.rates import CurveQuote, Fixing
from mcrisk.marketdata.quotes.underlying_quotes import UnderlyingQuotes, is_pair
from mcrisk.marketdata.quotes.volatilities import (
    BlackVolatility,
    DriverCorrelation,
    NormalVolatility,
)
from mcrisk.schema import limits
from mcrisk.schema.base import quotable
from mcrisk.schema.errors import Refusal, Refusals

QuoteType = TypeVar("QuoteType", bound=Quote)


class QuoteTable:
    """Reads every id and checks every value, and builds nothing.

    Faults are listed in `refusals`, each located at `quotes.<id>`. A quote with a faulty value
    stays in the table, so that it is not also reported as missing.
    """

    def __init__(self, market: Market) -> None:
        self.as_of = day_number(market.as_of)
        self.indices = STANDARD_INDICES | market.indices
        self.refusals: list[Refusal] = []
        self._all = self._read(market.quotes)
        self.quotes = [quote for quote in self._all if not isinstance(quote, Fixing)]
        """Those that can move, and so carry risk: all but the fixings."""
        self.positions = {quote.id: place for place, quote in enumerate(self.quotes)}
        self.equities = self.of_type(EquityPrice)
        self.spots = {spot.currencies: spot for spot in self.of_type(FxSpot)}
        self.outrights: dict[frozenset[str], list[FxOutright]] = {}
        for outright in self.of_type(FxOutright):
            self.outrights.setdefault(outright.currencies, []).append(outright)
        self.curves: dict[str, list[CurveQuote]] = {}
        """By index."""
        for quote in self.quotes:
            if isinstance(quote, CurveQuote):
                self.curves.setdefault(quote.index, []).append(quote)
        self.credit = CreditQuotes(self.quotes, self.as_of)
        self._check_curves()
        self._normal_volatilities: dict[str, NormalVolatilities] = {}
        self._underlyings: dict[str, UnderlyingQuotes] = {}

    def _read(self, values: dict[str, float]) -> list[Quote]:
        by_subject: dict[Hashable, Quote] = {}
        for id, value in values.items():
            try:
                quote = read_quote(id, value, self.indices)
                if (first := by_subject.setdefault(quote.subject(), quote)) is not quote:
                    raise Refusal(f"quotes the same thing as {first.id}; remove one of the two")
                quote.check(self.as_of)
            except Refusal as refusal:
                self.refusals.append(Refusal(str(refusal), "quotes", quotable(id)))
                if len(self.refusals) > limits.ERRORS:
                    break
        return list(by_subject.values())

    def _check_curves(self) -> None:
        curves: list[Sequence[Quote]] = [*self.curves.values(), *self.outrights.values()]
        for quotes in curves:
            if len(quotes) > MAX_PILLARS:
                message = f"is one of {len(quotes):,} quotes on a curve; the limit is {MAX_PILLARS}"
                self.refusals.append(Refusal(message, "quotes", quotes[-1].id))

    def require_sound(self) -> None:
        if self.refusals:
            raise Refusals(self.refusals)

    def of_type(self, quote_type: type[QuoteType]) -> list[QuoteType]:
        return [quote for quote in self._all if isinstance(quote, quote_type)]

    @cached_property
    def conventions(self) -> Conventions:
        fixings: dict[str, dict[int, float]] = defaultdict(dict)
        for fixing in self.of_type(Fixing):
            # One beyond ±100% has been refused, and must not overflow while trades are checked.
            fixings[fixing.index][day_number(fixing.day)] = min(max(fixing.value, -1.0), 1.0)
        currencies = {index.currency for index in self.indices.values()}
        currencies.update(equity.currency for equity in self.equities)
        currencies.update(*(quote.currencies for quote in self.of_type(FxQuote)))
        equities = {
            quote.name: (place, quote.currency) for place, quote in enumerate(self.equities)
        }
        return Conventions(
            self.as_of, self.indices, set(self.curves), fixings, sorted(currencies), equities
        )

    def normal_volatilities(self, index: str) -> NormalVolatilities:
        """An index's matrix of them. One that has no quote is refused."""
        if index not in self._normal_volatilities:
            quotes = [quote for quote in self.of_type(NormalVolatility) if quote.index == index]
            self._normal_volatilities[index] = NormalVolatilities(index, quotes, self.as_of)
        return self._normal_volatilities[index]

    def underlying(self, name: str) -> UnderlyingQuotes:
        """An equity's or a pair's quotes. An unknown name is refused."""
        if name not in self._underlyings:
            currencies = self.conventions.currencies
            found = UnderlyingQuotes.find(name, self.as_of, self._by_underlying, currencies)
            self._underlyings[name] = found
        return self._underlyings[name]

    @cached_property
    def _by_underlying(self) -> dict[str, list[Quote]]:
        named: dict[str, list[Quote]] = {}
        for quote in self.quotes:
            if isinstance(quote, EquityPrice | DividendYield | Dividend | BlackVolatility):
                named.setdefault(quote.name, []).append(quote)
        return named

    def correlations(self, names: Sequence[str]) -> list[tuple[int, int, float, Quote]]:
        """The quotes between these drivers, each with its row, its column and a sign. The sign is
        −1 if one of the two is a pair that the quote names the other way round."""
        spellings: list[list[tuple[str, float]]] = [[(name, 1.0)] for name in names]
        for name, ways in zip(names, spellings, strict=True):
            if is_pair(name) and name not in self.conventions.equities:
                ways.append((name[3:] + name[:3], -1.0))
        found: list[tuple[int, int, float, Quote]] = []
        for row, column in combinations(range(len(names)), 2):
            for (one, sign), (other, other_sign) in product(spellings[row], spellings[column]):
                if quote := self._correlations.get(frozenset((one, other))):
                    found.append((row, column, sign * other_sign, quote))
                    break
        return found

    def correlation_ids(self, names: Sequence[str]) -> set[str]:
        return {quote.id for *_, quote in self.correlations(names)}

    @cached_property
    def _correlations(self) -> dict[frozenset[str], DriverCorrelation]:
        return {frozenset((q.name, q.other)): q for q in self.of_type(DriverCorrelation)}

    def discounting_index(self, index: str) -> str | None:
        """The other index whose curve must be built first, to discount this one's quoted swaps."""
        if not any(quote.needs_discounting for quote in self.curves[index]):
            return None
        overnight = self.conventions.overnight_index(self.indices[index].currency)
        return None if overnight == index else overnight

    def curve_inputs(self, index: str) -> set[str]:
        """The ids of the quotes from which an index's curve is built. Missing ones are refused."""
        if index not in self.curves:
            raise Refusal(
                f"needs the {index} curve, but the market has no quote for it, such as "
                f"rate/{index}/5Y or zero/{index}/5Y"
            )
        ids = {quote.id for quote in self.curves[index]}
        discounting = self.discounting_index(index)
        return ids | self.curve_inputs(discounting) if discounting else ids
