"""What a script means: the order of its events, its assets, and when it fails."""

import math

import pytest

import mcrisk
from tests.support.pricing import (
    RATE,
    assert_close,
    assert_price,
    black_scholes,
    multi_black_scholes,
    price,
    request,
)
from tests.support.scripts import script


def value(product):
    return price(black_scholes(rate=0), product, paths=64)["result"]["price"]["value"]


def test_events_run_in_order_of_time_and_then_as_listed():
    events = [
        ([1], "x = 10 * x + 3"),
        ([0.1 + 0.2, 0], "x = 10 * x + 1"),
        ([0.3], "x = 10 * x + 2"),
    ]
    assert value(script(*events, ([1], "pay(x)"), x=0)) == 1123


def test_a_payment_is_discounted_from_its_own_time():
    job = price(black_scholes(), script(([0, 0.5, 1], "pay(1 + time)"), maturity=3))
    assert_price(job, 1 + 1.5 * math.exp(-RATE / 2) + 2 * math.exp(-RATE))


def test_stop_ends_its_own_event_and_every_later_one():
    assert value(script((4, "pay(1)\nif time > 0.4:\n  stop()\npay(10)"), (4, "pay(100)"))) == 112


def test_numbers_that_differ_by_rounding_are_equal():
    assert value(script((10, "x += 0.1\npay(x == 0.3)\npay(10 * (x >= 1))"), x=0)) == 11


def test_assets_are_read_by_number_or_by_name():
    product = script(([0], "pay(spot('B') + 1000 * spot(1))"))
    product |= {"assets": [1, 0], "names": ["B", "A"]}
    assert_price(price(multi_black_scholes(), product), 96 + 1000 * 100)


def test_dates_may_stand_for_times():
    product = script((["2027-01-01"], "pay(time)"), maturity="2027-01-01")
    body = request(black_scholes(rate=0), product) | {"valuation_date": "2026-10-20"}
    assert_price(mcrisk.run("price", body), 73 / 365)


@pytest.mark.parametrize(
    "code",
    [
        "if spot() < 0:\n  pay(log(-spot()) / 0)\npay(spot())",
        "pay(spot() if spot() > 0 else sqrt(-spot()))",
        "pay(spot() * (spot() > 0 or (-spot()) ** 0.5 > 1))",
        "pay(spot())\nif spot() > 0:\n  stop()\npay(exp(spot() ** 3) - log(-1))",
    ],
)
def test_a_branch_that_is_not_taken_is_harmless_to_the_adjoint_too(code):
    job = mcrisk.run(
        "greeks", request(black_scholes(), script(([1], code))) | {"method": "adjoint"}
    )
    assert_price(job, 100)
    assert_close(job["result"]["greeks"]["delta"], 1)


@pytest.mark.parametrize("kind", ["price", "greeks"])
def test_a_branch_that_is_taken_fails_the_job_with_its_line_and_time(kind):
    product = script(([1], "pay(1)"), (2, "if spot() < 110:\n  pay(log(spot() - 90))"))
    job = mcrisk.run(kind, request(black_scholes(), product))
    assert job["status"] == "failed"
    assert job["error"]["message"].startswith(
        "events.1.code: line 2, column 7: 'log(spot() - 90)' is the log of a number that is not "
        "positive at time 0.5"
    )


def test_a_fault_that_only_a_made_up_path_reaches_does_not_fail_the_job():
    """A price of 20 is over six deviations away, where `auto` searches but no path goes."""
    assert price(black_scholes(), script(([1], "pay(sqrt(spot() - 20))")))["status"] == "succeeded"


def test_a_fault_with_nothing_random_is_refused():
    with pytest.raises(mcrisk.RequestError, match=r"product\.events\.0\.code: .* division by zero"):
        value(script((2, "pay(1 / (time - 1))")))


def test_a_hedge_counts_payments_before_the_maturity():
    """Two forwards are replicated exactly, by two shares and then one."""
    job = mcrisk.run(
        "hedge", request(black_scholes(), script((2, "pay(spot())"))) | {"rebalances": 4}
    )
    assert job["result"]["hedge_ratio"]["value"] == pytest.approx(2, abs=1e-3)
    assert job["result"]["error_std"]["value"] < 0.01


def test_with_no_volatility_a_price_on_a_level_is_decided_by_the_code():
    product = script(([1], "pay((spot() >= 100) + 10 * (spot() > 100))"))
    assert_price(price(black_scholes(volatility=0, rate=0), product, ["conditional"]), 1)
