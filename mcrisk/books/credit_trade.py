"""What a credit default swap and a tranche have in common: their fields, dates and curves."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator

from mcrisk.books.credit_contracts import Contracts, ResolvedCredit
from mcrisk.books.needs import MarketNeeds
from mcrisk.books.short_rates import ShortRateModels
from mcrisk.books.trade import BaseTrade, Name, Notional, rough_days
from mcrisk.dates.days import Days, to_date
from mcrisk.dates.fields import DateOrTenorField
from mcrisk.dates.standard_cds import standard_maturities
from mcrisk.dates.tenors import Tenor
from mcrisk.marketdata.quotes.cash_flows import FaultyTradesError, refuse_trades
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.marketdata.quotes.credit import MAX_CDS_YEARS, CreditName
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.indices import Currency
from mcrisk.marketdata.quotes.quote import require_decimal
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.numerics.arrays import Integers
from mcrisk.schema.errors import Refusal

_DAYS_IN_QUARTER = 365.25 / 4
_KNOTS_PER_TRADE = 20
"""A leg is integrated between the pillars of its curves too, and each counts as a period."""
_PERIODS_PER_NAME = 200
"""In the contracts from which a typical name's curve is bootstrapped."""


class CreditTrade(BaseTrade):
    """Protection on a credit name, for a running coupon, on the standard contract's terms."""

    resolved_type: ClassVar[type[ResolvedCredit]] = ResolvedCredit

    name: Name
    """As in the market's `cds/` or `hazard/` quotes."""
    currency: Currency
    """Such as `USD`. The trade, and the name's quoted contracts, are discounted on its curve."""
    side: Literal["buyer", "seller"]
    """Of protection. The buyer pays the coupon."""
    notional: Notional
    """On which the coupon accrues."""
    coupon: Annotated[float, AfterValidator(partial(require_decimal, lowest=0.0))]
    """A decimal a year, Act/360: 0.01 is 100 basis points."""
    maturity: DateOrTenorField
    """The last day of protection, or a tenor from 20 June or 20 December, by the last roll."""

    def terms(self) -> Hashable:
        return self.currency

    @classmethod
    def currencies(cls, trades: Sequence[Self], market: Conventions) -> set[str]:
        return {trades[0].currency}

    @classmethod
    def count_periods(cls, trades: Sequence[Self], market: Conventions) -> float:
        today = to_date(market.as_of)
        coupons = sum(rough_days(today, trade.maturity) for trade in trades) / _DAYS_IN_QUARTER
        names = len({trade.name for trade in trades})
        return coupons + _KNOTS_PER_TRADE * len(trades) + _PERIODS_PER_NAME * names

    @classmethod
    def resolve(
        cls, trades: Sequence[Self], table: QuoteTable, models: ShortRateModels
    ) -> list[ResolvedCredit]:
        currency = trades[0].currency
        table.conventions.overnight_index(currency)
        maturities = _maturities(table.as_of, trades)
        rows = np.flatnonzero(maturities > table.as_of)
        if not rows.size:
            return []
        quoted = _quoted_names(trades, rows, partial(cls.quotes_of, table))
        names, live = tuple(sorted(quoted)), [trades[row] for row in rows.tolist()]
        places = {name: place for place, name in enumerate(names)}
        keys = np.column_stack([maturities[rows], [places[trade.name] for trade in live]])
        contracts = cls.contracts(live, keys, [quoted[name] for name in names], table)
        inputs = {name: quoted[name].curve_inputs for name in names}
        others = [table.quotes[place].id for place in np.unique(contracts.quote_places).tolist()]
        resolved = cls.resolved_type(
            rows=rows,
            currency=currency,
            needs=MarketNeeds(
                quotes=frozenset(others).union(*inputs.values()),
                fits=frozenset([(_build_credit_curves, (names, currency))]),
            ),
            names=names,
            notionals=np.array([t.notional if t.side == "buyer" else -t.notional for t in live]),
            running_coupons=np.array([trade.coupon for trade in live]),
            contracts=contracts,
            quotes_read=sum(len(inputs[t.name]) + len(contracts.quote_places) for t in live),
        )
        return [resolved]

    @classmethod
    def quotes_of(cls, table: QuoteTable, name: str) -> CreditName:
        """A name's quotes. It is refused if the trade needs any that it lacks."""
        return table.credit[name]

    @classmethod
    @abstractmethod
    def contracts(
        cls, trades: Sequence[Self], keys: Integers, names: Sequence[CreditName], table: QuoteTable
    ) -> Contracts:
        """`keys` has a row for each trade: its maturity, and its position in `names`."""


def _maturities(as_of: int, trades: Sequence[CreditTrade]) -> Days:
    days = standard_maturities(as_of, [trade.maturity for trade in trades])
    longest = standard_maturities(as_of, [Tenor(12 * MAX_CDS_YEARS, 0)])
    refuse_trades(
        days > longest, "maturity", lambda _: f"is over {MAX_CDS_YEARS} years away, the limit"
    )
    is_tenor = np.array([isinstance(trade.maturity, Tenor) for trade in trades])
    refuse_trades(
        is_tenor & (days <= as_of),
        "maturity",
        lambda row: (
            f"{trades[row].maturity} runs from the last 20 June or 20 December, and so ended on "
            f"{to_date(days[row])}. Give a longer tenor, or a date"
        ),
    )
    return days


def _quoted_names(
    trades: Sequence[CreditTrade], rows: Integers, quotes_of: Callable[[str], CreditName]
) -> dict[str, CreditName]:
    """The quotes of the names of the trades at those rows. A trade that lacks any is refused."""
    quoted, faults = {}, {}
    for row in rows.tolist():
        if (name := trades[row].name) not in quoted:
            try:
                quoted[name] = quotes_of(name)
            except Refusal as refusal:
                faults[row] = Refusal(str(refusal), "name")
    if faults:
        raise FaultyTradesError(faults)
    return quoted


def _build_credit_curves(market: MarketGraph, key: tuple[tuple[str, ...], str]) -> None:
    market.credit_curves(*key)
