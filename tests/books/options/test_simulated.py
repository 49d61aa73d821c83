"""Options that are simulated, against closed forms and quadrature."""

import numpy as np
import pytest

import mcrisk
from tests.books.options.samples import (
    FLAT,
    barrier,
    exact_values,
    exchange,
    priced,
    script,
    smile,
    trade,
    values,
)
from tests.books.samples import warning_codes
from tests.support.option_markets import RATE, SPOT, day, market
from tests.support.pricing import assert_close
from validation import references

NO_YIELD = FLAT | {"dividend_yield/X": 0.0}
QUARTERS = [day(days) for days in (73, 146, 219, 292, 365)]


def assert_near(estimate, truth, bias=0.0):
    assert_close(estimate, truth, bias)
    assert estimate["std_error"] < 0.01 * abs(truth)


def test_each_product_on_dates():
    switch = {"switch_time": day(146), "level": 100, "strike_below": 95, "strike_above": 110}
    note = {"observations": [day(-365), day(0), day(365)], "initial_levels": [110], "coupon": 0.06}
    note |= {"coupon_barrier": 0.8, "knock_in_barrier": 0.6, "memory": True, "maturity": day(730)}
    trades = [
        barrier(quantity=-2),
        trade("asian", fixings=QUARTERS),
        trade("strike_switch", strike=None, **switch),
        trade("autocallable", option=None, strike=None, **note),
        trade("lookback", monitoring=[day(-5), day(365)], running_extreme=112),
        trade("vanilla", exercise=[day(-1), day(100)]),
        exchange(),
        trade("rainbow", underlyings=["X", "Y"], of="best", strike=0),
    ]
    found = values(priced(NO_YIELD, trades))
    flat = (0.25, RATE)
    swap = references.exchange_option([SPOT, 96], [0.25, 0.2], 0.4, 1)
    expected = {
        "barrier": -2 * references.down_and_out_call(SPOT, 105, 85, *flat, 1),
        "asian": references.arithmetic_asian_call(SPOT, 105, *flat, 1, 5),
        "strike_switch": references.strike_switch_call(SPOT, *flat, (0.4, 1), (100, 95, 110)),
        "autocallable": references.autocallable(SPOT / 110, *flat, 0.06, (1, 0.8, 0.6)),
        "lookback": 7 * np.exp(-RATE) + references.vanilla(1, SPOT, 112, *flat, 1),
        "vanilla": references.vanilla(1, SPOT, 105, *flat, 1),
        "basket": swap,
        "rainbow": 96 + swap,
    }
    for id, truth in expected.items():
        assert_near(found[id], truth)


def test_seasoned_trades_take_their_past():
    past = {"past_fixings": [90, 110, 130], "strike": 100}
    trades = [
        trade("asian", "to_come", fixings=[day(365)], **past),
        trade("asian", "listed", fixings=[day(-60), day(-30), day(-1), day(365)], **past),
        trade("asian", "fixed", fixings=[], **past),
        barrier("out", touched=True, rebate=2, monitoring=[day(-9), day(9)]),
        barrier("in", touched=True, knock="in"),
    ]
    found = values(priced(NO_YIELD, trades))
    assert found["listed"]["value"] == pytest.approx(found["to_come"]["value"], rel=1e-4)
    assert_near(found["to_come"], references.vanilla(1, SPOT, 70, 0.25, RATE, 1) / 4)
    assert_near(found["fixed"], 10 * np.exp(-RATE))
    assert_near(found["out"], 2 * np.exp(-RATE))
    assert_near(found["in"], references.vanilla(1, SPOT, 105, 0.25, RATE, 1))


def test_a_script_names_its_underlyings_and_leaves_out_its_past():
    events = [
        ([day(-30)], "pay(1000)"),
        ([day(0)], "units = 96 / spot('Y')\npay(1000)"),
        ([day(-1), day(365)], "pay(max(spot('X') - units * spot('Y'), 0))"),
    ]
    trades = [
        script(underlyings=["Y", "X"], events=events, variables={"units": 7}),
        script("over", events=[([day(-3), day(0)], "pay(spot())"), (4, "a = 1")]),
    ]
    job = priced(NO_YIELD, trades)
    assert_near(values(job)["script"], references.exchange_option([SPOT, 96], [0.25, 0.2], 0.4, 1))
    assert (values(job)["over"]["value"], warning_codes(job)) == (0, ["trade_ended"])


def test_each_member_of_a_basket_reprices_its_own_vanillas():
    """X has a smile and cash dividends, and Y has neither."""
    quotes = FLAT | smile() | {f"dividend/X/{day(200)}": 1.5}
    del quotes["vol/X"]
    puts = {"X": ([1, 0], 85), "Y": ([0, 1], 90)}
    vanillas = [trade("vanilla", n, underlying=n, option="put", strike=puts[n][1]) for n in puts]
    baskets = [
        trade("basket", name, underlyings=["X", "Y"], weights=weights, option="put", strike=strike)
        for name, (weights, strike) in puts.items()
    ]
    found, expected = values(priced(quotes, baskets, 2**15)), exact_values(quotes, vanillas)
    assert_near(found["X"], expected["X"], bias=0.025)  # 0.1 of a volatility point
    assert_near(found["Y"], expected["Y"])


def test_twins_that_are_fully_correlated_never_part():
    twin = {"equity/USD/Y": SPOT, "dividend_yield/Y": 0.01, "correlation/X/Y": 1.0}
    job = priced(smile() | smile(name="Y") | twin, [exchange()], 1024, risk=True)
    assert job["result"]["value"]["value"] == pytest.approx(0, abs=1e-9)
    assert "no_sensitivity" in warning_codes(job)


def test_under_heston_a_basket_keeps_each_fit_and_the_quoted_correlation():
    quotes = smile() | smile(name="Y") | {"equity/USD/Y": SPOT, "dividend_yield/Y": 0.01}
    fit = mcrisk.run("calibrate", {"market": market(quotes), "underlying": "X", "model": "heston"})
    quote = f"vol/X/{day(365)}/90"
    volatility = quotes[quote] + fit["result"]["errors"][quote]
    terms = {"underlyings": ["Y", "X"], "model": "heston"}
    returns = "x = log(spot('X') / 100)\ny = log(spot('Y') / 100)\n"
    trades = [
        trade("basket", weights=[0, 1], option="put", strike=90, **terms),
        script("xy", events=[([day(1)], returns + "pay(x * y)")], **terms),
        script("xx", events=[([day(1)], returns + "pay(x * x)")], **terms),
    ]
    found = values(priced(quotes | {"correlation/X/Y": -0.5}, trades, 2**15))
    put = references.vanilla(-1, SPOT, 90, volatility, RATE, 1, 0.01)
    assert_near(found["basket"], put, bias=0.01)  # of the steps
    assert found["xy"]["value"] / found["xx"]["value"] == pytest.approx(-0.5, abs=0.03)
