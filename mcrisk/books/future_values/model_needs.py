"""What a book needs of the cross-asset model, and the model's terms that follow."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mcrisk.books.short_rates import ShortRateModels, ShortRateNumbers
from mcrisk.calibration.cross_asset import CrossAssetTerms, ShortRate
from mcrisk.marketdata.quotes.crosses import Crosses
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.marketdata.quotes.volatilities import NormalVolatility
from mcrisk.models.cross_asset.bridge import Resets
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal, Refusals
from mcrisk.schema.fields import DAYS_PER_YEAR, SAME_TIME


class ModelNeeds:
    """Gathers the drivers that trades depend on, and the times at which they read them.

    An FX rate needs the quoted pairs on its way to the reporting currency, and the short rates of
    all their currencies.
    """

    def __init__(self, table: QuoteTable, crosses: Crosses) -> None:
        self._table, self._crosses = table, crosses
        self._conversions: dict[str, dict[str, float]] = {crosses.currency: {}}
        self._ends: dict[str, float] = defaultdict(float)
        """For each pair and equity, the last time at which it matters."""
        self._expiries: dict[str, list[float]] = defaultdict(list)
        self._users: dict[str, int] = {}
        """For each driver, a trade that needs it."""
        self._resets: dict[str, list[Resets]] = defaultdict(list)
        self._times: list[Floats] = []

    def _legs(self, currency: str, trade: int) -> dict[str, float]:
        """The pairs that convert a currency, each with its power."""
        self._users.setdefault(currency, trade)
        if currency not in self._conversions:
            link = self._crosses.link(currency)
            assert link is not None
            own = {link.spot.pair: link.spot.direction(currency)}
            self._conversions[currency] = own | self._legs(link.nearer, trade)
        return self._conversions[currency]

    def _add_driver(self, name: str, trade: int, end: float) -> None:
        self._users.setdefault(name, trade)
        self._ends[name] = max(self._ends[name], end)

    def add_currency(self, currency: str, trade: int, end: float) -> None:
        """A trade has payments in a currency up to a time."""
        for pair in self._legs(currency, trade):
            self._add_driver(pair, trade, end)

    def add_underlying(
        self, name: str, trade: int, end: float, expiries: Sequence[float] = ()
    ) -> None:
        """A trade reads an equity or any pair up to a time, and has options on it that expire."""
        quotes = self._table.underlying(name)
        for currency in sorted(quotes.currencies):
            self.add_currency(currency, trade, end)
        drivers = {name}
        if quotes.foreign_currency:
            legs = (self._conversions[c].keys() for c in (quotes.currency, quotes.foreign_currency))
            drivers = set(next(legs) ^ next(legs))
        for driver in sorted(drivers):
            self._add_driver(driver, trade, end)
            self._expiries[driver] += expiries

    def add_resets(self, currency: str, resets: Resets) -> None:
        self._resets[currency].append(resets)

    def add_times(self, times: Floats) -> None:
        """The paths must hold these."""
        self._times.append(times)

    def terms(
        self,
        grid: Floats,
        last_payment: float,
        models: ShortRateModels,
        indices: frozenset[str],
        motions: Sequence[str],
        ids: Sequence[str],
    ) -> CrossAssetTerms:
        """`indices` are those that the book forecasts, `motions` the drivers whose Brownian motions
        are read, and `ids` the trades'. Missing volatilities are refused, all at once."""
        home, refusals = self._crosses.currency, []
        short_rates, expiries = {}, {}
        for name in [home, *sorted(self._conversions.keys() - {home}), *sorted(self._ends)]:
            try:
                if name in short_rates:
                    raise Refusal("is the name of both an equity and a currency; rename the equity")
                if name in self._conversions:
                    numbers = models.get(name, ShortRateNumbers())
                    sigma = self._index(name, indices) if numbers.sigma is None else numbers.sigma
                    short_rates[name] = ShortRate(numbers.mean_reversion, sigma)
                else:
                    self._table.underlying(name).require_volatilities()
                    # A volatility that no trade lives to see must not be refused as too low.
                    times = np.append(grid.clip(max=self._ends[name]), self._expiries[name])
                    expiries[name] = np.unique(times[times > SAME_TIME])
            except Refusal as refusal:
                user = "the reporting currency"
                if name in self._users:
                    user = f"trade {ids[self._users[name]]!r}"
                place = ("models", name) if name in self._conversions else ("market", "quotes")
                refusals.append(Refusal(f"{name} is simulated for {user}, and {refusal}", *place))
        if refusals:
            raise Refusals(refusals)
        return CrossAssetTerms(
            short_rates,
            self._conversions,
            expiries,
            [name for name in dict.fromkeys(motions) if name not in short_rates | expiries],
            self._table.as_of + round(last_payment * DAYS_PER_YEAR),
            np.concatenate([grid, *self._times]),
            {currency: Resets.joined(resets) for currency, resets in self._resets.items()},
        )

    def _index(self, currency: str, forecast: frozenset[str]) -> str:
        """The index whose swaptions a short rate is fitted to: one that has volatilities, and if
        possible that the book forecasts; of those, the overnight one."""
        table, overnight = self._table, self._table.conventions.overnight_index(currency)
        quoted = {quote.index for quote in table.of_type(NormalVolatility)} & table.curves.keys()
        own = [index for index in quoted if table.indices[index].currency == currency]
        if not own:
            raise Refusal(
                f"has no volatility: quote some, such as vol/{overnight}/1Y/5Y, or give "
                f"models.{currency}.sigma"
            )
        index = min(own, key=lambda name: (name not in forecast, name != overnight, name))
        table.normal_volatilities(index)
        return index
