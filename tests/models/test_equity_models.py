"""Heston, CEV, SABR and local volatility against QuantLib, closed forms and a PDE."""

import numpy as np
import pytest
from scipy import stats

from tests.models.catalogue import (
    EQUITY_MODELS,
    GENERAL_SCHEMES,
    RATE,
    YIELD,
    black,
    cev_call,
    heston_call,
    model,
    sabr_call,
)
from tests.support.pricing import assert_close, assert_price, option, price
from validation.finite_differences import option_value

USUAL_BIAS = 1e-3
HESTON_SCHEMES = ["quadratic_exponential", "smooth_quadratic_exponential", "semi_exact", "euler"]
STRESSED = [
    *((model("heston", kappa=0.3, xi=1.0, rho=-0.9), s) for s in HESTON_SCHEMES),
    *((model("cev", sigma=20, beta=0.25), s) for s in ["exact", "log_euler", *GENERAL_SCHEMES]),
    *((model("local_volatility"), s) for s in ["log_euler", *GENERAL_SCHEMES]),
    *((model("sabr", alpha=15, beta=0.3), s) for s in ["absorbed_milstein", "euler"]),
]


def forward(m, maturity):
    return m["forward"] if m["type"] == "sabr" else m["spot"] * np.exp((RATE - YIELD) * maturity)


@pytest.mark.parametrize(("m", "scheme"), STRESSED, ids=[f"{m['type']}-{s}" for m, s in STRESSED])
def test_the_discounted_price_is_a_martingale_even_on_long_steps(m, scheme):
    product = option("forward", option=None, strike=0, maturity=3)
    job = price(m, product, ["antithetic"], scheme=scheme, steps_per_year=2, paths=2**18)
    assert_price(job, forward(m, 3) * np.exp(-3 * RATE), precision=0.005)


@pytest.mark.parametrize("scheme", HESTON_SCHEMES[:3])
@pytest.mark.parametrize(
    "fields",
    [{}, {"kappa": 0.5, "xi": 1.0, "rho": -0.9}, {"kappa": 0}, {"rho": -1}, {"rho": 1}, {"v0": 0}],
    ids=str,
)
def test_heston_against_quantlib(fields, scheme):
    m = model("heston", **fields)
    truth = heston_call(m, 105, 1)
    assert_price(price(m, option("vanilla"), scheme=scheme), truth, 2 * USUAL_BIAS * truth, 0.01)


@pytest.mark.parametrize("scheme", HESTON_SCHEMES)
def test_heston_with_a_fixed_variance_is_black_scholes(scheme):
    m = model("heston", xi=0, v0=0.09)
    variance = m["theta"] + (m["v0"] - m["theta"]) * -np.expm1(-m["kappa"]) / m["kappa"]
    truth = np.exp(-RATE) * black(1, forward(m, 1), 105, variance)
    job = price(m, option("vanilla"), scheme=scheme, paths=2**17)
    assert_price(job, truth, USUAL_BIAS * truth, 0.001)


@pytest.mark.parametrize("kappa", [50, 200])
def test_hestons_default_step_follows_a_fast_mean_reversion(kappa):
    m = model("heston", kappa=kappa, xi=1.0)
    truth = heston_call(m, 105, 0.5)
    job = price(m, option("vanilla", maturity=0.5), ["sobol"], paths=2**14)
    assert_price(job, truth, USUAL_BIAS * truth, 0.005)


@pytest.mark.parametrize("techniques", ["auto", ["conditional", "sobol"]], ids=str)
def test_the_exact_cev_scheme_prices_a_digital_on_steps_of_a_year(techniques):
    m = model("cev")
    truth = (cev_call(m, 104.99, 1) - cev_call(m, 105.01, 1)) / 0.02
    job = price(m, option("digital"), techniques, steps_per_year=1)
    assert_price(job, truth, precision=0.005)


@pytest.mark.parametrize("techniques", ["none", "auto"])
def test_products_whose_level_is_the_absorbing_zero(techniques):
    """Without carry the price is a Brownian motion, and reflection gives the chance of a touch."""
    m = model("cev", sigma=60, beta=0, dividend_yield=RATE)
    touched = 2 * stats.norm.cdf(-100 / 60)
    digital = price(m, option("digital", strike=0), techniques)
    assert_price(digital, np.exp(-RATE) * (1 - touched), USUAL_BIAS)
    knock_in = option("barrier", option="put", barrier=0, direction="down", knock="in")
    truth = np.exp(-RATE) * 105 * touched
    assert_price(price(m, knock_in, techniques), truth, 0.01 * truth)


@pytest.mark.parametrize(("sigma", "beta"), [(2.5, 0.5), (60, 0), (20, 0.25), (0.3, 0.98)])
@pytest.mark.parametrize("strike", [10, 105])
def test_the_exact_cev_step_against_schroders_formula(sigma, beta, strike):
    m = model("cev", sigma=sigma, beta=beta)
    job = price(m, option("vanilla", strike=strike, maturity=4), "none", paths=2**19)
    assert_price(job, cev_call(m, strike, 4), precision=0.003)


@pytest.mark.parametrize("scheme", ["log_euler", *GENERAL_SCHEMES])
def test_the_approximate_cev_steps(scheme):
    truth = cev_call(model("cev"), 105, 1)
    job = price(model("cev"), option("vanilla"), scheme=scheme)
    assert_price(job, truth, USUAL_BIAS * truth, 0.001)


@pytest.mark.parametrize(
    ("fields", "strike", "maturity"),
    [
        ({}, 105, 1),
        ({"forward": 0.03, "alpha": 0.06, "beta": 0.4}, 0.03, 5),
        ({"forward": -0.002, "shift": 0.02, "alpha": 0.04}, -0.001, 2),
    ],
    ids=["ordinary", "often absorbed", "shifted"],
)
def test_sabr_against_quantlibs_pde(fields, strike, maturity):
    m = model("sabr", **fields)
    truth = sabr_call(m, strike, maturity)
    job = price(m, option("vanilla", strike=strike, maturity=maturity))
    assert_price(job, truth, 2 * USUAL_BIAS * truth, 0.005)


@pytest.mark.parametrize("scheme", ["log_euler", *GENERAL_SCHEMES])
def test_local_volatility_against_a_pde(scheme):
    m = model("local_volatility")
    truth = option_value(m, option("vanilla", maturity=2))
    job = price(m, option("vanilla", maturity=2), scheme=scheme, paths=2**14)
    assert_price(job, truth, USUAL_BIAS * truth, 0.002)


def test_a_burst_of_local_volatility_shorter_than_a_step_is_not_missed():
    day = 1 / 365
    times = [0.5 - day, 0.5, 0.5 + day]
    surface = {"times": times, "levels": [100], "volatilities": [[0.2], [1.5], [0.2]]}
    m = model("local_volatility", surface=surface)
    variance = 0.2**2 * (1 - 2 * day) + 2 * day * (0.2**2 + 0.2 * 1.5 + 1.5**2) / 3
    truth = np.exp(-RATE) * black(1, forward(m, 1), 105, variance)
    assert_price(price(m, option("vanilla")), truth, USUAL_BIAS * truth, 0.002)


_STILL = {
    "heston": {"v0": 0, "theta": 0},
    "cev": {"sigma": 0},
    "sabr": {"alpha": 0},
    "local_volatility": {"surface": {"times": [1], "levels": [100], "volatilities": [[0]]}},
}


@pytest.mark.parametrize("kind", EQUITY_MODELS)
def test_no_volatility_and_no_time_leave_the_intrinsic_value(kind):
    m = model(kind, **_STILL[kind])
    still = price(m, option("vanilla", strike=90), paths=2**10)
    assert_close(still["result"]["price"], np.exp(-RATE) * (forward(m, 1) - 90), 1e-9)
    today = price(model(kind), option("vanilla", strike=90, maturity=0), paths=2**10)
    assert_price(today, 10.0, precision=0)
