"""Kinds of fault that users have met in other libraries, in each place where one could occur.

A literal value comes from a closed form, or from QuantLib 1.44 where that is said.
"""

import math

import numpy as np
import pytest

import mcrisk
from tests.support.catalogue import assert_greeks, greeks
from tests.support.pricing import assert_close, assert_price, black_scholes, option, price, request
from validation import references

# Jumps of no size leave Black–Scholes' values, but run all of the jump model's code.
NO_JUMPS = {"type": "merton_jump", "jump_intensity": 2, "jump_mean": 0, "jump_std": 0}
either_model = pytest.mark.parametrize("jumps", [{}, NO_JUMPS], ids=["diffusion", "jumps"])

YIELDING = black_scholes(dividend_yield=0.01)
PAYING = black_scholes(
    spot=1450, volatility=0.2, rate=0, dividends=[{"time": 35 / 360, "amount": 25}]
)
SHIFTED = {
    "type": "lmm",
    "accrual": 0.5,
    "forwards": [-0.002] * 6,
    "volatilities": [0.2] * 6,
    "shift": 0.02,
    "factors": 1,
}
CAPLET = {"type": "caplet", "option": "call", "strike": -0.002, "start": 2, "end": 2.5}
DISTRESSED = {"maturities": [2, 0.5, 1], "cds_spreads": [0.24, 0.13, 0.18]}
MONTHS = [month / 12 for month in range(1, 13)]
NOTE = {
    "type": "autocallable",
    "maturity": 2,
    "observations": 2,
    "initial_levels": [100],
    "coupon_barrier": 0.85,
    "coupon": 0.06,
    "memory": True,
    "knock_in_barrier": 0.7,
}


def note_value(level):
    return references.autocallable(level, 0.25, 0.04, 0.06, (1.0, 0.85, 0.7))


# Each is a model, a product, its value, and the share of that which a bias may take.
EUROPEAN = {
    "every fixing is past": (
        YIELDING,
        option("asian", maturity=0.1, fixings=[], past_fixings=[120, 130, 110]),
        15 * math.exp(-0.004),
        0,
    ),
    "the maturity follows the last fixing": (
        YIELDING,
        option("asian", strike=None, maturity=1.5, fixings=MONTHS, average="geometric"),
        10.32658732,
        1e-8,
    ),
    "already knocked out": (
        black_scholes(spot=0.2, rate=0.03),
        option(
            "barrier",
            strike=1.9,
            maturity=0.5,
            barrier=0.5,
            direction="down",
            knock="out",
            rebate=0.1,
        ),
        0.1 * math.exp(-0.015),
        0,
    ),
    "a dividend on the last day but one": (
        PAYING,
        option("vanilla", strike=1400, maturity=0.1),
        50.10923974,  # QuantLib's finite differences
        1e-3,
    ),
    "a note above its autocall barrier today": (black_scholes(spot=120), NOTE, note_value(1.2), 0),
    "a note below its knock-in today": (black_scholes(spot=60), NOTE, note_value(0.6), 0),
    "a note whose listed observations end early": (
        black_scholes(),
        NOTE | {"observations": [1]},
        note_value(1.0),
        0,
    ),
    "a note with only its maturity left, and no volatility": (
        black_scholes(volatility=0, rate=-0.01),
        NOTE | {"observations": [], "missed_coupons": 2},
        1.18 * math.exp(0.02),
        0,
    ),
    "a dividend on an observation takes a note below its autocall barrier": (
        black_scholes(spot=104, volatility=0, rate=0, dividends=[{"time": 1, "amount": 5}]),
        NOTE,
        1.12,
        0,
    ),
}
AMERICAN = {
    "a call at a negative rate": (
        black_scholes(volatility=0.03, rate=-0.04),
        option("vanilla", strike=70, maturity=3, exercise="american"),
        30.0,
        0,
    ),
    "a put with no volatility": (
        black_scholes(volatility=0, rate=0.05, dividend_yield=0.02),
        option("vanilla", option="put", strike=110, maturity=0.5, exercise="american"),
        10.0,
        0,
    ),
    "a call with a dividend on the last day but one": (
        PAYING,
        option("vanilla", strike=1400, maturity=0.1, exercise="american"),
        65.91740322,  # QuantLib's finite differences
        3e-3,
    ),
}


def result(kind, body):
    job = mcrisk.run(kind, body)
    assert job["status"] == "succeeded", job["error"]
    return job["result"]


def cva(model, product, grid, **counterparty):
    body = {"model": model, "trades": [{"product": product}], "grid": grid}
    body |= {"counterparty": {"hazard": 0.02} | counterparty}
    return result("cva", body | {"simulation": {"paths": 2**13, "seed": 1}})


@either_model
@pytest.mark.parametrize("case", EUROPEAN)
def test_a_european_price(case, jumps):
    model, product, truth, bias = EUROPEAN[case]
    assert_price(price(model | jumps, product), truth, bias * truth, precision=0.006)


@either_model
@pytest.mark.parametrize("case", AMERICAN)
def test_an_american_price(case, jumps):
    model, product, truth, bias = AMERICAN[case]
    body = request(model | jumps, product, paths=2**13)
    job = mcrisk.run("price", body | {"early_exercise": {"regression_paths": 2**12}})
    assert_price(job, truth, bias * truth, precision=0.01)


@pytest.mark.parametrize("case", EUROPEAN)
def test_a_bought_products_discounted_exposure_is_its_price_until_it_pays(case):
    """0.5% is allowed for a regression's values, where they stray below 0."""
    model, product, truth, bias = EUROPEAN[case]
    first_payment = 1 if product["type"] == "autocallable" else product["maturity"]
    found = cva(model, product, [0.5 * first_payment, 0.99 * first_payment])
    assert_close(found["value"], truth, bias * truth)
    for exposure in found["profile"]["discounted_ee"]:
        assert_close(exposure, truth, (bias + 5e-3) * truth)


def test_an_option_that_is_exercised_today_leaves_no_exposure():
    model, product, *_ = AMERICAN["a put with no volatility"]
    assert cva(model, product, 4)["cva"]["value"] == 0


@pytest.mark.parametrize("case", ["every fixing is past", "already knocked out"])
def test_a_settled_payoff_has_a_bonds_greeks(case):
    model, product, truth, _ = EUROPEAN[case]
    truths = {"delta": 0, "gamma": 0, "vega": 0, "rho": -product["maturity"] * truth}
    truths["theta"] = model["rate"] * truth
    assert_greeks(greeks(model, product, truths), truths, bias=1e-6)


@either_model
def test_an_american_puts_greeks(jumps):
    """Against QuantLib's finite differences. The fitted rule may add 1.5%."""
    model = black_scholes(spot=38, volatility=0.3, rate=0.06) | jumps
    put = option("vanilla", option="put", strike=40, exercise="american")
    truths = {"delta": -0.4796988039, "vega": 14.56829746}
    assert_greeks(greeks(model, put, truths), truths, bias=0.015, precision=0.02)


def test_one_day_and_a_far_strike_under_heston():
    model = {"type": "heston", "spot": 100, "rate": 0.01, "dividend_yield": 0.02}
    model |= {"v0": 0.04, "kappa": 4, "theta": 0.25, "xi": 1, "rho": -0.5}
    job = price(model, option("vanilla", strike=200, maturity=1 / 365), paths=2**12)
    assert 0 <= job["result"]["price"]["value"] < 1e-9


@pytest.mark.parametrize(("volatility", "strike", "days"), [(0.2, 200, 1), (0, 105, 365)])
def test_a_strike_that_only_a_jump_can_reach(volatility, strike, days):
    jumps = {"jump_intensity": 1, "jump_mean": -0.05, "jump_std": 0.3}
    model = black_scholes(volatility=volatility) | NO_JUMPS | jumps
    truth = references.merton_call(100, strike, volatility, 0.04, days / 365, (*jumps.values(),))
    assert_price(price(model, option("vanilla", strike=strike, maturity=days / 365)), truth)


def test_a_shifted_lmm_at_negative_rates():
    truth = 0.5 * 0.999**-5 * references.black(1, 0.018, 0.018, 0.08)
    assert_price(price(SHIFTED, CAPLET), truth, 2e-3 * truth)  # the drift's discretisation
    for exposure in cva(SHIFTED, CAPLET, [1, 2])["profile"]["discounted_ee"]:
        assert_close(exposure, truth, 5e-3 * truth)


def test_distressed_quotes_in_any_order_mean_the_same_to_a_cds_and_to_cva():
    terms = {"hazard": DISTRESSED, "recovery": 0.6, "rate": 0.01, "spread": 0.05}
    for maturity, spread in zip(*DISTRESSED.values(), strict=True):
        swap = result("cds", terms | {"maturity": maturity})
        assert swap["par_spread"]["value"] == pytest.approx(spread, rel=1e-9)
    curve = swap["hazard_curve"]
    default = -math.expm1(-np.diff(curve["times"], prepend=0) @ curve["hazards"])
    certain = option("forward", option=None, strike=0, maturity=3)
    model = black_scholes(volatility=0, rate=0.01)
    found = cva(model, certain, [1, 2], hazard=DISTRESSED, recovery=0.6)
    assert_close(found["cva"], 0.4 * 100 * default, 1e-7)


def test_a_published_matrix_whose_row_is_rounded():
    matrix = np.array([[0.8998, 0.09, 0.01], [0.1, 0.82, 0.08], [0, 0, 1]])
    chain = {"ratings": ["A", "B", "D"], "transition_matrix": matrix.tolist()}
    body = {"names": [{"count": 50, "rating": "B", "recovery": 0}], "horizon": 3}
    body |= {"dependence": {"type": "rating_migration", "correlation": 0.2} | chain}
    found = result("credit-loss", body | {"simulation": {"paths": 2**13, "seed": 1}})
    rescaled = matrix / matrix.sum(axis=1, keepdims=True)
    assert_close(found["expected_loss"], 50 * np.linalg.matrix_power(rescaled, 3)[1, 2])


@pytest.mark.parametrize(
    "fields",
    [
        {"method": "tsitsiklis_van_roy"},
        {"method": "random_tree", "branches": 8},
        {"upper_bound": "multiplicative_dual", "outer_paths": 256, "inner_paths": 64},
    ],
    ids=lambda fields: next(iter(fields.values())),
)
def test_no_exercise_method_forgets_the_jumps(fields):
    """With no yield a call is never exercised early, and jumps give this one half of its value."""
    jumps = {"jump_intensity": 2, "jump_mean": -0.1, "jump_std": 0.25}
    model = black_scholes(volatility=0.15) | NO_JUMPS | jumps
    truth = references.merton_call(100, 105, 0.15, 0.04, 1, (*jumps.values(),))
    body = request(model, option("vanilla", exercise=3), paths=2**12)
    found = result("price", body | {"early_exercise": fields})
    assert_close(found["price"], truth, 0.03 * truth)  # a small tree's bias
    assert found["price"]["std_error"] < 0.05 * truth


def test_a_mesh_does_not_take_jumps_for_a_diffusion():
    body = request(black_scholes() | NO_JUMPS, option("vanilla", exercise=3))
    with pytest.raises(mcrisk.RequestError, match="no jump"):
        mcrisk.run("price", body | {"early_exercise": {"method": "stochastic_mesh"}})
