"""With a date for its maturity, a swap, a cap or a swaption rolls in calendar months."""

from datetime import date

import numpy as np
import QuantLib as ql

import mcrisk
from mcrisk.dates.periods import Periods
from mcrisk.kinds import KINDS
from mcrisk.schema.fields import DatedTime
from tests.support.pricing import assert_price, request

TODAY = date(2027, 1, 15)
HULL_WHITE = {"type": "hull_white", "rate": 0.04, "mean_reversion": 0.05, "sigma": 0.01}
SWAP = {"type": "swap", "side": "payer", "fixed_rate": 0.03, "maturity": "2032-01-15"}


def times(*days, today=TODAY):
    return np.array([(date.fromisoformat(day) - today).days / 365 for day in days])


def price(model, product, techniques="auto", today=TODAY):
    fields = request(model, product, techniques) | {"valuation_date": today}
    return mcrisk.run("price", fields)


def test_periods_are_quantlibs_unadjusted_ones():
    random = np.random.default_rng(1)
    for _ in range(300):
        start = ql.Date(15, 1, 2027) + int(random.integers(-800, 800))
        end = max(start, ql.Date(15, 1, 2027)) + int(random.integers(1, 4000))
        end = ql.Date.endOfMonth(end) if random.random() < 0.3 else end
        per_year = int(random.choice([1, 2, 3, 4, 6, 12]))
        schedule = ql.MakeSchedule(start, end, ql.Period(12 // per_year, ql.Months), backwards=True)
        expected = times(*(day.ISO() for day in schedule))
        dated = (DatedTime(day.to_date(), TODAY) for day in (start, end))
        periods = Periods.rolled_back(*dated, per_year)
        assert periods.ends.tolist() == expected[1:][expected[1:] > 0].tolist()
        assert periods.starts.tolist() == expected[:-1][expected[1:] > 0].tolist()


def test_years_or_a_frequency_that_does_not_divide_twelve_roll_in_equal_steps():
    end = DatedTime(date(2032, 1, 15), TODAY)
    assert np.allclose(Periods.rolled_back(0.0, float(end), 1).accruals, [1 / 365, 1, 1, 1, 1, 1])
    assert np.allclose(Periods.rolled_back(0.0, end, 5).accruals[1:], 0.2)


def test_a_stored_plan_keeps_the_calendar_months():
    kind = KINDS["price"]
    fields = request(HULL_WHITE, SWAP, "none") | {"valuation_date": TODAY.isoformat()}
    parsed = kind.request_type.parse(fields)
    stored = kind.load_plan(kind.plan_type(parsed).make(parsed).model_dump_json())
    assert len(stored.request.product.fixed_periods) == 5


def test_a_five_year_swap_has_five_coupons():
    ends = times(*(f"{year}-01-15" for year in range(2028, 2033)))
    bonds = np.exp(-0.04 * ends)
    truth = 1 - bonds[-1] - 0.03 * np.diff(ends, prepend=0) @ bonds
    assert_price(price(HULL_WHITE, SWAP | {"start": "2027-01-15"}), truth, precision=3e-4)


def test_a_cap_is_the_sum_of_the_caplets_between_its_calendar_dates():
    days = ["2027-08-31", "2028-02-29", "2028-08-31", "2029-02-28", "2029-08-31"]
    curve = ql.FlatForward(0, ql.NullCalendar(), 0.04, ql.Actual365Fixed())
    model, truth = ql.HullWhite(ql.YieldTermStructureHandle(curve), 0.05, 0.01), 0.0
    for start, end in zip(times(*days[:-1]), times(*days[1:]), strict=True):
        growth = 1 + 0.04 * (end - start)
        truth += growth * model.discountBondOption(ql.Option.Put, 1 / growth, start, end)
    cap = {"type": "cap", "option": "call", "strike": 0.04, "payments_per_year": 2}
    job = price(HULL_WHITE, cap | {"start": days[0], "end": days[-1]})
    assert_price(job, truth, precision=5e-4)
