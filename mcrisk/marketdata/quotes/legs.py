"""Fixed and floating legs and exchanges of principal, resolved into cash flows many at a time."""

from dataclasses import dataclass, replace

import numpy as np

from mcrisk.dates.day_counts import DayCount, year_fractions
from mcrisk.dates.days import Days, to_date
from mcrisk.dates.schedules import Schedule, roll_back
from mcrisk.dates.tenors import Tenor
from mcrisk.marketdata.quotes.cash_flows import NONE, CashFlows, FaultyTradesError, FlowType
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.marketdata.quotes.indices import RateIndex
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.errors import Refusal


@dataclass(frozen=True)
class SwapTerms:
    """The conventions that the legs of some swaps share: an index's own, unless overridden."""

    market: Conventions
    index_name: str
    fixed_frequency: Tenor
    fixed_day_count: DayCount
    payment_lag: int
    end_of_month: bool = False

    @staticmethod
    def standard(market: Conventions, index_name: str) -> "SwapTerms":
        index = market.index(index_name)
        return SwapTerms(
            market, index_name, index.fixed_frequency, index.fixed_day_count, index.payment_lag
        )

    @property
    def index(self) -> RateIndex:
        return self.market.indices[self.index_name]

    @property
    def periods_per_day(self) -> float:
        """Of both legs together, roughly."""
        floating = self.index.tenor or self.fixed_frequency
        return 1.0 / self.fixed_frequency.rough_days + 1.0 / floating.rough_days

    def fixed_schedule(self, starts: Days, maturities: Days) -> Schedule:
        """An overnight leg pays on this schedule too."""
        calendar = self.index.business_days
        return roll_back(starts, maturities, self.fixed_frequency, calendar, self.end_of_month)

    def floating_schedule(self, starts: Days, maturities: Days) -> Schedule:
        frequency = self.index.tenor or self.fixed_frequency
        return roll_back(starts, maturities, frequency, self.index.business_days, self.end_of_month)

    def payment_dates(self, period_ends: Days) -> Days:
        return self.index.business_days.advance(period_ends, self.payment_lag)

    def fixed_leg(self, schedule: Schedule, notionals: Floats, rates: Floats) -> CashFlows:
        """`notionals` are by period, and positive where we receive; `rates` are by leg."""
        return self._coupons(FlowType.FIXED, self.fixed_day_count, schedule, notionals, rates)

    def floating_leg(self, schedule: Schedule, notionals: Floats, spreads: Floats) -> CashFlows:
        """As `fixed_leg`. Each coupon pays notional · (growth − 1 + spread · accrual).

        The growth is that of 1 at the index over the period: known as far as the index has fixed,
        and P(start)/P(end) over the rest.
        """
        flows = self._coupons(FlowType.FLOATING, self.index.day_count, schedule, notionals, spreads)
        fixed_so_far = self._term_growth if self.index.tenor else self._overnight_growth
        growth, forecast_starts = fixed_so_far(flows)
        is_forecast, grown = forecast_starts < flows.ends, flows.notionals * growth
        forecast = np.where(is_forecast, grown, 0.0)
        position = self.market.index_names.index(self.index_name)
        return replace(
            flows,
            known=flows.known + (grown - forecast - flows.notionals),
            forecast=forecast,
            forecast_starts=forecast_starts,
            indices=np.where(is_forecast, position, NONE).astype(flows.indices.dtype),
        )

    def _coupons(
        self, type: FlowType, count: DayCount, schedule: Schedule, notionals: Floats, rates: Floats
    ) -> CashFlows:
        """The coupons at a known rate that are still to be paid."""
        payments = self.payment_dates(schedule.ends)
        unpaid = payments > self.market.as_of
        schedule, notionals = schedule.where(unpaid), notionals[unpaid]
        accruals = year_fractions(count, schedule.starts, schedule.ends)
        return CashFlows.of(
            schedule.legs,
            types=type,
            currencies=self.market.currency_position(self.index.currency),
            payments=payments[unpaid],
            known=notionals * accruals * rates[schedule.legs],
            notionals=notionals,
            starts=schedule.starts,
            ends=schedule.ends,
            accruals=accruals,
        )

    def _term_growth(self, flows: CashFlows) -> tuple[Floats, Days]:
        """Each coupon's growth so far, and the day from which the rest is forecast. A term rate
        fixes for its whole period, a spot lag before that starts."""
        fixing_days = self.index.business_days.advance(flows.starts, -self.index.spot_lag)
        has_fixed, rates = fixing_days < self.market.as_of, np.zeros(len(flows))
        rates[has_fixed] = self.market.fixings_on(self.index_name, fixing_days[has_fixed])
        missing = np.isnan(rates)
        self._refuse_missing(flows.trades[missing], fixing_days[missing], np.ones(missing.sum()))
        return 1.0 + rates * flows.accruals, np.where(has_fixed, flows.ends, flows.starts)

    def _overnight_growth(self, flows: CashFlows) -> tuple[Floats, Days]:
        """As `_term_growth`. Each fixing before today compounds until the next business day."""
        calendar, growth = self.index.business_days, np.ones(len(flows))
        first_unfixed = int(calendar.following(np.array(self.market.as_of)))
        running = np.flatnonzero(flows.starts < first_unfixed)
        if running.size:
            days = calendar.business_days(flows.starts[running].min(), first_unfixed + 1)
            rates = self.market.fixings_on(self.index_name, days[:-1])
            first = np.searchsorted(days, flows.starts[running])
            end = np.searchsorted(days, np.minimum(flows.ends[running], first_unfixed))

            gaps = np.flatnonzero(np.isnan(rates))
            first_gap = np.searchsorted(gaps, first)
            counts = np.searchsorted(gaps, end) - first_gap
            lacking = counts > 0
            self._refuse_missing(
                flows.trades[running[lacking]], days[gaps[first_gap[lacking]]], counts[lacking]
            )

            accruals = year_fractions(self.index.day_count, days[:-1], days[1:])
            log_index = np.append(0.0, np.cumsum(np.log1p(np.nan_to_num(rates) * accruals)))
            growth[running] = np.exp(log_index[end] - log_index[first])
        return growth, np.maximum(flows.starts, first_unfixed)

    def _refuse_missing(
        self, trades: Integers, first_days: Days, counts: Integers | Floats
    ) -> None:
        """Each row is a coupon that lacks `counts` fixings, the earliest on `first_days`."""
        if not trades.size:
            return
        totals, refusals = np.bincount(trades, counts), {}
        for trade, row in zip(*np.unique(trades, return_index=True), strict=True):
            more = f", nor {totals[trade] - 1:,.0f} later ones" if totals[trade] > 1 else ""
            refusals[int(trade)] = Refusal(
                f"needs the quote fixing/{self.index_name}/{to_date(first_days[row])} for a coupon "
                f"that is still to be paid, but the market does not have it{more}"
            )
        raise FaultyTradesError(refusals)


def principal_flows(market: Conventions, currency: str, days: Days, amounts: Floats) -> CashFlows:
    """One known payment for each trade, unless it has been made."""
    unpaid = np.flatnonzero(days > market.as_of)
    return CashFlows.of(
        unpaid,
        types=FlowType.PRINCIPAL,
        currencies=market.currency_position(currency),
        payments=days[unpaid],
        known=amounts[unpaid],
        notionals=amounts[unpaid],
    )
