"""Standard credit default swaps on a discount curve, as the ISDA standard model values them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mcrisk.analytic.cds import CdsGrid
from mcrisk.dates.days import Days, years_between
from mcrisk.dates.standard_cds import cash_settlement, coupon_periods, next_weekdays
from mcrisk.graph import Node, broadcast, exp, reshape, sparse_product
from mcrisk.marketdata.quotes.curve import Curve
from mcrisk.numerics.arrays import Floats, Integers

ACT_360 = 365.0 / 360.0
"""Premium accrues Act/360: this much in a year of model time."""
_HALF_DAY = 0.5 / 365.0
"""The day of a default accrues in full, which on average is this much beyond the default time."""


@dataclass(frozen=True)
class DiscountCopies:
    """A copy of one discount curve for each name or contract.

    An adjoint sweep sums over all that reads a node. With a copy each, one sweep gives every
    contract's own risk to rates.
    """

    curve: Curve
    log_discounts: Node
    """`[knot, copy]`."""

    @classmethod
    def of(cls, curve: Curve, count: int) -> Self:
        return cls(curve, broadcast(curve.log_discounts[:, None], (len(curve.knots), count)))

    def only(self, copies: Integers) -> Self:
        return replace(self, log_discounts=self.log_discounts[:, copies])

    def at(self, days: Days) -> Node:
        """`[day, copy]`: the logarithm of the discount factor to each of `days[day, copy]`."""
        before, weight = self.curve.interpolation(days)
        count = days.shape[1]
        sources = before * count + np.arange(count)
        interpolated = sparse_product(
            np.append(1.0 - weight, weight),
            np.tile(np.arange(days.size), 2),
            np.append(sources, sources + count),
            reshape(self.log_discounts, self.log_discounts.size),
            days.size,
        )
        return reshape(interpolated, *days.shape)


@dataclass(frozen=True)
class StandardContracts:
    """What `cds_legs` needs of several contracts. Premium is counted in years of model time."""

    grid: CdsGrid
    interest: Node
    """`[time, contract]`: −ln of the discount factor at each of the grid's times."""
    accrued: Floats
    """`[contract]`: the premium accrued through today, which the seller repays at settlement."""
    settlement_discount: Node
    """`[contract]`: the discount factor to the day on which the upfront amount is paid."""

    @classmethod
    def of(cls, maturities: Days, hazard_knots: Floats, discounting: DiscountCopies) -> Self:
        """Each maturity is after today. `hazard_knots[knot, contract]` are in years."""
        today = int(discounting.curve.knots[0])
        schedules = [coupon_periods(today, maturity) for maturity in maturities.tolist()]
        rate_knots = years_between(today, discounting.curve.knots[1:-1]).tolist()
        grid = CdsGrid.of(schedules, hazard_knots, rate_knots)
        days = today + np.rint(365.0 * grid.times).astype(np.int64)
        interest = -discounting.at(days)
        payments = np.where(days[1:] == maturities, next_weekdays(maturities), days[1:] + 1)
        to_payment = exp(discounting.at(payments) + interest[1:])
        settlement = np.full((1, len(maturities)), cash_settlement(today))
        return cls(
            replace(grid, accrued=grid.accrued + _HALF_DAY, coupons=to_payment * grid.coupons),
            interest,
            grid.accrued[0],
            exp(discounting.at(settlement)[0]),
        )

    @property
    def rebate(self) -> Node:
        """`[contract]`: today's value of the accrued premium. The annuity less this is clean."""
        return self.settlement_discount * self.accrued
