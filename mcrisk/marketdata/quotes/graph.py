"""A market's curves, exchange rates and underlyings as graph nodes, built when first asked for."""

from collections.abc import Iterable, Sequence

import numpy as np

from mcrisk.dates.days import Days, to_date
from mcrisk.graph import Node, concatenate, constant, exp, log, reshape, sum_by, transpose
from mcrisk.marketdata.correlation import check_correlation
from mcrisk.marketdata.quotes.credit import CreditName
from mcrisk.marketdata.quotes.credit_curves import CreditCurves, bootstrap_credit
from mcrisk.marketdata.quotes.crosses import Crosses, Link
from mcrisk.marketdata.quotes.curve import Bootstrap, Curve, Instruments
from mcrisk.marketdata.quotes.quote import Quote
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.marketdata.quotes.underlying import Underlying
from mcrisk.marketdata.surfaces.surface import Surface
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal, within
from mcrisk.schema.warning import JobWarning

IMPLAUSIBLE_RATE = 0.25
"""Beyond ±25% a year, a rate is more often a percentage such as 0.75, or a slip, than a rate."""
_HIGH_SPREAD = 0.3
"""Few names trade wider, and many trade at 0.3% to 1%."""
_CREDIT_NAMES_KEPT = 500
"""Each block of a large book may have other names, and a bootstrap holds 0.1 MB for each."""
_NAMED_CORRELATIONS = 30


class MarketGraph:
    """Everything here follows from the one node `quotes`, so its adjoint is the risk to each quote.

    Refusals are located at `quotes.<id>`.
    """

    def __init__(self, table: QuoteTable, currency: str) -> None:
        self.table, self.crosses = table, Crosses(table, currency)
        self.quotes = constant([quote.value for quote in table.quotes])
        """The value of each of the table's quotes."""
        self.warnings: list[JobWarning] = []
        """About the curves and surfaces that have been built."""
        self._curves: dict[str, Curve] = {}
        self._underlyings: dict[str, Underlying] = {}
        self._today: MarketGraph | None = None
        self._moved: set[str] | None = None
        """The ids of the only quotes that differ from today's, where those are known."""
        self._credit_curves: dict[tuple[str, ...], CreditCurves] = {}
        self._log_exchange_rates = {currency: constant([0.0])}

    def with_quotes(self, quotes: Node) -> "MarketGraph":
        """The same market at other values. If they vary by path, each path is a scenario."""
        moved = MarketGraph(self.table, self.crosses.currency)
        moved.quotes, moved._today = quotes, self._today or self
        return moved

    def with_moved(self, quotes: Sequence[Quote], values: Node) -> "MarketGraph":
        """Today's market with other values of some quotes. Whatever reads none of those stays a
        constant, and so costs nothing in a scenario."""
        places = np.arange(len(self.quotes))
        moving = [self.table.positions[quote.id] for quote in quotes]
        places[moving] = len(places) + np.arange(len(quotes))
        moved = self.with_quotes(concatenate([self.quotes, values])[places])
        moved._moved = {quote.id for quote in quotes}
        return moved

    def _is_as_today(self, ids: Iterable[str]) -> bool:
        return self._moved is not None and self._moved.isdisjoint(ids)

    def values(self, quotes: Sequence[Quote]) -> Node:
        ids = [quote.id for quote in quotes]
        source = self._today if self._today and self._is_as_today(ids) else self
        return source.quotes[np.array([self.table.positions[id] for id in ids])]

    def index_curve(self, index: str) -> Curve:
        """The curve on which an index is forecast."""
        if index not in self._curves:
            today = self._today.index_curve(index) if self._today else None
            if today and self._is_as_today(self.table.curve_inputs(index)):
                return self._curves.setdefault(index, today)
            other = self.table.discounting_index(index)
            discounting = self.index_curve(other) if other else None
            quotes, market = self.table.curves[index], self.table.conventions
            with within("quotes"):
                instruments = [
                    kind.instruments([q for q in quotes if type(q) is kind], market, discounting)
                    for kind in dict.fromkeys(type(quote) for quote in quotes)
                ]
            self._bootstrap(index, instruments, today)
        return self._curves[index]

    def discount_curve(self, currency: str) -> Curve:
        """The curve that its outrights imply, if it has any; else its overnight index's."""
        link = self.crosses.link(currency)
        if not (link and link.outrights):
            return self.index_curve(self.table.conventions.overnight_index(currency))
        name = f"{currency} discount"  # no index's name has a space
        if name not in self._curves:
            today = self._today.discount_curve(currency) if self._today else None
            self._bootstrap(name, [self._outrights(currency, link)], today)
        return self._curves[name]

    def normal_volatilities(self, index: str, expiries: Days, tenors: Floats) -> Node:
        """Of options on an index's swaps, by the day of expiry and the swap's tenor in years."""
        matrix = self.table.normal_volatilities(index)
        return matrix.at(self.values(matrix.quotes), expiries, tenors)

    def credit_curves(self, names: Sequence[str], currency: str) -> CreditCurves:
        """The names' hazard curves and recoveries, their spreads being those of contracts in that
        currency. Names are bootstrapped together, so ask for many at once."""
        key = (currency, *names)
        if key not in self._credit_curves:
            if sum(map(len, self._credit_curves)) > _CREDIT_NAMES_KEPT:
                self._credit_curves.clear()
            quoted, curve = [self.table.credit[n] for n in names], self.discount_curve(currency)
            with within("quotes"):
                self._credit_curves[key] = bootstrap_credit(quoted, self.values, curve)
            self._warn_of_high_spreads(quoted)
        return self._credit_curves[key]

    def _warn_of_high_spreads(self, names: Sequence[CreditName]) -> None:
        for name in names:
            if (quote := max(name.curve, key=lambda quote: quote.value)).value > _HIGH_SPREAD:
                message = (
                    f"{quote.id} = {quote.value:g} is {quote.value:.0%} a year, which means a name "
                    f"close to default. If it is not, give a decimal: 60 basis points is 0.006."
                )
                if (warning := JobWarning("implausible_rate", message)) not in self.warnings:
                    self.warnings.append(warning)

    def log_exchange_rate(self, currency: str) -> Node:
        """`[1]`: ln of today's price of a currency in the reporting currency.

        A spot S is for delivery on the spot date s, so today's rate is S·P_nearer(s)/P_own(s).
        """
        if currency not in self._log_exchange_rates:
            link = self.crosses.link(currency)
            assert link is not None
            own, nearer = self.discount_curve(currency), self.discount_curve(link.nearer)
            self._log_exchange_rates[currency] = (
                self._log_spot(currency, link)
                + (nearer.at(link.spot_date) - own.at(link.spot_date))
                + self.log_exchange_rate(link.nearer)
            )
        return self._log_exchange_rates[currency]

    def underlying(self, name: str) -> Underlying:
        """An equity or a pair, with its forwards and its volatilities."""
        if name not in self._underlyings:
            quotes = self.table.underlying(name)
            if foreign := quotes.foreign_currency:
                spot = exp(
                    self.log_exchange_rate(foreign) - self.log_exchange_rate(quotes.currency)
                )
            else:
                assert quotes.price is not None
                spot = self.values([quotes.price])
            self._underlyings[name] = Underlying(
                quotes,
                self.values,
                spot[0],
                self.discount_curve(quotes.currency),
                self.discount_curve(foreign) if foreign else None,
                self.warnings,
                self._today.underlying(name) if self._today else None,
            )
        return self._underlyings[name]

    def surface(self, name: str) -> Surface:
        """Fit an underlying's volatilities, if that is not yet done."""
        return self.underlying(name).surface

    def correlations(self, names: Sequence[str]) -> Node:
        """`[driver, driver]`, with 0 where there is no quote. A matrix that is the same on every
        path is refused unless it is positive semidefinite."""
        size, entries = len(names), self.table.correlations(names)
        if not entries:
            return constant(np.eye(size))
        rows, columns, signs, quotes = zip(*entries, strict=True)
        places = np.array(rows) * size + columns
        upper = reshape(sum_by(places, self.values(quotes), size * size, signs), size, size)
        matrix = upper + transpose(upper) + np.eye(size)
        if not matrix.varies:
            try:
                check_correlation(matrix.value.tolist(), size)
            except Refusal as refusal:
                ids = [quote.id for quote in quotes[:_NAMED_CORRELATIONS]]
                message = f"the matrix of {', '.join(ids)}{', ...' * (len(ids) < len(quotes))}"
                message = f"{message}, with 0 for any pair not quoted, {refusal}"
                raise Refusal(message, "quotes", ids[0]) from None
        return matrix

    def _log_spot(self, currency: str, link: Link) -> Node:
        return log(self.values([link.spot])) * link.spot.direction(currency)

    def _outrights(self, currency: str, link: Link) -> Instruments:
        """Covered interest parity: F(T) = S · [P_own(T)/P_own(s)] / [P_nearer(T)/P_nearer(s)]."""
        deliveries, nearer = link.delivery_dates(), self.discount_curve(link.nearer)
        directions = np.array([outright.direction(currency) for outright in link.outrights])
        rest = self._log_spot(currency, link) - (nearer.at(deliveries) - nearer.at(link.spot_date))

        def implied(own: Curve) -> Node:
            return exp((rest + own.at(deliveries) - own.at(link.spot_date)) * directions)

        return Instruments(link.outrights, deliveries, np.zeros(len(deliveries)), implied)

    def _bootstrap(self, name: str, instruments: list[Instruments], today: Curve | None) -> None:
        with within("quotes"):
            bootstrap = Bootstrap(self.table.as_of, instruments)
            curve = bootstrap.solve(self.values(bootstrap.quotes), today)
        self._curves[name] = curve
        if not curve.log_discounts.varies:
            for place in np.flatnonzero(np.abs(curve.forward_rates) > IMPLAUSIBLE_RATE)[:1]:
                quote = bootstrap.quotes[place]
                value = self.values([quote]).value[0]  # in a scenario, not today's
                message = (
                    f"{quote.id} = {value:g} gives the {name} curve a forward rate of "
                    f"{curve.forward_rates[place]:.0%} up to {to_date(curve.knots[place + 1])}. "
                    f"Check that quote: rates are decimals, so 0.75% is 0.0075."
                )
                self.warnings.append(JobWarning("implausible_rate", message))
