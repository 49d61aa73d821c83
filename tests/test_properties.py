"""Relations between figures that hold under every model, so they need no reference.

The sides of a relation come from separate runs on different seeds: on shared paths most would
hold by arithmetic, whatever the sampling did.
"""

import math
from itertools import count, pairwise

import numpy as np
import pytest

import mcrisk
from mcrisk.examples import examples
from tests.support.pricing import label, option, request
from validation.catalogue import MODELS, POOLS, PRODUCTS

ERRORS = 4.5  # the file makes about 300 comparisons, many on 32 replicates
EQUITY = [name for name, model in MODELS.items() if {"spot", "spots", "forward"} & model.keys()]
CURVES = [name for name in MODELS if name not in (*EQUITY, "hyperbolic")]
EQUITY.remove("smile_copula")  # it has prices on one date only


@pytest.fixture
def price():
    """Prices on a new seed at each call. Every side has the same grid, and so the same bias."""
    seeds = count(1)

    def estimate(model, product, techniques="auto", paths=2**14, **fields):
        body = request(model, product, techniques, seed=next(seeds), paths=paths, steps_per_year=16)
        return result("price", body | fields)["price"]

    return estimate


def result(kind, body):
    job = mcrisk.run(kind, body)
    assert job["status"] == "succeeded", job["error"]
    return job["result"]


def bond(model):
    """One unit paid in a year, under an equity model."""
    rate = model["rate"]
    if isinstance(rate, dict):
        rate = np.interp(1, rate["times"], np.multiply(rate["times"], rate["zero_rates"]))
    return {"value": math.exp(-rate), "std_error": 0.0}


def combined(*terms):
    """The value and error of a sum of `(weight, estimate)`, the estimates being independent."""
    value = sum(weight * estimate["value"] for weight, estimate in terms)
    return value, math.hypot(*(weight * estimate["std_error"] for weight, estimate in terms))


def assert_cancel(*terms, bias=0.0, precision=0.02):
    """`bias`, and the cap `precision` on the error, are shares of the largest term."""
    value, error = combined(*terms)
    size = max(abs(weight * estimate["value"]) for weight, estimate in terms)
    assert abs(value) <= ERRORS * error + (bias + 1e-10) * size, terms
    assert error < precision * size, f"too vague: {terms}"


def assert_above(high, low):
    """By more than noise, so that two equal figures fail."""
    value, error = combined((1, high), (-1, low))
    assert value > ERRORS * error, (high, low)


# Parity.


@pytest.mark.parametrize("name", EQUITY)
def test_put_call_parity(price, name):
    model = MODELS[name]
    call, put = (price(model, option("vanilla", option=side)) for side in ("call", "put"))
    assert_cancel((1, call), (-1, put), (-1, price(model, PRODUCTS["forward"])))
    assert_cancel((1, call), (1, put), (-1, price(model, PRODUCTS["straddle"])))


@pytest.mark.parametrize("name", EQUITY)
def test_a_digital_call_and_put_make_a_bond(price, name):
    model = MODELS[name]
    call, put = (price(model, option("digital", option=side)) for side in ("call", "put"))
    assert_cancel((1, call), (1, put), (-1, bond(model)))


@pytest.mark.parametrize("name", CURVES)
def test_parity_of_caps_and_of_swaptions(price, name):
    model, terms = MODELS[name], {"start": 1, "fixed_per_year": 2}
    swap = price(model, PRODUCTS["swap"] | terms)
    cap, floor = (
        price(model, PRODUCTS["cap"] | {"start": 1, "option": side}) for side in ("call", "put")
    )
    payer, receiver = (
        price(model, PRODUCTS["swaption"] | terms | {"side": side})
        for side in ("payer", "receiver")
    )
    assert_cancel((1, cap), (-1, floor), (-1, swap))
    assert_cancel((1, payer), (-1, receiver), (-1, swap))
    assert_above(cap, payer)  # options on the parts are worth more than one on their sum


def test_the_best_and_the_worst_of_two_are_the_two(price):
    model = MODELS["multi_black_scholes"]
    ranked = [(1, price(model, option("rainbow", of=of))) for of in ("best", "worst")]
    named = [(-1, price(model, option("vanilla", asset=asset))) for asset in (0, 1)]
    assert_cancel(*ranked, *named)


@pytest.mark.parametrize(
    ("direction", "level", "monitoring"), [("up", 130, "continuous"), ("down", 90, 4)]
)
@pytest.mark.parametrize("name", EQUITY)
def test_in_plus_out_is_the_vanilla_and_the_rebate(price, name, direction, level, monitoring):
    """Monitoring adds dates to the grid, which moves the scheme's bias: 0.2% is allowed."""
    model = MODELS[name]
    barrier = option("barrier", barrier=level, direction=direction, monitoring=monitoring, rebate=2)
    halves = [(1, price(model, barrier | {"knock": knock})) for knock in ("in", "out")]
    assert_cancel(*halves, (-1, price(model, option("vanilla"))), (-2, bond(model)), bias=2e-3)


# Order.


@pytest.mark.parametrize("name", EQUITY)
def test_american_is_above_bermudan_is_above_european(price, name):
    """A high rate makes each step far larger than the noise and the fitted rule's loss."""
    model, put = MODELS[name] | {"rate": 0.15}, option("vanilla", option="put", strike=115)
    rule = {"early_exercise": {"regression_paths": 2**13}}
    american, bermudan = (price(model, put | {"exercise": e}, **rule) for e in ("american", 2))
    assert_above(american, bermudan)
    assert_above(bermudan, price(model, put))


@pytest.mark.parametrize("name", CURVES)
def test_a_bermudan_swaption_is_above_each_european_and_below_the_cap(price, name):
    model, dates = MODELS[name], [0.5, 1, 1.5]
    swaption = PRODUCTS["swaption"] | {"start": 0.5, "fixed_per_year": 2}
    bermudan = price(model, swaption | {"exercise": dates})
    for date in dates:
        assert_above(bermudan, price(model, swaption | {"start": date}))
    assert_above(price(model, PRODUCTS["cap"] | {"option": "call"}), bermudan)


@pytest.mark.parametrize("name", EQUITY)
def test_payoffs_that_are_ordered_on_every_path(price, name):
    calls = [
        option("lookback"),
        option("lookback", monitoring=4),
        option("asian", fixings=4),
        option("asian", fixings=4, average="geometric"),
    ]
    model = MODELS[name] | ({"shift": 0} if "shift" in MODELS[name] else {})  # prices stay positive
    # The two averages differ by only 5%, which is five errors on the usual paths under jumps.
    for high, low in pairwise([price(model, call, paths=2**16) for call in calls]):
        assert_above(high, low)


# Scale.

_MONEY = {
    *("spot", "spots", "forward", "shift", "amount", "levels"),
    *("strike", "cash", "past_fixings", "running_extreme", "barrier", "rebate"),
    *("level", "strike_below", "strike_above"),
}


def in_currency(sample, scale):
    """The same model or product, with every amount of money multiplied."""
    if isinstance(sample, list):
        return [in_currency(item, scale) for item in sample]
    if not isinstance(sample, dict):
        return sample
    scaled = {
        name: (scale * np.array(value)).tolist() if name in _MONEY else in_currency(value, scale)
        for name, value in sample.items()
    }
    if sample.get("type") == "diffusion":
        for name in ("drift", "volatility"):
            scaled[name] = f"{scale} * ({sample[name].replace('x', f'(x / {scale})')})"
    if "beta" in sample:  # the volatility of an elastic model has a unit
        name = "sigma" if "sigma" in sample else "alpha"
        scaled[name] *= scale ** (1 - sample["beta"])
    return scaled


SCALED = {
    name: PRODUCTS[name] for name in ("digital", "asian", "lookback", "barrier", "strike_switch")
} | {"bermudan": option("vanilla", option="put", exercise=4)}


@pytest.mark.parametrize("product", SCALED)
@pytest.mark.parametrize("name", EQUITY)
def test_a_price_scales_with_the_spot_and_the_strike(price, name, product):
    """Twelve orders of magnitude apart, so that any absolute tolerance inside shows. Two fits of an
    exercise rule differ, by under 0.1%."""
    small, large = (
        (sign / scale, price(in_currency(MODELS[name], scale), in_currency(SCALED[product], scale)))
        for sign, scale in ((1, 1e-6), (-1, 1e6))
    )
    assert_cancel(small, large, bias=1e-3 * (product == "bermudan"))


# Credit and market risk.


def simulation(seed, techniques="auto"):
    return {"simulation": {"paths": 2**13, "seed": seed, "variance_reduction": techniques}}


@pytest.mark.parametrize("dependence", POOLS)
def test_tranches_priced_one_by_one_add_up_to_the_pool(dependence):
    """Each run aims its sampling at its own tranche, and `credit-loss` has the pool's mean."""

    def tranche(seed, low, high):
        terms = {"rate": 0.05, "maturity": 3, "tranches": [{"attachment": low, "detachment": high}]}
        return result("cdo", POOLS[dependence] | terms | simulation(seed))["tranches"][0]

    edges = pairwise([0, 0.07, 0.25, 1])
    parts = [(high - low, tranche(seed, low, high)) for seed, (low, high) in enumerate(edges, 1)]
    pool = tranche(0, 0, 1)
    for figure in ("protection_leg", "annuity", "zero_coupon_value"):
        weighted = [(width, part[figure]) for width, part in parts]
        assert_cancel(*weighted, (-1, pool[figure]))
    loss = result("credit-loss", POOLS[dependence] | {"horizon": 3} | simulation(9))
    weighted = [(width, part["expected_loss"]) for width, part in parts]
    assert_cancel(*weighted, (-1 / 11, loss["expected_loss"]))


_BOOK = examples("var")["option_book"]
_NORMAL = {name: value for name, value in _BOOK["market"].items() if name != "degrees_of_freedom"}
LOSSES = {
    "student_t book": ("var", _BOOK),
    "normal book": ("var", _BOOK | {"market": _NORMAL | {"type": "normal"}}),
    "delta_gamma book": ("var", _BOOK | {"valuation": "delta_gamma"}),
    **{f"{name} pool": ("credit-loss", pool | {"horizon": 3}) for name, pool in POOLS.items()},
}
LEVELS = [0.9, 0.99]


@pytest.mark.parametrize("techniques", ["auto", "none"], ids=label)
@pytest.mark.parametrize("name", LOSSES)
def test_es_is_above_var_and_var_has_its_level(name, techniques):
    kind, body = LOSSES[name]
    body = body | {"levels": LEVELS}
    found = result(kind, body | simulation(1, techniques))
    for es, var in zip(found["es"], found["var"], strict=True):
        assert es["value"] > var["value"]
    assert_above(*reversed(found["es"]))
    # VaR's definition, on other paths: P(L > VaR) ≤ 1 − level ≤ P(L ≥ VaR). With an atom the two
    # differ, so each is taken at its own end of VaR's interval.
    ends = [
        var["value"] + side * (ERRORS * var["std_error"] + 1e-6)
        for var in found["var"]
        for side in (-1, 1)
    ]
    tails = result(kind, body | {"loss_thresholds": ends} | simulation(2))["tail_probabilities"]
    for level, below, above in zip(LEVELS, tails[::2], tails[1::2], strict=True):
        assert above["value"] - ERRORS * above["std_error"] <= 1 - level
        assert below["value"] + ERRORS * below["std_error"] >= 1 - level
