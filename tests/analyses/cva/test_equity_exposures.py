"""Forwards, options and exotics: a value carries its path's past, however it is found."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from tests.analyses.cva.equity_reference import (
    CALL,
    FORWARD,
    GRID,
    JUMPS,
    MODEL,
    NORMALS,
    WEIGHTS,
    black,
    call,
    discount,
    forward,
    growth,
    price_at,
    simulate,
)
from tests.analyses.cva.support import (
    assert_all_close,
    assert_near_mean,
    assert_profile,
    cva,
    loss_rates,
    values,
    warned,
)
from tests.models import catalogue
from tests.support.pricing import assert_close, multi_black_scholes
from validation import references
from validation.finite_differences import option_value

TIMES, DEFLATORS = GRID[:, None], discount(GRID[:, None])
METHODS = {"auto": "closed_form", "regression": "regression", "nested": "nested"}
NESTED = {"simulation": {"paths": 2**10}, "valuation": "nested"}
VALUATIONS = {"regression": {"valuation": "regression"}, "nested": NESTED}


def test_every_figure_of_a_forward_by_quadrature():
    grid = np.array([0, 0.2, 0.5, 0.95, 1.3])
    job = cva(MODEL, [(1, FORWARD), (-2, FORWARD | {"maturity": 0.3, "strike": 120})], grid)

    def net(normals):
        prices, times = price_at(grid[:, None], normals), grid[:, None]
        short = forward(prices, times + 0.7, strike=120) * (times < 0.3)
        return forward(prices, times) * (times < 1) - 2 * short

    result, profile = job["result"], job["result"]["profile"]
    ee, ene = (np.maximum(sign * net(NORMALS), 0) @ WEIGHTS for sign in (1, -1))
    assert profile["times"] == grid.tolist()
    assert_all_close(profile["ee"], ee, 1e-5)
    assert_all_close(profile["discounted_ee"], discount(grid) * ee, 1e-5)
    assert_all_close(profile["discounted_ene"], discount(grid) * ene, 1e-5)
    for level, found in zip((0.975, 0.99), profile["pfe"], strict=True):
        either_tail = net(ndtri([level, 1 - level]))
        assert_all_close(found, either_tail.max(axis=1).clip(0))
    assert_close(result["cva"], loss_rates(grid) @ (discount(grid) * ee), 1e-7)
    assert result["cva"]["std_error"] < 3e-3 * result["cva"]["value"]
    assert_close(result["value"], net(0)[0, 0])
    lengths = np.array([0, 0.2, 0.3, 0.45, 0.05])
    assert_close(result["epe"], lengths @ ee, 1e-5)
    assert_close(result["effective_epe"], lengths @ np.maximum.accumulate(ee), 1e-5)


@pytest.mark.parametrize("valuation", METHODS)
def test_a_call_against_a_forward(valuation):
    job = cva(MODEL, [(2, CALL), (-1.2, FORWARD)], GRID, **VALUATIONS.get(valuation, {}))
    prices = simulate(GRID)
    net = 2 * call(prices, TIMES) - 1.2 * forward(prices, TIMES)
    # Inner paths' noise widens the quantile, which is near 40.
    assert_profile(job, net, DEFLATORS, pfe_bias={"auto": 0, "regression": 0.2}.get(valuation, 1))
    assert_close(job["result"]["value"], 2 * call(100, 0) - 1.2 * forward(100, 0))
    assert job["diagnostics"]["valuations"] == [METHODS[valuation]] * 2
    assert warned(job, "Nested simulation adds a bias") == (valuation == "nested")


def test_the_bias_of_nesting_is_upward_and_falls_with_the_inner_paths():
    trades = [(1, CALL), (-2, CALL | {"strike": 120})]
    exact, few, many = (
        cva(MODEL, trades, GRID, {"paths": 2**12}, **fields)["result"]["cva"]["value"]
        for fields in [{}, *({"valuation": "nested", "inner_paths": count} for count in (2, 32))]
    )
    assert few - exact > 0.05 * exact
    assert abs(many - exact) < (few - exact) / 6


_CALL_PRICES = {
    "heston": catalogue.heston_call,
    "cev": catalogue.cev_call,
    "sabr": catalogue.sabr_call,
    "local_volatility": lambda model, strike, maturity: option_value(
        model, CALL | {"strike": strike, "maturity": maturity}
    ),
}


def test_a_shortfall_of_regression_paths_is_warned_of():
    grid = [(1 + date) / 50 for date in range(40)]
    job = cva(MODEL, CALL, grid, valuation="regression", regression_paths=2**20)
    assert any("of the 1,048,576 regression_paths" in warning for warning in job.warnings)


@pytest.mark.parametrize("kind", _CALL_PRICES)
def test_under_each_model_a_call_stays_worth_its_price_and_a_forward_is_a_call(kind):
    model, price = catalogue.model(kind), _CALL_PRICES[kind]
    scheme_bias = 0.02  # of about 9
    job = cva(model, CALL, [0.5], regression_paths=2**12)
    assert_close(job["result"]["profile"]["discounted_ee"][0], price(model, 105, 1), scheme_bias)
    assert job["result"]["profile"]["discounted_ene"][0]["value"] == 0
    grown = 1 if kind == "sabr" else growth(0.5)
    truth = discount(0.5) * grown * price(model, 105 / grown, 0.5)
    found = cva(model, FORWARD, [0.5])["result"]["profile"]["discounted_ee"]
    assert_all_close(found, [truth], scheme_bias)


def test_jumps():
    job = cva(JUMPS, [(2, CALL), (-1, FORWARD | {"strike": 90})], GRID)
    prices = simulate(GRID, JUMPS, 2**15)
    net = 2 * call(prices, TIMES, JUMPS) - forward(prices, TIMES, strike=90)
    assert_profile(job, net, DEFLATORS, 0.02, 0.4)
    assert job["diagnostics"]["valuations"] == ["regression", "closed_form"]


def test_a_bought_asian_s_cva_follows_from_its_price():
    model, asian = MODEL | {"dividend_yield": 0}, CALL | {"type": "asian", "fixings": 12}
    price = references.arithmetic_asian_call(100, 105, 0.25, 0.04, 1, 12)
    result = cva(model, asian, GRID)["result"]
    assert_all_close(result["profile"]["discounted_ee"], [price] * 4)
    assert_close(result["cva"], price * loss_rates(GRID).sum())
    assert result["cva"]["std_error"] < 3e-3 * result["cva"]["value"]


def _geometric_asian():
    fixings = np.arange(1, 5) / 4
    prices, fixed = np.split(simulate(np.append(GRID, fixings)), 2)
    rows = []
    for time, price in zip(GRID, prices, strict=True):
        left = fixings[fixings > time] - time
        logs = np.log(fixed[fixings <= time]).sum(axis=0) + len(left) * np.log(price)
        mean = (logs + (0.03 - 0.25**2 / 2) * left.sum()) / 4
        variance = 0.25**2 * np.minimum.outer(left, left).sum() / 16
        rows.append(discount(1 - time) * black(np.exp(mean + variance / 2), 105, variance))
    return CALL | {"type": "asian", "fixings": 4, "average": "geometric"}, prices, np.array(rows)


def _barrier(knock):
    prices = simulate(GRID)
    heights = np.log(np.vstack([np.full(prices.shape[1], 100), prices]) / 90).clip(0)
    touches = np.exp(-2 * heights[1:] * heights[:-1] / (0.25**2 * np.diff(TIMES, 1, 0, 0)))
    clear = np.cumprod(np.random.default_rng(6).random(prices.shape) > touches, axis=0)
    image = (90 / prices) ** (2 * 0.03 / 0.25**2 - 1) * call(90**2 / prices, TIMES)
    out = clear * (call(prices, TIMES) - image)
    terms = CALL | {"type": "barrier", "barrier": 90, "direction": "down", "knock": knock}
    return terms, prices, out if knock == "out" else call(prices, TIMES) - out


def _autocallable():
    """Called at half a year if at or above 100; its coupon has a memory."""
    terms = {"type": "autocallable", "maturity": 1, "observations": 2, "initial_levels": [100]}
    terms |= {"coupon_barrier": 0.9, "coupon": 0.05, "memory": True, "knock_in_barrier": 0.8}
    paths = simulate(np.append(GRID, 0.5))
    prices, observed = paths[:-1], paths[-1]

    def uncalled(price, time, arrears):
        mean, deviation = price * growth(1 - time), 0.25 * (1 - time) ** 0.5
        coupon, safe = (np.log(mean / level) / deviation - deviation / 2 for level in (90, 80))
        repaid = 100 * ndtr(safe) + mean * ndtr(-safe - deviation)
        return discount(1 - time) * (repaid + 5 * (1 + arrears) * ndtr(coupon))

    rows, starts = [], np.geomspace(30, 300, 200)
    for time, price in zip(GRID, prices, strict=True):
        if time > 0.5:
            rows.append((observed < 100) * uncalled(price, time, observed < 90))
            continue
        ends = starts[:, None] / 100 * price_at(0.5 - time, NORMALS[::4])
        paid = 5 * (ends >= 90) + np.where(ends >= 100, 100, uncalled(ends, 0.5, ends < 90))
        rows.append(discount(0.5 - time) * np.interp(price, starts, paid @ (4 * WEIGHTS[::4])))
    return terms | {"notional": 100}, prices, np.array(rows)


EXOTICS = {
    "geometric asian": (_geometric_asian, 0.4, 95),
    "knock-out": (lambda: _barrier("out"), 0.6, 95),
    "knock-in": (lambda: _barrier("in"), 0.2, 90),
    "autocallable": (_autocallable, 1, 15),
}


@pytest.mark.parametrize(
    ("name", "valuation"),
    [
        *((name, "regression") for name in EXOTICS),
        ("knock-out", "nested"),
        ("autocallable", "nested"),
    ],
)
def test_an_exotic_hedged_with_a_forward(name, valuation):
    """The hedge leaves a value of either sign, so what the path has settled decides it."""
    reference, hedge, strike = EXOTICS[name]
    terms, prices, own = reference()
    trades = [(1, terms), (-hedge, FORWARD | {"strike": strike})]
    job = cva(MODEL, trades, GRID, **VALUATIONS[valuation])
    net = own - hedge * forward(prices, TIMES, strike=strike)
    assert_profile(job, net, DEFLATORS, *((0.08, 1) if valuation == "nested" else (0.02, 0.4)))


def test_a_bermudan_put_is_gone_once_exercised():
    grid, model = np.array([0.25, 0.5, 0.75]), MODEL | {"rate": 0.1}
    _, halfway, late = simulate(grid, model)

    def put(price, time):
        return call(price, time, model) - forward(price, time, model)

    kept = put(halfway, 0.5) > 105 - halfway
    terms = CALL | {"option": "put", "exercise": [0.5]}
    found = cva(model, terms, grid)["result"]["profile"]["discounted_ee"]
    samples = [
        discount(0.5, model) * np.maximum(put(halfway, 0.5), 105 - halfway),
        discount(0.5, model) * kept * put(halfway, 0.5),
        discount(0.75, model) * kept * put(late, 0.75),
    ]
    # A fitted rule exercises a little off the boundary, which moves exposure at first order.
    for estimate, sample in zip(found, samples, strict=True):
        assert_near_mean(estimate, sample, 0.1)


def test_an_american_put_that_is_exercised_today_leaves_no_exposure():
    job = cva(MODEL, CALL | {"option": "put", "strike": 300, "exercise": "american"}, [0.01, 0.5])
    assert job["result"]["value"]["value"] == pytest.approx(200)
    assert not values(job["result"]["profile"]["ee"]).any()


def test_a_spread_on_two_assets():
    spread = CALL | {"type": "basket", "weights": [1, -1], "strike": 0}
    found = cva(multi_black_scholes(), spread, GRID)["result"]["profile"]["discounted_ee"]
    assert_all_close(found, [references.exchange_option([100, 96], [0.3, 0.2], 0.4, 1)] * 4)


@pytest.mark.parametrize("paths", [5000, 20_000, 50_000])
def test_the_pfe_counts_only_the_used_part_of_a_tile(paths):
    """These runs have a number of replicates that does not fill their last tile."""
    job = cva(MODEL, FORWARD, [0.5], {"paths": paths}, pfe_levels=[0.975])
    truth = forward(price_at(0.5, 1.959963985), 0.5)
    assert_close(job["result"]["profile"]["pfe"][0][0], truth)
