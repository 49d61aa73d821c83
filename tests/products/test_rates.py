"""Caps, swaps and European swaptions against QuantLib, closed forms and quadrature."""

from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, stats

from tests.models.catalogue import CURVE_MODELS, black, cir_bond, discount, model, short_rate_model
from tests.support.pricing import assert_close, assert_price, price

USUAL_BIAS = 1e-3
HUMP = {"a": -0.05, "b": 0.3, "c": 0.9, "d": 0.16}


def caplet(start, end, strike=0.04, option="call"):
    return {"type": "caplet", "option": option, "strike": strike, "start": start, "end": end}


def swaption(side, **fields):
    return {
        "type": "swaption",
        "side": side,
        "fixed_rate": 0.04,
        "start": 2,
        "maturity": 5,
    } | fields


def bond_option(m, sign, expiry, maturities, amounts):
    """The value of (sign·(1 − coupon bond))⁺, by quadrature under the expiry's forward measure."""
    shares, terms = (np.arange(100_000) + 0.5) / 100_000, np.array(maturities) - expiry
    if m["type"] == "cir":  # Brigo and Mercurio (2006), 3.28
        square = m["sigma"] ** 2
        root = np.sqrt(m["kappa"] ** 2 + 2 * square)
        first, second = 2 * root / (square * np.expm1(root * expiry)), (m["kappa"] + root) / square
        centre = 2 * first**2 * m["r0"] * np.exp(root * expiry) / (first + second)
        law = stats.ncx2(4 * m["kappa"] * m["theta"] / square, centre, scale=0.5 / (first + second))
        rates = shares * law.isf(1e-12)
        weights, bonds = law.pdf(rates), cir_bond(m, rates[:, None], terms)
    else:
        kappa = m.get("kappa", m.get("mean_reversion")) or 1e-10
        state = m["sigma"] * np.sqrt(-np.expm1(-2 * kappa * expiry) / (2 * kappa))
        normals, deviations = 16 * shares - 8, state * -np.expm1(-kappa * terms) / kappa
        forwards = np.array([discount(m, time) for time in maturities]) / discount(m, expiry)
        weights = stats.norm.pdf(normals)
        bonds = forwards * np.exp(deviations * (normals[:, None] - 0.5 * deviations))
    payoffs = np.maximum(sign * (1 - bonds @ amounts), 0.0)
    return discount(m, expiry) * np.average(payoffs, weights=weights)


@pytest.mark.parametrize("techniques", ["auto", ["conditional"], ["sobol"]], ids=str)
@pytest.mark.parametrize("option", ["call", "put"])
@pytest.mark.parametrize(
    "m", [model("vasicek"), model("hull_white"), model("hull_white", mean_reversion=0)]
)
def test_a_cap_with_an_odd_first_period_against_quantlib(m, option, techniques):
    reference, kind = short_rate_model(m)[0], ql.Option.Put if option == "call" else ql.Option.Call
    truth = 0.0
    for start, end in pairwise([0.8, 1.1, 1.6, 2.1, 2.6]):
        owed = 1 + 0.04 * (end - start)
        truth += 100 * owed * reference.discountBondOption(kind, 1 / owed, start, end)
    cap = caplet(0.8, 2.6, option=option) | {"type": "cap", "payments_per_year": 2, "notional": 100}
    assert_price(price(m, cap, techniques), truth, 1e-7 * truth, 0.01)


def test_a_cir_caplet():
    truth = bond_option(model("cir"), 1, 2, [2.5], [1.02])
    assert_price(price(model("cir"), caplet(2, 2.5)), truth, USUAL_BIAS * truth, 0.01)


@pytest.mark.parametrize("techniques", ["auto", ["conditional", "sobol"], ["sobol"]], ids=str)
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"volatilities": HUMP, "factors": None},
        {"volatilities": [0.1] * 8 + [HUMP] * 4, "factors": 1},
        {"forwards": [-0.004] * 12, "shift": 0.02},
        {"correlation_decay": 100, "factors": 2},
    ],
    ids=["flat", "hump", "mixed", "shifted", "uncorrelated"],
)
def test_an_lmm_caplet_is_blacks_whatever_the_factors(fields, techniques):
    m = model("lmm", **fields)
    variance = 4 * 0.25**2
    if "volatilities" in fields:
        a, b, c, d = HUMP.values()
        variance, _ = integrate.quad(lambda t: ((a + b * t) * np.exp(-c * t) + d) ** 2, 0, 4)
    level = m["forwards"][8] + m.get("shift", 0)
    truth = 0.5 * discount(m, 4.5) * black(1, level, level + 0.002, variance)
    job = price(m, caplet(4, 4.5, m["forwards"][8] + 0.002), techniques, paths=2**14)
    assert_price(job, truth, USUAL_BIAS * truth, 0.01)


@pytest.mark.parametrize("techniques", ["auto", "none", ["conditional"]], ids=str)
@pytest.mark.parametrize("kind", CURVE_MODELS)
def test_a_seasoned_swap_pays_its_running_coupons_whole(kind, techniques):
    m = model(kind)
    first = 0.5 if kind == "lmm" else 0.3
    # Both legs are in their odd first period, which began 0.1 years ago.
    terms = {"start": -0.1, "maturity": first + 3, "current_fixing": 0.07, "notional": 100}
    if kind == "lmm":
        terms["start"] = -0.5
    floating = (1 + 0.07 * min(first - terms["start"], 0.5)) * discount(m, first)
    fixed = (first - terms["start"]) * discount(m, first)
    fixed += sum(discount(m, first + year) for year in (1, 2, 3))
    truth = 100 * (0.02 * fixed - floating + discount(m, first + 3))
    swap = {"type": "swap", "side": "receiver", "fixed_rate": 0.02} | terms
    assert_price(price(m, swap, techniques), truth, 1e-4 * abs(truth), 0.01)


@pytest.mark.parametrize("side", ["payer", "receiver", "straddle"])
@pytest.mark.parametrize(
    "m",
    [model("vasicek"), model("hull_white", mean_reversion=0), model("cir")],
    ids=lambda m: m["type"],
)
def test_a_swaption_with_an_odd_period_against_quadrature(m, side):
    signs = {"payer": [1], "receiver": [-1], "straddle": [1, -1]}[side]
    truth = sum(bond_option(m, sign, 2, [2.4, 3.4, 4.4], [0.016, 0.04, 1.04]) for sign in signs)
    bias = USUAL_BIAS if m["type"] == "cir" else 1e-7
    assert_price(price(m, swaption(side, maturity=4.4)), truth, bias * truth, 0.005)


@pytest.mark.parametrize("decay", [0, 0.5])
def test_an_lmm_swaption_is_near_rebonatos_approximation(decay):
    m = model("lmm", forwards=[0.04] * 12, correlation_decay=decay, factors=None)
    starts = np.arange(2, 5, 0.5)
    weights = np.array([0.5 * discount(m, start + 0.5) for start in starts])
    correlation = np.exp(-decay * np.abs(starts[:, None] - starts))
    variance = 2 * 0.25**2 * (weights @ correlation @ weights) / weights.sum() ** 2
    truth = weights.sum() * black(1, 0.04, 0.04, variance)
    job = price(m, swaption("payer", fixed_per_year=2))
    assert_price(job, truth, 0.005 * truth, 0.002)


@pytest.mark.parametrize("kind", CURVE_MODELS)
def test_options_that_expire_today(kind):
    m = model(kind)
    swap = 1 - discount(m, 2) - 0.01 * (discount(m, 1) + discount(m, 2))
    job = price(m, swaption("straddle", start=0, maturity=2, fixed_rate=0.01), paths=2**10)
    assert_close(job["result"]["price"], swap, 1e-8)
    job = price(m, caplet(0, 0.5, 0.01), paths=2**10)
    assert_close(job["result"]["price"], 1 - 1.005 * discount(m, 0.5), 1e-8)
