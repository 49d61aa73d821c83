"""Quote ids, the checks of a market, and its bootstraps."""

import math
from datetime import date

import numpy as np
import pytest
import QuantLib as ql

import mcrisk
from mcrisk.marketdata.quotes.ids import QUOTE_TYPES, canonical_id, read_quote
from mcrisk.marketdata.quotes.indices import STANDARD_INDICES
from mcrisk.marketdata.quotes.summary import describe_market
from tests.books.samples import LEVELS, book_price, market, rate_quotes, small_market, swap

EVERY_FORM = {
    "rate/USD-SOFR/5Y": 0.03,
    "zero/EUR-ESTR/5Y": 0.02,
    "zero/EUR-ESTR/2029-05-25": 0.02,
    "fixing/USD-SOFR/2026-12-18": 0.036,
    "fx/EURUSD": 1.17,
    "fx_forward/EURUSD/1Y": 1.19,
    "equity/USD/BRK.B": 500,
    "dividend_yield/BRK.B": 0.0,
    "dividend/BRK.B/2027-03-19": 1.5,
    "vol/BRK.B": 0.2,
    "vol/EURUSD/1Y": 0.08,
    "vol/SPX/2027-06-18/6000.5": 0.18,
    "vol/USD-SOFR/2Y/5Y": 0.009,
    "cds/ACME/5Y": 0.012,
    "hazard/BOLT": 0.02,
    "recovery/ACME": 0.4,
    "base_correlation/CDX/0.03": 0.3,
    "correlation/SPX/EURUSD": -1,
}
CORRA = {
    "currency": "CAD",
    "calendar": "Canada",
    "day_count": "Act/365F",
    "spot_lag": 1,
    "payment_lag": 1,
    "fixed_frequency": "6M",
    "fixed_day_count": "Act/365F",
}


def with_quotes(quotes):
    return {"as_of": "2026-12-21", "quotes": quotes}


def refused(fields):
    with pytest.raises(mcrisk.RequestError) as caught:
        describe_market(fields)
    return {error.field: error.message for error in caught.value.errors}


def test_every_form_of_id_is_read():
    quotes = [read_quote(id, value, STANDARD_INDICES) for id, value in EVERY_FORM.items()]
    assert {type(quote) for quote in quotes} == set(QUOTE_TYPES)
    assert (quotes[11].expiry, quotes[11].strike) == (date(2027, 6, 18), 6000.5)
    assert describe_market(with_quotes(EVERY_FORM)).curves.keys() == {"USD-SOFR", "EUR-ESTR"}


MALFORMED = {
    "rates/USD-SOFR/5Y": "rate/<index>/<tenor>",
    "rate/USD-SOFR": "rate/<index>/<tenor>",
    "swap/USD-SOFR/5Y": "rate/<index>/<tenor>",
    "USD-SOFR/5Y": "rate/<index>/<tenor>",
    "USD-SOFR 5Y": "rate/<index>/<tenor>",
    "rate/USD-SOFR/5 years": "'5 years' is not a tenor",
    "rate/USD-SOFFR/5Y": "did you mean 'USD-SOFR'",
    "Rate/usd-sofr/ 7y": "did you mean 'rate/USD-SOFR/7Y'",
    "fixing/USD-SOFR/18.12.2026": "fixing/<index>/<day>",
    "fx/EUR/USD": "fx/<pair>",
    "EURUSD": "fx/<pair>",
    "fx/USDUSD": "not a pair of two currencies",
    "fxforward/EURUSD/1Y": "fx_forward/<pair>/<tenor>",
    "equity/SPX": "equity/<currency>/<name>",
    "vol/USD-SOFR/2Y": "vol/<index>/<expiry>/<tenor>",
    "vol/SPX/1Y/ATM": "vol/<name>/<expiry>/<strike>",
}


def test_each_malformed_id_gets_its_nearest_form():
    errors = refused(with_quotes(dict.fromkeys(MALFORMED, 0.03)))
    assert len(errors) == len(MALFORMED)
    assert {
        id: m for id, hint in MALFORMED.items() if hint not in (m := errors[f"quotes.{id}"])
    } == {}


def test_an_id_from_a_file_is_mended_but_a_name_keeps_its_case():
    assert canonical_id(" Rate/usd-sofr / 5y") == "rate/USD-SOFR/5Y"
    assert canonical_id("EQUITY/usd/Acme") == "equity/USD/Acme"
    assert canonical_id("vol/usd-sofr/2y/5y") == "vol/USD-SOFR/2Y/5Y"


def test_every_faulty_value_is_named_at_once():
    faulty = {
        "rate/USD-SOFR/5Y": (4.3, "4.3% is 0.043"),
        "fixing/USD-SOFR/2026-12-18": (3.67, "percentage"),
        "zero/EUR-ESTR/2026-12-21": (0.02, "must be after as_of"),
        "fx/EURUSD": (0, "must be positive"),
        "equity/USD/SPX": (-1, "must be positive"),
        "vol/SPX": (18, "percentage"),
        "vol/USD-SOFR/1Y/5Y": (0.87, "percentage"),
        "cds/ACME/5Y": (120, "basis points"),
        "hazard/ACME": (-0.01, "at least 0"),
        "recovery/ACME": (40, "percentage"),
        "base_correlation/CDX/3": (0.3, "detachment"),
        "correlation/SPX/SPX": (0.5, "twice"),
    }
    errors = refused(with_quotes({id: value for id, (value, _) in faulty.items()}))
    assert len(errors) == len(faulty)
    for id, (_, cause) in faulty.items():
        assert cause in errors[f"quotes.{id}"]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("rate/USD-SOFR/1Y", "rate/USD-SOFR/12M"),
        ("zero/USD-SOFR/1Y", "zero/USD-SOFR/2027-12-21"),
        ("rate/USD-SOFR/3D", "rate/USD-SOFR/4D"),  # both end on Monday
        ("fx/EURUSD", "fx/USDEUR"),
        ("equity/USD/SPX", "equity/EUR/SPX"),
        ("correlation/SPX/USD", "correlation/USD/SPX"),
    ],
)
def test_one_thing_quoted_twice_is_refused(first, second):
    [(field, message)] = refused(with_quotes({first: 0.03, second: 0.03})).items()
    assert field == f"quotes.{second}" and first in message


def test_a_quote_that_no_curve_can_meet_is_named_on_each_curve():
    quotes = rate_quotes("USD-SOFR") | rate_quotes("EUR-ESTR") | rate_quotes("EUR-EURIBOR-6M")
    errors = refused(with_quotes(quotes | {"rate/USD-SOFR/12Y": 0.4, "rate/EUR-ESTR/2M": -0.9}))
    assert errors.keys() == {"quotes.rate/USD-SOFR/12Y", "quotes.rate/EUR-ESTR/2M"}
    assert "no curve can meet 0.4" in errors["quotes.rate/USD-SOFR/12Y"]


def test_a_term_curve_needs_its_currencys_overnight_curve():
    [message] = refused(with_quotes(rate_quotes("EUR-EURIBOR-6M"))).values()
    assert "rate/EUR-ESTR/5Y" in message


def test_a_rate_of_under_one_percent_given_in_percent_is_warned_of():
    assert describe_market(small_market()).warnings == []
    [warning] = describe_market(with_quotes({"rate/JPY-TONA/1Y": 0.75})).warnings
    assert "rate/JPY-TONA/1Y" in warning and "0.0075" in warning


def assert_reprices(fields, currency):
    terms = {id: id.split("/") for id in fields["quotes"] if id.startswith("rate/")}
    trades = [swap(id, index=index, maturity=tenor) for id, (_, index, tenor) in terms.items()]
    for trade in trades:
        if trade["index"].endswith(f"-{trade['maturity']}"):  # the deposit
            trade["fixed_day_count"] = "Act/360"
    found = book_price(fields, trades, currency=currency)["result"]["trades"]
    rates = {id: figures["par_rate"]["value"] for id, figures in found.items()}
    assert rates == pytest.approx({id: fields["quotes"][id] for id in terms}, abs=1e-12)


def test_every_curve_reprices_its_quotes():
    assert_reprices(market(fixing_days=0), "USD")
    assert len(LEVELS) == len(STANDARD_INDICES)


@pytest.mark.parametrize("seed", range(8))
def test_a_rough_curve_at_any_level_is_met(seed):
    """Par rates from random forward rates, of −3% to 45%, out to 50 years."""
    random = np.random.default_rng(seed)
    tenors = ["1W", "3M", "1Y", "2Y", "5Y", "10Y", "20Y", "30Y", "50Y"]
    times = np.array([7 / 365, 0.25, 1, 2, 5, 10, 20, 30, 50])
    forwards = random.uniform(-0.03, 0.05, 9) + 0.4 * np.exp(-times / 8) * seed / 7
    zeros = np.cumsum(forwards * np.diff(times, prepend=0)) / times
    source = with_quotes({f"zero/USD-SOFR/{t}": z for t, z in zip(tenors, zeros, strict=True)})
    trades = book_price(source, [swap(tenor, maturity=tenor) for tenor in tenors])["result"][
        "trades"
    ]
    quotes = {f"rate/USD-SOFR/{tenor}": trades[tenor]["par_rate"]["value"] for tenor in tenors}
    assert_reprices(with_quotes(quotes), "USD")


def test_zero_rates_and_par_rates_may_share_a_curve():
    fields = small_market(zero__USD_SOFR__2Y=0.035)
    curve = describe_market(fields).curves["USD-SOFR"]
    assert curve.dates[1] == date(2028, 12, 21)
    assert curve.discount_factors[1] == pytest.approx(math.exp(-0.035 * 731 / 365), abs=1e-14)
    assert_reprices(fields, "USD")


def test_a_user_defined_index_is_bootstrapped_on_its_own_terms():
    rates = {"6M": 0.024, "2Y": 0.026, "10Y": 0.031}
    fields = with_quotes({f"rate/CAD-CORRA/{tenor}": rate for tenor, rate in rates.items()})
    curve = describe_market(fields | {"indices": {"CAD-CORRA": CORRA}}).curves["CAD-CORRA"]
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today = ql.Date(21, 12, 2026)
        terms = {"paymentLag": 1, "paymentFrequency": ql.Semiannual}
        helpers = [
            ql.OISRateHelper(1, ql.Period(t), r, ql.Corra(), **terms) for t, r in rates.items()
        ]
        theirs = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
        dates, factors = zip(*theirs.nodes()[1:], strict=True)
    assert curve.dates == [day.to_date() for day in dates]
    assert curve.discount_factors == pytest.approx(factors, abs=1e-10)


def test_other_indices_of_a_currency_are_discounted_on_its_first_overnight_one():
    indices = {
        "USD-FEDFUNDS": CORRA | {"currency": "USD", "calendar": "FederalReserve"},
        "USD-TERM-1M": CORRA | {"currency": "USD", "calendar": "SOFR", "tenor": "1M"},
    }
    quotes = {
        f"rate/{index}/{years}Y": 0.03 + 0.002 * years for index in indices for years in (1, 4)
    }
    fields = with_quotes(small_market()["quotes"] | quotes) | {"indices": indices}
    assert_reprices(fields, "USD")
    for index in indices:
        risk = book_price(fields, [swap(index=index, maturity="4Y")], risk=True)["result"]["risk"]
        assert risk["rate/USD-SOFR/5Y"]["value"] < -1e4


def test_a_faulty_index_names_its_field():
    errors = refused(small_market() | {"indices": {"CAD-CORRA": CORRA | {"calendar": "Toronto"}}})
    assert "Canada" in errors["indices.CAD-CORRA.calendar"]


def test_a_curve_has_a_limited_size():
    many = {f"rate/USD-SOFR/{months}M": 0.03 for months in range(1, 202)}
    assert "the limit is 200" in refused(with_quotes(many))["quotes.rate/USD-SOFR/201M"]
    daily = {"indices": {"X": CORRA | {"fixed_frequency": "1D"}}}
    assert "coupons" in refused(with_quotes({"rate/X/50Y": 0.03}) | daily)["quotes.rate/X/50Y"]
