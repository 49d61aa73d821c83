import numpy as np
import pytest
from scipy import integrate
from scipy.stats import norm

from tests.support.pricing import (
    RATE,
    assert_close,
    assert_price,
    black_scholes,
    multi_black_scholes,
    option,
    portfolio,
    price,
)
from validation import references
from validation.references import black, vanilla

pytestmark = pytest.mark.parametrize("techniques", ["none", "auto"])
MODEL = black_scholes()
DISCOUNT = np.exp(-RATE)
CALL, PUT = (vanilla(sign, 100, 105, 0.25, RATE, 1) for sign in (1, -1))
SWITCH = {"strike": None, "level": 105, "strike_below": 110, "strike_above": 120}
DOWN = {"barrier": 90, "direction": "down"}


def from_midway(value, low=20.0, high=500.0):
    """Today's worth of `value(price)` at half a year, paid if the price is within the bounds."""
    law = norm(np.log(100) + 0.5 * (RATE - 0.25**2 / 2), 0.25 * np.sqrt(0.5))
    area = integrate.quad(lambda x: value(np.exp(x)) * law.pdf(x), np.log(low), np.log(high))[0]
    return np.sqrt(DISCOUNT) * area


def half_year(sign, spot, strike):
    return vanilla(sign, spot, strike, 0.25, RATE, 0.5)


def test_forward_and_straddle(techniques):
    assert_price(
        price(MODEL, option("forward", option=None, strike=80), techniques), 100 - 80 * DISCOUNT
    )
    assert_price(price(MODEL, option("straddle", option=None), techniques), CALL + PUT)


@pytest.mark.parametrize("past", [[], [120, 95, 101]], ids=["new", "seasoned"])
def test_arithmetic_asian(past, techniques):
    share = 12 / (12 + len(past))
    strike = 105 / share - sum(past) / 12
    truth = share * references.arithmetic_asian_call(100, strike, 0.25, RATE, 1, 12)
    job = price(MODEL, option("asian", fixings=12, past_fixings=past), techniques)
    assert_price(job, truth, bias=1e-6)  # the recursion's grid


def test_asian_certain_to_be_exercised(techniques):
    job = price(MODEL, option("asian", fixings=[0.5, 0], past_fixings=[400]), techniques)
    assert_price(job, DISCOUNT * ((400 + 100 + 100 * np.exp(RATE / 2)) / 3 - 105))


@pytest.mark.parametrize(("side", "sign"), [("call", 1), ("put", -1)])
@pytest.mark.parametrize(
    ("average", "mean"),
    [("arithmetic", lambda s: (s + 90) / 2), ("geometric", lambda s: np.sqrt(90 * s))],
    ids=["arithmetic", "geometric"],
)
def test_floating_strike_asian(side, sign, average, mean, techniques):
    product = option(
        "asian", option=side, strike=None, fixings=[0.5], past_fixings=[90], average=average
    )
    truth = from_midway(lambda s: half_year(sign, s, mean(s)))
    assert_price(price(MODEL, product, techniques), truth, bias=1e-7)


def test_discrete_barrier(techniques):
    def capped_call(s):
        digital = references.digital_call(s, 130, 0.25, RATE, 0.5)
        return half_year(1, s, 105) - half_year(1, s, 130) - 25 * digital

    up = option("barrier", barrier=130, direction="up", knock="out", monitoring=2)
    knock_out = from_midway(capped_call, high=130)
    assert_price(price(MODEL, up, techniques), knock_out)
    assert_price(price(MODEL, up | {"knock": "in"}, techniques), CALL - knock_out)
    early = option("barrier", **DOWN, knock="out", monitoring=[0.5])
    assert_price(price(MODEL, early, techniques), from_midway(lambda s: half_year(1, s, 105), 90))


def test_discrete_lookback(techniques):
    def fixed(s):
        return np.sqrt(DISCOUNT) * max(s - 105, 0) + half_year(1, s, max(s, 105))

    job = price(MODEL, option("lookback", monitoring=2), techniques)
    assert_price(job, from_midway(fixed, high=105) + from_midway(fixed, low=105))
    job = price(MODEL, option("lookback", strike=None, monitoring=2), techniques)
    assert_price(job, from_midway(lambda s: half_year(1, s, min(s, 100))), bias=1e-6)


def test_strike_switch(techniques):
    job = price(MODEL, option("strike_switch", switch_time=0.5, **SWITCH), techniques)
    assert_price(job, references.strike_switch_call(100, 0.25, RATE, (0.5, 1), (105, 110, 120)))
    at_the_level = option("strike_switch", switch_time=0, **SWITCH | {"level": 100})
    assert_price(price(MODEL, at_the_level, techniques), vanilla(1, 100, 110, 0.25, RATE, 1))


@pytest.mark.parametrize(("weight", "strike"), [(0.5, 150), (-1, 5), (-1, -10)])
def test_basket_and_spread(weight, strike, techniques):
    def given_second(z):
        second = 96 * np.exp(RATE - 0.02 + 0.2 * z)
        first = 100 * np.exp(RATE - 0.5 * 0.12**2 + 0.12 * z)
        return black(1, first, strike - weight * second, 0.09 - 0.12**2) * norm.pdf(z)

    job = price(
        multi_black_scholes(), option("basket", strike=strike, weights=[1, weight]), techniques
    )
    assert_price(job, DISCOUNT * integrate.quad(given_second, -9, 9)[0], bias=1e-7)


@pytest.mark.parametrize(
    "fields", [{"touched": True}, {"barrier": 100}, {"barrier": 101, "monitoring": [0, 1]}], ids=str
)
def test_barrier_already_touched(fields, techniques):
    product = option("barrier", **DOWN, rebate=3) | fields
    assert_price(price(MODEL, product | {"knock": "in"}, techniques), CALL)
    assert_price(price(MODEL, product | {"knock": "out"}, techniques), 3 * DISCOUNT, precision=0)


@pytest.mark.parametrize(
    ("product", "truth"),
    [
        (option("vanilla", option="put"), 5),
        (option("digital", strike=100), 0),
        (option("asian", fixings=1, past_fixings=[120]), 5),
        (option("lookback", running_extreme=111), 6),
        (option("barrier", strike=95, **DOWN, knock="out"), 5),
        (option("barrier", strike=95, **DOWN, knock="in", rebate=2, monitoring=3), 2),
        (option("strike_switch", option="put", switch_time=0, **SWITCH), 10),
        (option("basket", weights=[2]), 95),
    ],
    ids=lambda value: value["type"] if isinstance(value, dict) else "",
)
def test_expiry_today_is_exact(product, truth, techniques):
    assert_price(price(MODEL, product | {"maturity": 0}, techniques), truth, precision=0)


def test_portfolio_reports_each_trade_with_its_quantity(techniques):
    inner = portfolio((2, option("vanilla", option="put")), (1, option("vanilla", maturity=0.5)))
    barrier = option("barrier", **DOWN, knock="out", maturity=0.75)
    book = portfolio((3, option("vanilla")), (-0.5, inner), (1, barrier), (0, option("digital")))
    truths = [
        3 * CALL,
        -PUT - 0.5 * half_year(1, 100, 105),
        references.down_and_out_call(100, 105, 90, 0.25, RATE, 0.75),
        0,
    ]
    job = price(MODEL, book, techniques)
    trades = job["result"]["trades"]
    assert_price(job, sum(truths))
    for estimate, truth in zip(trades, truths, strict=True):
        assert_close(estimate, truth)
    assert job["result"]["price"]["value"] == pytest.approx(sum(t["value"] for t in trades))


def test_trades_share_their_paths(techniques):
    trades = [(1, option("barrier", **DOWN, knock=knock)) for knock in ("in", "out")]
    total = price(MODEL, portfolio(*trades, (-1, option("vanilla"))), techniques)["result"]["price"]
    assert_close(total, 0.0, bias=1e-12)
    # Conditioning smooths the vanilla but not the barriers, so only plain paths cancel one by one.
    assert techniques != "none" or abs(total["value"]) < 1e-12
    assert total["std_error"] < 0.05  # separate paths would give 0.13
