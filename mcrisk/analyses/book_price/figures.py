"""What the blocks of a book leave behind, in arrays, and how those become a result."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, Self, get_args

import numpy as np

from mcrisk.analyses.book_price.request import BookPriceRequest, ProjectedCashFlow
from mcrisk.books.linear_valuation import LinearValuation
from mcrisk.books.resolution import Block
from mcrisk.books.resolved import Figure
from mcrisk.books.valuation import BlockValuation
from mcrisk.dates.days import to_date
from mcrisk.marketdata.quotes.cash_flows import FlowType
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.montecarlo.plan import Mergeable
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.errors import OVERFLOW_ADVICE, ComputationError
from mcrisk.schema.record import Array

ROUNDING = 1e-13
"""A risk this much smaller than the largest beside it is what a linear solve leaves of a 0."""

_DATE_COLUMNS = ("start", "end", "payment")
_FLOW_NUMBERS = [name for name in ProjectedCashFlow.model_fields if name not in ("leg", "currency")]

Columns = dict[str, Array]
Json = dict[str, Any]


class BookFigures(Mergeable):
    """The figures of successive trades. Each table is a set of equally long, named columns."""

    trades: Columns
    """A row for each trade, and NaN for a figure that it lacks. One that all lack has no column,
    since the table is stored again after each block."""
    risk: Array
    """By quote, summed over the trades; empty unless it was asked for."""
    trade_risks: Columns
    """A row for each trade and quote that it depends on."""
    cash_flows: Columns
    """A row for each flow."""

    @classmethod
    def of(cls, block: Block, request: BookPriceRequest) -> Self:
        valuation = BlockValuation(block, request.market_graph)
        values, risk = valuation.values.value, valuation.risk() if request.risk else np.zeros(0)
        if not (np.isfinite(values).all() and np.isfinite(risk).all()):
            raise ComputationError(f"a trade's value or risk overflowed. {OVERFLOW_ADVICE}")
        trades = {
            name: np.where(np.isfinite(row), row, np.nan)
            for name in get_args(Figure)
            if (row := valuation.figures.get(name)) is not None
        }
        by_trade = request.risk == "by_trade"
        return cls(
            trades=trades,
            risk=risk,
            trade_risks=_trade_risks(block, valuation, request.table) if by_trade else {},
            cash_flows=_cash_flows(block, valuation.linear) if request.cash_flows else {},
        )

    def merge(self, other: Self) -> Self:
        def joined(first: Columns, second: Columns) -> Columns:
            return {name: np.append(first[name], second[name]) for name in first}

        names = [name for name in get_args(Figure) if name in self.trades | other.trades]
        return type(self)(
            trades=joined(self._columns(names), other._columns(names)),
            risk=self.risk + other.risk,
            trade_risks=joined(self.trade_risks, other.trade_risks),
            cash_flows=joined(self.cash_flows, other.cash_flows),
        )

    def _columns(self, names: list[str]) -> Columns:
        lacking = np.full(len(self.trades["value"]), np.nan)
        return {name: self.trades.get(name, lacking) for name in names}

    @property
    def value(self) -> float:
        return math.fsum(self.trades["value"].tolist())

    def result(self, ids: list[str], request: BookPriceRequest) -> Json:
        """A `BookPriceResult` as JSON values: making objects of them would double the job."""
        quote_ids = [quote.id for quote in request.table.quotes]
        trades: list[Json] = [{} for _ in ids]
        for figure, column in self.trades.items():
            rows = np.flatnonzero(~np.isnan(column))
            for row, number in zip(rows.tolist(), column[rows].tolist(), strict=True):
                trades[row][figure] = _exact(number)
        if self.trade_risks:
            for trade in trades:
                trade["risk"] = {}
            for risk in _rows(self.trade_risks):
                by_quote = trades[int(risk["trade"])]["risk"]
                by_quote[quote_ids[int(risk["quote"])]] = _exact(risk["risk"])
        if self.cash_flows:
            for trade in trades:
                trade["cash_flows"] = []
            for flow in _rows(self.cash_flows):
                described = _described_flow(flow, request.table.conventions.currencies)
                trades[int(flow["trade"])]["cash_flows"].append(described)
        result: Json = {
            "value": _exact(self.value),
            "currency": request.reporting_currency,
            "trades": dict(zip(ids, trades, strict=True)),
        }
        if request.risk:
            quotes = np.arange(len(self.risk))
            kept = above_rounding(self.risk, quotes, np.zeros_like(quotes), request.table)
            result["risk"] = {quote_ids[quote]: _exact(float(self.risk[quote])) for quote in kept}
        return result


def _exact(value: float) -> Json:
    """`Estimate.exact` as JSON values."""
    return {"value": value, "std_error": 0.0, "ci": [value, value]}


def _rows(table: Columns) -> Iterator[dict[str, float]]:
    columns = [column.tolist() for column in table.values()]
    return (dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True))


def above_rounding(
    risks: Floats, quotes: Integers, owners: Integers, table: QuoteTable
) -> Integers:
    """The positions of the risks that are more than rounding beside their owner's largest."""
    # A rate's risk is in money as it is; a price's is once it is multiplied by the price.
    scales = np.maximum(np.abs([quote.value for quote in table.quotes]), 1.0)
    sizes, largest = np.abs(risks) * scales[quotes], np.zeros(owners.max(initial=0) + 1)
    np.maximum.at(largest, owners, sizes)
    return np.flatnonzero(sizes > ROUNDING * largest[owners])


def _trade_risks(block: Block, valuation: BlockValuation, table: QuoteTable) -> Columns:
    matrix = valuation.risk_by_trade().sorted_indices().tocoo()
    kept = above_rounding(matrix.data, matrix.col, matrix.row, table)
    return {
        "trade": 1.0 * (block.first + matrix.row[kept]),
        "quote": 1.0 * matrix.col[kept],
        "risk": matrix.data[kept],
    }


def _cash_flows(block: Block, valuation: LinearValuation) -> Columns:
    """By trade and then by date, with NaN for what a flow lacks. A share has none."""
    flows, prices = block.flows, valuation.prices.value
    quantities, amounts = block.quantities[flows.trades], valuation.amounts.value
    is_coupon, accruing = flows.types != FlowType.PRINCIPAL, flows.notionals * flows.accruals
    rates = np.divide(amounts, accruing, out=np.full(len(flows), np.nan), where=accruing != 0)
    columns = {
        "trade": block.first + flows.trades,
        "leg": flows.types,
        "currency": flows.currencies,
        "start": np.where(is_coupon, flows.starts, np.nan),
        "end": np.where(is_coupon, flows.ends, np.nan),
        "payment": flows.payments,
        "accrual": np.where(is_coupon, flows.accruals, np.nan),
        "notional": quantities * flows.notionals,
        "rate": rates,
        "amount": quantities * amounts,
        "discount_factor": prices / valuation.exchange_rates.value,
        "present_value": quantities * amounts * prices,
    }
    order = np.lexsort((flows.types, flows.payments, flows.trades))
    order = order[flows.types[order] != FlowType.SHARE]
    return {name: column[order].astype(np.float64) for name, column in columns.items()}


def _described_flow(row: dict[str, Any], currencies: list[str]) -> Json:
    """The fields of a `ProjectedCashFlow`, from a row of numbers."""
    leg = FlowType(int(row["leg"]))
    flow: Json = {"leg": leg.name.lower(), "currency": currencies[int(row["currency"])]}
    for name in _FLOW_NUMBERS:
        if not math.isnan(row[name]):
            flow[name] = _iso_date(row[name]) if name in _DATE_COLUMNS else row[name]
    return flow


@lru_cache(maxsize=2**15)  # a book's flows share their dates, and so can share the text
def _iso_date(day: float) -> str:
    return to_date(int(day)).isoformat()
