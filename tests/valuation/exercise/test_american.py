"""American options where a fixed grid of dates, or a noisy rule, gives a wrong number."""

import numpy as np
import pytest

import mcrisk
from mcrisk.analyses.price.request import PriceRequest
from tests.support.catalogue import assert_greeks, greeks
from tests.support.pricing import assert_close, multi_black_scholes, portfolio, request
from tests.valuation.exercise.support import (
    DIVIDENDS,
    MODEL,
    american,
    assert_value,
    heston,
    market,
    put,
    run,
    value,
)
from validation.american import GREEKS, reference_greeks

# True values from QuantLib's integral equation, then the relative bias and error that are allowed.
PRICES = {
    "low_volatility": (market(100, 0.01, 0.1), american("put", 100), 0.0183894, 3e-3, 6e-3),
    "very_low_volatility": (market(100, 0.005, 0.1), american("put", 100), 0.00459823, 3e-3, 6e-3),
    "just_outside_the_boundary": (
        market(98.9, 0.05, 0.1),
        american("put", 100),
        1.1067186,
        6e-4,
        1.2e-3,
    ),
    "days_before_a_dividend": (
        market(100, 0.2, 0.05, dividends=[{"time": 5 / 360, "amount": 2}]),
        american("put", 130),
        31.908388,
        1e-4,
        1e-4,
    ),
    "long_call": (market(100, 0.6, 0.05, 0.03), american("call", 100, 10), 57.127998, 3e-4, 1e-3),
}


@pytest.mark.parametrize("case", PRICES)
def test_prices(case):
    model, product, truth, bias, precision = PRICES[case]
    assert_value(value(model, product, paths=2**16)["price"], truth, bias, precision)


def test_the_vega_of_a_call_that_is_never_exercised_is_the_european_one():
    job = greeks(
        market(100, 0.3, 0.01),
        american("call", 80, 30 / 365),
        ["vega"],
        simulation={"paths": 200_000},
    )
    assert_greeks(job, {"vega": 0.34420906}, precision=0.01)


def test_the_cva_of_a_call_that_is_never_exercised_is_the_european_one():
    body = {"model": market(100, 0.2, 0.0), "trades": [{"product": american("call", 70)}]}
    body |= {"grid": 12, "counterparty": {"hazard": 0.02, "recovery": 0.4}}
    job = mcrisk.run("cva", body | {"simulation": {"paths": 2**14, "seed": 1}})
    assert_value(job["result"]["cva"], 0.32969774, loss=1e-3, precision=2e-3)


def test_theta_near_the_boundary():
    job = greeks(
        market(82, 0.2, 0.05), american("put", 100), ["theta"], simulation={"paths": 2**16}
    )
    assert_greeks(job, {"theta": -0.18966}, bias=0.02, precision=0.03)


def test_the_gamma_of_a_long_put():
    job = greeks(
        market(100, 0.2, 0.1), american("put", 100, 10), ["gamma"], simulation={"paths": 2**16}
    )
    assert_greeks(job, {"gamma": 0.020250187}, bias=0.005, precision=0.02)


@pytest.mark.parametrize(
    ("model", "product", "method", "bias"),
    [
        (MODEL | {"spot": 38}, put(4), "auto", 0.003),
        (MODEL | {"spot": 38}, put("american"), "auto", 0.003),
        (MODEL | {"spot": 38}, put("american"), "finite_difference", 0.003),
        (MODEL | {"spot": 33.5}, put("american"), "auto", 0.02),
        (MODEL | {"spot": 42, "dividends": DIVIDENDS}, american("call", 40), "auto", 0.003),
        (MODEL | {"spot": 42, "dividend_yield": 0.1}, american("call", 40), "auto", 0.003),
    ],
)
def test_greeks(model, product, method, bias):
    """A rule's error is of first order in a Greek, and is largest beside the boundary."""
    job = greeks(model, product, GREEKS, method=method, simulation={"paths": 2**16})
    truths = reference_greeks(model, product)
    assert_greeks(job, {name: truths[name] for name in GREEKS}, bias, precision=0.05)


@pytest.mark.parametrize("exercise", [4, "american"])
def test_likelihood_ratios(exercise):
    """Their noise grows with the number of dates, and an American's rho and theta drown in it."""
    model, names = MODEL | {"spot": 40}, GREEKS if exercise == 4 else ["delta"]
    job = greeks(
        model, put(exercise), names, method="likelihood_ratio", simulation={"paths": 2**17}
    )
    truths = reference_greeks(model, put(exercise))
    assert_greeks(job, {name: truths[name] for name in names}, bias=0.003, precision=0.05)


def test_theta_of_a_portfolio_whose_other_dates_stay_fixed():
    model, trades = MODEL | {"spot": 38}, [put("american"), put("european", maturity=0.3), put(2)]
    book = portfolio(*((1, trade) for trade in trades))
    job = greeks(model, book, ["theta"], simulation={"paths": 2**16})
    truth = sum(reference_greeks(model, trade)["theta"] for trade in trades)
    assert_greeks(job, {"theta": truth}, bias=0.003)


def test_an_option_inside_its_boundary_has_the_greeks_of_its_payoff():
    job = greeks(market(80, 0.2, 0.05), american("put", 100), GREEKS)
    assert_close(job["result"]["price"], 20.0)
    found = [job["result"]["greeks"][name]["value"] for name in GREEKS]
    assert found == pytest.approx([-1, 0, 0, 0, 0], abs=1e-9)


def dates(model, product, **simulation):
    parsed = PriceRequest.parse(request(model, product, **simulation))
    return parsed.pricer.exercisable[0].dates


SPREAD = american("call", 0) | {"type": "basket", "weights": [1, -1]}


@pytest.mark.parametrize(
    ("model", "product", "expected"),
    [
        (MODEL, american("call", 30), [1]),
        (MODEL | {"rate": -0.01}, american("put", 50), [1]),
        (heston(100, 0.04, 1.5, 0.04, 0.6, -0.7, 0.0), american("put", 150), [1]),
        (multi_black_scholes(), SPREAD, [1]),
        (multi_black_scholes(), american("call", 50) | {"type": "rainbow", "of": "best"}, [1]),
        (MODEL | {"dividends": DIVIDENDS}, american("call", 30), [0.25, 0.75, 1]),
    ],
)
def test_dates_on_which_exercise_cannot_pay_are_left_out(model, product, expected):
    assert dates(model, product).times == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "product"),
    [
        (MODEL | {"rate": {"times": [0.5, 1], "zero_rates": [-0.02, 0.05]}}, american("call", 30)),
        (MODEL | {"dividend_yield": 1e-4}, american("call", 30)),
        (multi_black_scholes(dividend_yields=[0.05, 0]), SPREAD),
        (multi_black_scholes(), american("call", 50) | {"type": "rainbow", "of": "worst"}),
    ],
)
def test_dates_on_which_it_can_are_kept(model, product):
    assert len(dates(model, product).times) > 50


def test_a_bermudan_call_with_no_yield_keeps_its_dates_and_is_never_exercised():
    job = run(market(100, 0.2, 0.0), put(6, option="call", strike=50))
    assert job["diagnostics"]["early_exercise"]["probabilities"][:-1] == [0] * 5


def test_both_grids_hold_each_dividend_and_the_moment_before_it():
    for grid in dates(MODEL | {"dividends": DIVIDENDS}, put("american")).grids:
        for time in (0.25, 0.75):
            assert np.count_nonzero((time - 1e-6 < grid) & (grid <= time)) == 2


def test_a_tighter_target_gets_more_dates():
    counts = [
        len(dates(MODEL, put("american"), target={"relative_error": error}).times)
        for error in (1e-3, 1e-4, 1e-5)
    ]
    assert 1.5 * counts[0] < counts[1] < counts[2] / 1.5


def test_a_boundary_in_the_tail_of_the_regression_paths():
    """The dividend is near and small, so few paths reach the boundary before it."""
    model = market(100, 0.47, 0.01, dividends=[{"time": 0.03, "amount": 0.43}])
    product = american("call", 79, 0.25)
    job = greeks(model, product, ["rho"], simulation={"paths": 2**18})
    assert_greeks(job, {"rho": reference_greeks(model, product)["rho"]}, 0.0015, precision=3e-4)
