"""Calendars, day counts, tenors and schedules against QuantLib."""

from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from mcrisk.dates.calendars import CALENDAR_NAMES, Calendar
from mcrisk.dates.day_counts import year_fractions
from mcrisk.dates.days import add_months, day_number, month_ends, to_date
from mcrisk.dates.fields import FIRST_DATE, LAST_DATE, read_date_or_tenor
from mcrisk.dates.schedules import roll_back
from mcrisk.dates.tenors import dates_after, parse_tenor
from mcrisk.schema.errors import Refusal
from tests.books.quantlib_book import DAY_COUNTS

SERIAL = ql.Date(1, 1, 1970).serialNumber()
SOFR = ql.UnitedStates(ql.UnitedStates.SOFR)
CALENDARS = {
    "SOFR": SOFR,
    "target": ql.TARGET(),
    "United Kingdom+Japan": ql.JointCalendar(ql.UnitedKingdom(), ql.Japan()),
}


def random_days(seed, count):
    """From 2000 to 2060. Half of them are in a month's last four days."""
    random = np.random.default_rng(seed)
    days = random.integers(11_000, 33_000, count)
    return np.where(
        random.random(count) < 0.5, month_ends(days) - random.integers(0, 4, count), days
    )


def dates(days):
    return [ql.Date(int(day) + SERIAL) for day in days]


@pytest.mark.parametrize("name", CALENDARS)
def test_business_day_arithmetic(name):
    ours, theirs, days = Calendar.named(name), CALENDARS[name], random_days(1, 1500)
    given = dates(days)
    assert dates(ours.following(days)) == [theirs.adjust(day) for day in given]
    modified = [theirs.adjust(day, ql.ModifiedFollowing) for day in given]
    assert dates(ours.modified_following(days)) == modified
    assert dates(ours.last_business_days(days)) == [theirs.endOfMonth(day) for day in given]
    for count in (-2, 0, 1, 5):
        assert dates(ours.advance(days, count)) == [
            theirs.advance(d, count, ql.Days) for d in given
        ]


def test_sofr_is_closed_on_every_good_friday():
    good_fridays = np.array([day_number(date(2026, 4, 3)), day_number(date(2034, 4, 7))])
    assert (Calendar.named("SOFR").following(good_fridays) == good_fridays + 3).all()


def test_every_calendar_covers_the_whole_range_of_dates():
    ends = np.array([day_number(FIRST_DATE), day_number(LAST_DATE)])
    moved = Calendar.named("+".join(CALENDAR_NAMES)).advance(ends, 2)
    assert (moved > ends).all() and (moved < ends + 30).all()


def test_an_unknown_calendar_gets_the_nearest_name():
    with pytest.raises(Refusal, match="did you mean 'Canada'"):
        Calendar.named("TARGET+Canda")


@pytest.mark.parametrize("name", sorted(DAY_COUNTS.keys() - {"Act/Act-ICMA"}))
def test_day_counts(name):
    starts, ends = np.sort([random_days(2, 1000), random_days(3, 1000)], axis=0)
    expected = list(map(DAY_COUNTS[name].yearFraction, dates(starts), dates(ends)))
    assert year_fractions(name, starts, ends) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("text", ["1D", "2w", "1M", "18M", "1Y", "100Y"])
def test_a_tenor_runs_from_its_start_unadjusted(text):
    starts = random_days(4, 200)
    found = dates_after(starts, [parse_tenor(text)] * len(starts))
    assert dates(found) == [start + ql.Period(text) for start in dates(starts)]


def test_months_are_added_back_to_a_shorter_month():
    assert to_date(add_months(np.array(day_number(date(2028, 3, 31))), -1)) == date(2028, 2, 29)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("5 years", "not a tenor"),
        ("0M", "from a day to 100 years"),
        ("101Y", "from a day to 100 years"),
        ("2027-02-30", "not an ISO date"),
        ("2300-01-01", "outside the years"),
        ("15/01/2027", "neither an ISO date"),
        (5, "neither an ISO date"),
    ],
)
def test_a_bad_date_or_tenor_is_refused_with_its_cause(given, cause):
    with pytest.raises(Refusal, match=cause):
        read_date_or_tenor(given)


@pytest.mark.parametrize("end_of_month", [False, True])
@pytest.mark.parametrize("frequency", ["1W", "1M", "6M", "1Y"])
@pytest.mark.parametrize("calendar", ["SOFR", None])
def test_schedules(calendar, frequency, end_of_month):
    starts = random_days(5, 150)
    maturities = starts + 10 + np.random.default_rng(6).integers(0, 1500, len(starts))
    maturities[::2] = month_ends(maturities[::2])
    maturities[::3] = add_months(starts[::3], 24)
    ours = calendar and Calendar.named(calendar)
    periods = roll_back(starts, maturities, parse_tenor(frequency), ours, end_of_month)
    adjusted = (SOFR, *[ql.ModifiedFollowing] * 2)
    rules = adjusted if calendar else (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted)
    for leg, ends in enumerate(zip(dates(starts), dates(maturities), strict=True)):
        rolling = ql.DateGeneration.Backward, end_of_month
        expected = sorted(set(ql.Schedule(*ends, ql.Period(frequency), *rules, *rolling)))
        assert dates(periods.starts[periods.legs == leg]) == expected[:-1]
        assert dates(periods.ends[periods.legs == leg]) == expected[1:]
