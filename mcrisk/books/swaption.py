"""European and Bermudan swaptions, settled by entering the swap."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field

from mcrisk.books.bermudan_swaption import bermudan_trade
from mcrisk.books.rate_options import BachelierTrades
from mcrisk.books.resolved import ResolvedTrades
from mcrisk.books.short_rates import ShortRateModels, ShortRateNumbers
from mcrisk.books.swap import SwapFields
from mcrisk.calibration.hull_white import MAX_EXERCISED_COUPONS, MAX_EXERCISES
from mcrisk.dates.days import Days, day_numbers, to_date, years_between
from mcrisk.dates.fields import DateField
from mcrisk.dates.schedules import Schedule
from mcrisk.marketdata.quotes.cash_flows import CashFlows, refuse_trades
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.marketdata.quotes.forward_swaps import ForwardSwaps
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.numerics.arrays import Integers
from mcrisk.schema.base import LIST, TEXT, by_shape
from mcrisk.schema.errors import Refusal

_NEVER = np.iinfo(np.int64).max


def _in_order(days: list[date]) -> list[date]:
    if len(set(days)) < len(days):
        raise Refusal(f"{max(days, key=days.count)} is repeated; give each date once")
    return sorted(days)


_Dates = Annotated[
    list[DateField],
    Field(min_length=1, max_length=MAX_EXERCISES, fail_fast=True),
    AfterValidator(_in_order),
]


class SwaptionTrade(SwapFields):
    """The right to enter the periods of a swap that start on or after a day of exercise."""

    type: Literal["swaption"]
    start: DateField | None = None
    """By default a spot lag after the first exercise."""
    exercise: Annotated[
        Annotated[DateField, TEXT] | Annotated[_Dates, LIST],
        by_shape("a date, or a list of dates for a Bermudan"),
    ]
    """A date, or a list for a Bermudan. It is taken not to have been exercised on a past one."""

    @property
    def exercise_dates(self) -> list[date]:
        return self.exercise if isinstance(self.exercise, list) else [self.exercise]

    def terms(self) -> Hashable:
        return super().terms(), isinstance(self.exercise, list)

    @classmethod
    def start_days(cls, trades: Sequence[Self], market: Conventions) -> Days:
        firsts = day_numbers([trade.exercise_dates[0] for trade in trades])
        spots = trades[0].swap_terms(market).index.spot_dates(firsts)
        return day_numbers([t.start or to_date(s) for t, s in zip(trades, spots, strict=True)])

    @classmethod
    def count_periods(cls, trades: Sequence[Self], market: Conventions) -> float:
        """Each exercise date has its own swap, on average half as long as the first."""
        if not isinstance(trades[0].exercise, list):
            return super().count_periods(trades, market)
        return sum(
            min(
                SwapFields.count_periods([trade], market) * (1 + len(trade.exercise_dates)) / 2,
                MAX_EXERCISED_COUPONS,
            )
            for trade in trades
        )

    @classmethod
    def underlyings(
        cls, trades: Sequence[Self], market: Conventions
    ) -> tuple[Integers, ForwardSwaps]:
        """For each exercise date from today on, its trade, and the swap that it enters."""
        dates = [trade.exercise_dates for trade in trades]
        days = day_numbers([day for own in dates for day in own])
        rows = np.repeat(np.arange(len(trades)), [len(own) for own in dates])
        fixed = trades[0].swap_terms(market).fixed_schedule(*cls.spans(trades, market))
        _require_periods_after(day_numbers([own[-1] for own in dates]), fixed)
        rows, days = rows[days >= market.as_of], days[days >= market.as_of]
        entries = np.full(len(trades), _NEVER)
        np.minimum.at(entries, rows, days)
        flows = CashFlows.joined(cls.legs(trades, market, entries))
        return rows, ForwardSwaps(trades[0].index, days, _entered(flows, rows, days))

    @classmethod
    def resolve(
        cls, trades: Sequence[Self], table: QuoteTable, models: ShortRateModels
    ) -> list[ResolvedTrades]:
        rows, swaps = cls.underlyings(trades, table.conventions)
        times = years_between(table.as_of, swaps.expiries)
        if not isinstance(trades[0].exercise, list):
            return [BachelierTrades.of(rows, swaps, times, table)]
        # A Bermudan whose last exercise is today needs no model.
        later = np.unique(rows[times > 0])
        expiring = np.flatnonzero(~np.isin(rows, later))
        numbers = models.get(table.indices[swaps.index].currency, ShortRateNumbers())
        _, maturities = cls.spans(trades, table.conventions)
        return [
            BachelierTrades.of(rows[expiring], swaps.where(expiring), times[expiring], table),
            *(
                bermudan_trade(
                    row, swaps.where(np.flatnonzero(rows == row)), maturities[row], numbers, table
                )
                for row in later.tolist()
            ),
        ]


def _require_periods_after(last_exercises: Days, fixed: Schedule) -> None:
    last_starts = fixed.starts[np.cumsum(np.bincount(fixed.legs)) - 1]
    refuse_trades(
        last_exercises > last_starts,
        "exercise",
        lambda row: (
            f"{to_date(last_exercises[row])} leaves no swap to enter: exercise is into the periods "
            f"that start on or after it, and the last fixed one starts on "
            f"{to_date(last_starts[row])}"
        ),
    )


def _entered(flows: CashFlows, rows: Integers, days: Days) -> CashFlows:
    """For each exercise, a copy of its trade's flows that start on or after it."""
    keys = (flows.trades << 32) + flows.starts  # no two dates are 2³² days apart
    order = np.argsort(keys, kind="stable")
    firsts = np.searchsorted(keys[order], (rows << 32) + days)
    counts = np.searchsorted(flows.trades[order], rows, side="right") - firsts
    totals = np.bincount(rows, counts)
    refuse_trades(
        totals > MAX_EXERCISED_COUPONS,
        "exercise",
        lambda row: (
            f"the swaps that these dates enter have {totals[row]:,.0f} coupons in all, and the "
            f"limit is {MAX_EXERCISED_COUPONS:,}; use fewer dates"
        ),
    )
    exercises = np.repeat(np.arange(len(days)), counts)
    places = np.arange(len(exercises)) + (firsts + counts - np.cumsum(counts))[exercises]
    return replace(flows.rows(order[places]), trades=exercises)
