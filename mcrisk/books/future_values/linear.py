"""Future values of linear trades: swaps, bonds, FX forwards, cross-currency swaps and shares."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcrisk.books.future_values.model_needs import ModelNeeds
from mcrisk.books.future_values.positions import ExactPositions, Portfolios
from mcrisk.books.risk_factors import RiskFactors
from mcrisk.dates.days import years_between
from mcrisk.graph import Node, exp, gather, sparse_product, sum_by
from mcrisk.marketdata.quotes.cash_flows import NONE, CashFlows
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.errors import within
from mcrisk.valuation.future_values.mapping import FlowTimes, MappedFlows, NettedFlows


def flow_times(flows: CashFlows, market: Conventions) -> FlowTimes:
    """Of each flow's forecast part if it has one, and else of its known amount."""
    is_forecast = flows.indices != NONE
    starts, ends = (
        np.where(is_forecast, d, flows.payments) for d in (flows.forecast_starts, flows.ends)
    )
    fixings, is_overnight = starts.copy(), np.zeros(len(flows), bool)
    for position in np.unique(flows.indices[is_forecast]).tolist():
        index, own = market.indices[market.index_names[position]], flows.indices == position
        is_overnight[own] = index.tenor is None
        if index.tenor:
            fixings[own] = index.business_days.advance(starts[own], -index.spot_lag)
    days = flows.payments, fixings, starts, ends
    payments, fixed, first, last = (years_between(market.as_of, column) for column in days)
    return FlowTimes(payments, fixed, first, last, is_overnight)


def unit_prices(flows: CashFlows, market: MarketGraph) -> Node:
    """By flow: today's value, in the reporting currency, of 1 times any growth of its index."""
    factors = RiskFactors(flows, market)
    points, forecast = factors.interpolation @ factors.values(market), factors.forecast_flows
    rows = np.concatenate([np.arange(len(flows)), forecast, forecast])
    read = np.concatenate([factors.payment_points, factors.start_points, factors.end_points])
    signs = np.repeat([1.0, -1.0], [len(flows) + len(forecast), len(forecast)])
    return exp(sparse_product(signs, rows, read, points, len(flows)))


def known_parts(flows: CashFlows) -> CashFlows:
    """The flows with no index, so that `known` is all that each pays."""
    none, zeros = np.full(len(flows), NONE, flows.indices.dtype), np.zeros(len(flows), np.int64)
    return replace(flows, indices=none, forecast_starts=zeros, ends=zeros)


def net_flows(
    flows: CashFlows, sizes: Node, portfolios: Integers, market: MarketGraph
) -> NettedFlows:
    """Flows in one currency, with each one's known and forecast parts apart, and those that are
    alike in a portfolio added up. `sizes` and `portfolios` are by trade."""
    forecast = flows.rows(np.flatnonzero(flows.indices != NONE))
    parts = CashFlows.joined([known_parts(flows), forecast])
    keys = np.array(
        [
            portfolios[parts.trades],
            parts.payments,
            parts.indices,
            parts.forecast_starts,
            parts.ends,
            parts.discount_spreads,
        ]
    )
    order = np.lexsort(keys[::-1])
    is_first = np.append(True, np.diff(keys[:, order]).any(axis=0))
    netted, amounts = parts.rows(order[is_first]), np.append(flows.known, forecast.forecast)[order]
    held = sparse_product(amounts, np.cumsum(is_first) - 1, parts.trades[order], sizes, len(netted))
    times = flow_times(netted, market.table.conventions)
    values = held * unit_prices(netted, market)
    return NettedFlows(times, portfolios[netted.trades], netted.discount_spreads, values)


@dataclass(frozen=True)
class Flows(ExactPositions):
    """Known and floating flows in one currency."""

    flows: CashFlows
    market: Conventions

    @cached_property
    def currency(self) -> str:
        return self.market.currencies[self.flows.currencies[0]]

    @property
    def payments(self) -> tuple[Integers, Floats]:
        return self.flows.trades, years_between(self.market.as_of, self.flows.payments)

    def add_needs(self, needs: ModelNeeds, quantities: Floats) -> None:
        trades, times = self.payments
        needs.add_currency(self.currency, int(trades[0]), float(times.max()))
        coupons = self.flows.rows(np.flatnonzero(self.flows.indices != NONE))
        if len(coupons):
            amounts = coupons.forecast * quantities[coupons.trades]
            needs.add_resets(self.currency, flow_times(coupons, self.market).resets(amounts))

    def deflated_values(self, portfolios: Portfolios) -> Node:
        netted = net_flows(self.flows, portfolios.sizes, portfolios.numbers, portfolios.market)
        paths, dates, times = portfolios.paths, portfolios.dates, netted.times
        portfolios.reserve(np.where(netted.spreads == 0, times.fixings, 0.0), times.payments)
        return MappedFlows(paths, self.currency, dates, netted, portfolios.count).deflated_values()


@dataclass(frozen=True)
class Shares(ExactPositions):
    """Holdings of one equity. Its dividends are paid out, so only the price is owed."""

    name: str
    trades: Integers

    @property
    def payments(self) -> tuple[Integers, Floats]:
        return self.trades, np.full(len(self.trades), np.inf)

    def add_needs(self, needs: ModelNeeds, quantities: Floats) -> None:
        needs.add_underlying(self.name, int(self.trades[0]), np.inf)

    def deflated_values(self, portfolios: Portfolios) -> Node:
        market, paths, times = portfolios.market, portfolios.paths, portfolios.times
        equity = market.underlying(self.name)
        discounts = exp(equity.log_discounts(times) + market.log_exchange_rate(equity.currency))
        martingale = paths.martingale(
            paths.model.share(self.name, equity.currency, portfolios.dates)
        )
        sizes = gather(portfolios.sizes, self.trades)
        held = sum_by(portfolios.numbers[self.trades], sizes, portfolios.count)
        with within("market"):
            forwards = equity.forward(times)
        return held[:, None] * (forwards * discounts * martingale)


def linear_positions(flows: CashFlows, market: Conventions) -> list[ExactPositions]:
    """A book's table of cash flows, by currency and by equity."""
    is_share = flows.equities != NONE
    found: list[ExactPositions] = [
        Flows(flows.rows(np.flatnonzero(~is_share & (flows.currencies == currency))), market)
        for currency in np.unique(flows.currencies[~is_share])
    ]
    names = {position: name for name, (position, _) in market.equities.items()}
    held = np.unique(flows.equities[is_share]).tolist()
    return found + [
        Shares(names[equity], flows.trades[flows.equities == equity]) for equity in held
    ]
