"""Hedging errors against theory and against a hedge simulated here."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import mcrisk
from tests.support.catalogue import greeks
from tests.support.pricing import (
    RATE,
    SPOT,
    VOLATILITY,
    assert_close,
    black_scholes,
    codes,
    option,
    portfolio,
    price,
    request,
)
from validation.catalogue import MODELS, PRODUCTS


def run(model, product, rebalances, strategy="delta", techniques="auto"):
    body = request(model, product, techniques, paths=2**14)
    job = mcrisk.run("hedge", body | {"rebalances": rebalances, "strategy": strategy})
    assert job["status"] == "succeeded", job["error"]
    return job


def hedge(*arguments):
    return run(*arguments)["result"]


def assert_agree(first, second, bias=0.0):
    assert_close(first, second["value"], 4 * second["std_error"] + bias)


def test_the_error_falls_with_the_root_of_the_rebalances():
    """The law holds in the limit; 5% is allowed for the next term."""
    few, many = (hedge(black_scholes(), option("vanilla"), n)["error_std"] for n in (32, 128))
    assert_close(many, few["value"] / 2, 2 * few["std_error"] + 0.05 * many["value"])


@pytest.mark.parametrize("techniques", ["none", "auto", ["importance"]], ids=str)
def test_a_delta_hedge_with_a_yield_matches_one_simulated_here(techniques):
    steps, paths, carry = 8, 2**16, 0.06
    prices, result, step, deltas = np.full(paths, SPOT), 0.0, 1 / steps, []
    for number, normal in enumerate(np.random.default_rng(0).standard_normal((steps, paths))):
        left = 1 - number * step
        d1 = np.log(prices / 105) + (RATE - carry + VOLATILITY**2 / 2) * left
        delta = math.exp(-carry * left) * norm.cdf(d1 / (VOLATILITY * math.sqrt(left)))
        deltas.append(delta[0])
        growth = np.exp(VOLATILITY * math.sqrt(step) * normal - VOLATILITY**2 * step / 2)
        result += delta * prices * (growth - 1) * math.exp(-RATE * number * step)
        prices = prices * growth * math.exp((RATE - carry) * step)
    result -= math.exp(-RATE) * np.maximum(prices - 105, 0)
    result -= result.mean()
    error = (result**2).std() / (2 * result.std() * math.sqrt(paths))

    found = hedge(black_scholes(dividend_yield=carry), option("vanilla"), 8, "delta", techniques)
    assert_close(found["error_std"], result.std(), 4 * error)
    assert_close(found["hedge_ratio"], deltas[0])
    assert_close(found["mean_error"], 0.0)
    edges, bins = found["histogram"]["edges"], found["histogram"]["probabilities"]
    for number in (15, 20, 25):
        share = np.mean((edges[number] < result) & (result <= edges[number + 1]))
        assert_close(bins[number], share, 4 * math.sqrt(share / paths))


def test_minimum_variance_beats_delta_under_a_negative_correlation():
    model = MODELS["heston"] | {"xi": 0.6, "rho": -0.8}
    delta, best = (hedge(model, option("vanilla"), 16, s) for s in ("delta", "minimum_variance"))
    noise = 4 * (delta["error_std"]["std_error"] + best["error_std"]["std_error"])
    assert best["error_std"]["value"] + noise < delta["error_std"]["value"]
    assert best["hedge_ratio"]["value"] < delta["hedge_ratio"]["value"]


@pytest.mark.parametrize("model", ["black_scholes", "heston"])
def test_a_forward_is_hedged_exactly(model):
    """The first model has a cash dividend, a yield and curves."""
    found = hedge(MODELS[model], PRODUCTS["forward"], 4)
    assert found["error_std"]["value"] < 1e-3
    assert_close(found["hedge_ratio"], math.exp(-0.01), 1e-5)


def test_with_no_volatility_nothing_is_gained_or_lost():
    found = hedge(black_scholes(volatility=0), option("asian", fixings=4, strike=90), 4)
    assert found["error_std"]["value"] < 1e-6
    assert abs(found["mean_error"]["value"]) < 1e-6


def test_opposite_trades_leave_nothing():
    held = portfolio((1, option("vanilla")), (-1, option("vanilla", option="put")))
    found = hedge(black_scholes(), held, 4)
    assert found["error_std"]["value"] < 1e-6
    assert_close(found["premium"], SPOT - 105 * math.exp(-RATE), 1e-9)


@pytest.mark.parametrize("name", ["digital", "asian", "lookback", "barrier", "strike_switch"])
def test_a_path_dependent_product_is_sold_at_its_price_and_hedged_better_more_often(name):
    model, product = black_scholes(), PRODUCTS[name]
    few, many = (hedge(model, product, n) for n in (2, 16))
    assert_agree(many["premium"], price(model, product)["result"]["price"])
    assert_close(many["mean_error"], 0.0)
    assert many["error_std"]["value"] < 0.8 * few["error_std"]["value"]


@pytest.mark.parametrize("rebalances", [1, 12])
@pytest.mark.parametrize("model", ["black_scholes", "cev", "heston"])
def test_a_delta_hedge_starts_from_the_delta(model, rebalances):
    """2% is allowed for the regression. A slope over a long period is not the delta, and a job
    that gives one must say so of `hedge_ratio`."""
    delta = greeks(MODELS[model], option("vanilla"), ["delta"])["result"]["greeks"]["delta"]
    job = run(MODELS[model], option("vanilla"), rebalances)
    is_a_long_slope = rebalances == 1
    assert ("regression_hedge_ratio" in codes(job)) == is_a_long_slope
    if not is_a_long_slope:
        assert_agree(job["result"]["hedge_ratio"], delta, 0.02 * delta["value"])


@pytest.mark.parametrize(
    ("model", "product"),
    [
        (MODELS["black_scholes"], option("vanilla", exercise="american")),
        (MODELS["multi_black_scholes"], PRODUCTS["basket"]),
        (MODELS["vasicek"], PRODUCTS["swap"]),
    ],
)
def test_what_cannot_be_hedged_is_refused(model, product):
    with pytest.raises(mcrisk.RequestError, match="one equity asset"):
        hedge(model, product, 4)
