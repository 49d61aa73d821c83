"""The base of every equity or FX option trade: a product whose times are dates, and whose assets
have names."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from datetime import date
from typing import Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, Field, ValidationError, create_model, model_validator

from mcrisk.books.options.market_model import (
    EquityMarketModel,
    ModelName,
    forward_needs,
    underlying_needs,
)
from mcrisk.books.resolved import ResolvedTrades, SimulatedTrades
from mcrisk.books.short_rates import ShortRateModels
from mcrisk.books.trade import BaseTrade, Name, supported_maturities
from mcrisk.dates.days import day_number, day_numbers, to_date, years_between
from mcrisk.dates.fields import DateField, DateOrTenorField
from mcrisk.marketdata.quotes.cash_flows import FaultyTradesError
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.numerics.arrays import Integers
from mcrisk.schema import limits
from mcrisk.schema.base import LIST, NUMBER, by_shape, quotable
from mcrisk.schema.descriptions import describe_fields
from mcrisk.schema.errors import Refusal, within
from mcrisk.schema.fields import DAYS_PER_YEAR, DateCount
from mcrisk.schema.validation_errors import explained
from mcrisk.simulation.product import Product

MAX_UNDERLYINGS = 100
"""Of one trade. Each has a model of its own to fit and to step."""


def _distinct(items: list[Any]) -> list[Any]:
    for item, count in Counter(items).most_common(1):
        if count > 1:
            raise Refusal(f"lists {quotable(item)} more than once")
    return items


Dates = Annotated[
    list[DateField], Field(max_length=limits.DATES, fail_fast=True), AfterValidator(_distinct)
]
Schedule = Annotated[
    Annotated[DateCount, NUMBER] | Annotated[Dates, LIST], by_shape("a count or a list of dates")
]
Names = Annotated[
    list[Name], Field(min_length=1, max_length=MAX_UNDERLYINGS), AfterValidator(_distinct)
]


class OptionTrade(BaseTrade):
    """A trade that is one of the equity products. A subclass declares the fields that are dates,
    and takes the rest from its product through `trade_in`."""

    product_type: ClassVar[type[Product[Any]]]

    maturity: DateOrTenorField
    """A date, or a tenor from `as_of`, unadjusted."""
    model: ModelName = "local_volatility"
    """Where there is no closed form. `black_scholes` takes at-the-money-forward volatilities."""

    @property
    @abstractmethod
    def underlying_names(self) -> tuple[str, ...]:
        """The product's assets, in order."""

    def with_one_for_each_underlying(self, field: str) -> Self:
        """Refuse a list of any other length."""
        given, count = len(getattr(self, field)), len(self.underlying_names)
        if given != count:
            raise Refusal(f"needs one entry for each underlying: {count}, not {given}", field)
        return self

    def terms(self) -> Hashable:
        return self.underlying_names, self.model

    @classmethod
    def currencies(cls, trades: Sequence[Self], market: Conventions) -> set[str]:
        name = trades[0].underlying_names[0]
        if name in market.equities:
            return {market.equities[name][1]}
        return {name[3:]} & set(market.currencies)  # one that has ended needs no quoted underlying

    def product(self, table: QuoteTable) -> Product[Any] | None:
        """One unit of what is left, in years from `as_of`; None if the trade has ended."""
        [maturity] = supported_maturities(np.array([table.as_of]), [self.maturity])
        return self.remaining_product(RemainingLife(table.as_of, int(maturity)))

    def remaining_product(self, life: "RemainingLife") -> Product[Any] | None:
        """The same, once the maturity is known."""
        if life.years <= 0:
            return None
        shared = self.product_type.model_fields
        fields = {name: value for name, value in vars(self).items() if name in shared}
        fields |= {"maturity": life.years} | self.timed_fields(life)
        try:
            return self.product_type.model_validate(fields)
        except ValidationError as error:
            fault = explained(error, fields).errors[0]
            raise Refusal(fault.message, fault.field) from None

    def timed_fields(self, life: "RemainingLife") -> dict[str, Any]:
        """The product's fields that are dates in the trade, the maturity apart."""
        return {}

    @classmethod
    def resolve(
        cls, trades: Sequence[Self], table: QuoteTable, models: ShortRateModels
    ) -> list[ResolvedTrades]:
        first, today = trades[0], table.as_of
        maturities = supported_maturities(np.array([today]), [trade.maturity for trade in trades])
        products, faults = {}, {}
        for row, (trade, maturity) in enumerate(zip(trades, maturities.tolist(), strict=True)):
            try:
                if product := trade.remaining_product(RemainingLife(today, maturity)):
                    products[row] = product
            except Refusal as refusal:
                faults[row] = refusal
        if faults:
            raise FaultyTradesError(faults)
        if not products:
            return []
        rows = np.array(list(products))
        try:
            with within("underlyings" if getattr(first, "underlyings", None) else "underlying"):
                currency = _one_currency(first.underlying_names, table)
            parts = first.valued(rows, list(products.values()), currency, table)
        except Refusal as refusal:  # a missing quote, which a trade that has ended does not need
            raise FaultyTradesError(dict.fromkeys(products, refusal)) from None
        horizon = max(product.last_payment for product in products.values())
        forwards = forward_needs(first.underlying_names, horizon, table)
        return [replace(part, needs=part.needs | forwards) for part in parts]

    def valued(
        self, rows: Integers, products: Sequence[Any], currency: str, table: QuoteTable
    ) -> list[ResolvedTrades]:
        """How the products of trades with this one's terms are valued. By default, simulated."""
        model = EquityMarketModel(self.underlying_names, self.model)
        needs = underlying_needs(self.underlying_names, table)
        return [
            SimulatedTrades(
                rows=rows, currency=currency, needs=needs, products=products, model=model
            )
        ]


def _one_currency(names: Sequence[str], table: QuoteTable) -> str:
    first, *others = (table.underlying(name) for name in names)
    for other in others:
        if other.currency != first.currency:
            raise Refusal(
                f"{first.name} is priced in {first.currency}, and {other.name} in "
                f"{other.currency}. All must be in one currency: quantos are not supported"
            )
    return first.currency


class OneAssetTrade(OptionTrade):
    """An option on one price. It pays in that price's currency."""

    underlying: Name
    """An equity, such as `SPX`, or a pair, such as `EURUSD`: any that the spots give."""

    @property
    def underlying_names(self) -> tuple[str, ...]:
        return (self.underlying,)


class MultiAssetTrade(OptionTrade):
    """An option on several prices, all in the currency in which it pays."""

    underlyings: Names
    """Equities or pairs, in the order of the trade's other lists."""

    @property
    def underlying_names(self) -> tuple[str, ...]:
        return tuple(self.underlyings)


class AnyAssetsTrade(OptionTrade):
    """An option on one price or on several, all in the currency in which it pays."""

    underlying: Name | None = None
    """An equity or a pair, if there is only one."""
    underlyings: Names | None = None
    """In its place: equities or pairs, in the order of the trade's other lists."""

    @model_validator(mode="after")
    def _check_underlyings(self) -> Self:
        if (self.underlying is None) == (self.underlyings is None):
            raise Refusal("give either this or `underlying`", "underlyings")
        return self

    @property
    def underlying_names(self) -> tuple[str, ...]:
        return (self.underlying,) if self.underlying else tuple(self.underlyings or ())


class RemainingLife:
    """The span from today to a trade's maturity, which turns the trade's dates into times."""

    def __init__(self, today: int, maturity: int) -> None:
        self.today, self.maturity = to_date(today), to_date(maturity)
        self.years = (maturity - today) / DAYS_PER_YEAR

    def times(self, schedule: Any, field: str, *, with_today: bool = True) -> Any:
        """A list of dates as the times of those that have not passed. A count or a keyword stays
        as it is."""
        if not isinstance(schedule, list):
            return schedule
        if schedule and (last := max(schedule)) > self.maturity:
            raise Refusal(f"{last} is after the maturity, {self.maturity}", field)
        times = years_between(day_number(self.today), day_numbers(schedule))
        return times[times >= 0 if with_today else times > 0].tolist()

    def passed(self, schedule: Any) -> list[date]:
        """A schedule's dates before today."""
        return [day for day in schedule if day < self.today] if isinstance(schedule, list) else []


TradeType = TypeVar("TradeType", bound=OptionTrade)


def trade_in(
    product_type: type[Product[Any]], without: Sequence[str] = ("asset",)
) -> Callable[[type[TradeType]], type[TradeType]]:
    """Gives a trade's class each field of the product that it does not declare itself, so that a
    field's type, default and description stand once."""

    def describe(schema: dict[str, Any], trade_type: type) -> None:
        describe_fields(schema, trade_type)
        describe_fields(schema, product_type)

    def with_fields(declared: type[TradeType]) -> type[TradeType]:
        declared.product_type = product_type
        fields: dict[str, Any] = {
            name: (field.annotation, field)
            for name, field in product_type.model_fields.items()
            if name not in declared.model_fields and name not in without
        }
        return create_model(
            declared.__name__,
            __base__=declared,
            __module__=declared.__module__,
            __doc__=product_type.__doc__,
            __cls_kwargs__={"json_schema_extra": describe},
            **fields,
        )

    return with_fields
