"""The user's diffusion against the closed forms of processes that can be written as one."""

import math

import numpy as np
import pytest
from scipy import stats

import mcrisk
from tests.models.catalogue import GENERAL_SCHEMES, black, cev_call, model
from tests.support.pricing import assert_close, assert_price, label, option, price, request
from tests.support.scripts import script


def diffusion(drift, volatility, spot=100, rate=0.04):
    return {
        "type": "diffusion",
        "spot": spot,
        "rate": rate,
        "drift": drift,
        "volatility": volatility,
    }


LOGNORMAL = diffusion("0.03 * x", "0.25 * x")
REVERTING = diffusion("3 * (0.5 - x)", "0.8", spot=0, rate=0)
REVERTED = stats.norm(-0.5 * math.expm1(-3), 0.8 * (-math.expm1(-6) / 6) ** 0.5)


def call(spot=100, volatility=0.25):
    return math.exp(-0.04) * black(1, spot * math.exp(0.03), 105, volatility**2)


@pytest.mark.parametrize("scheme", GENERAL_SCHEMES)
def test_cev(scheme):
    job = price(diffusion("0.03 * x", "2.5 * sqrt(max(x, 0))"), option("vanilla"), scheme=scheme)
    assert_price(job, cev_call(model("cev"), 105, 1), bias=0.01, precision=1e-3)


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("milstein", 1), ("weak_order_2", 2)])
def test_the_order_of_the_bias_when_both_coefficients_depend_on_time(scheme, order):
    """E[x²] = exp ∫(2μ + σ²) dt, and the techniques make the noise far less than the bias."""
    process, truth = diffusion("time * x", "(0.1 + 0.3 * time) * x", 1, 0), math.exp(1 + 0.07)
    square = script(([1], "pay(spot() ** 2)"))
    coarse, fine = (
        price(process, square, scheme=scheme, steps_per_year=n, paths=2**17)["result"]["price"]
        for n in (4, 8)
    )
    assert abs(fine["value"] - truth) > 20 * fine["std_error"]
    ratio = (coarse["value"] - truth) / (fine["value"] - truth)
    assert math.log2(ratio) == pytest.approx(order, abs=0.25)


def test_milstein_takes_the_volatilitys_slope_from_the_graph():
    """In one step, x − 1 = σZ + ½σσ′(Z² − 1), whose third moment is 3σ³σ′ + (σσ′)³."""
    cube = script(([1], "pay((spot() - 1) ** 3)"))
    job = price(diffusion("0", "0.3 * x ** 2", 1, 0), cube, scheme="milstein", steps_per_year=1)
    assert_price(job, 3 * 0.3**3 * 0.6 + 0.18**3, precision=0.01)


@pytest.mark.parametrize(
    "techniques",
    ["auto", ["conditional"], ["control_variates"], ["moment_matching"], ["weighted"]],
    ids=label,
)
def test_a_process_that_starts_at_zero_and_goes_below_it(techniques):
    job = price(REVERTING, option("digital", option="put", strike=-0.1), techniques)
    assert_price(job, REVERTED.cdf(-0.1), bias=2e-4)


def test_a_volatility_that_is_zero_only_today_does_not_keep_x_positive():
    job = price(diffusion("0", "3 * time", 1, 0), option("digital", option="put", strike=-1))
    assert_price(job, stats.norm.cdf(-2 / 3**0.5), bias=5e-4)


def test_a_drift_that_is_not_linear_has_its_stationary_distribution():
    """The density is proportional to exp(−x⁴/2), so E[x⁴] = ½."""
    job = price(diffusion("-x ** 3", "1", 0, 0), script(([6], "pay(spot() ** 4)"), maturity=6))
    assert_price(job, 0.5, bias=0.003)


def test_brownian_motions_barrier_follows_the_reflection_principle():
    no_touch = option("barrier", strike=-50, barrier=-1, direction="down", knock="out")
    stays = 1 - 2 * stats.norm.cdf(-1)
    # x is a martingale, and is −1 on the paths that are knocked out.
    job = price(diffusion("0", "1", 0, 0), no_touch | {"monitoring": "continuous"})
    assert_price(job, 50 * stays + (1 - stays), bias=0.01, precision=0.002)


def test_greeks_are_those_of_black_scholes():
    fields = {"greeks": ["delta", "vega", "gamma", "rho"], "sensitivities": True}
    job = mcrisk.run(
        "greeks", request(LOGNORMAL, option("vanilla"), ["sobol"], paths=2**17) | fields
    )
    truths = {
        "delta": (call(100.01) - call(99.99)) / 0.02,
        "vega": (call(volatility=0.2501) - call(volatility=0.2499)) / 2e-4,
        "gamma": call(101) - 2 * call() + call(99),
        "rho": -call(),
    }
    for greek, truth in truths.items():
        assert_close(job["result"]["greeks"][greek], truth, 2e-3 * abs(truth))
        assert job["result"]["greeks"][greek]["std_error"] < 0.01 * abs(truth)
    assert job["result"]["sensitivities"].keys() == {"spot", "rate"}


def test_a_smoothed_jump_at_zero_gives_delta():
    product = script(([0.5, 1], "if time == 1 and spot() > 0:\n    pay(1)"))
    job = mcrisk.run("greeks", request(REVERTING, product, paths=2**17) | {"greeks": ["delta"]})
    truth, delta = math.exp(-3) * REVERTED.pdf(0), job["result"]["greeks"]["delta"]
    assert_close(delta, truth, 0.01 * truth)
    assert delta["std_error"] < 0.05 * truth


def test_an_american_put_and_a_hedge_are_those_of_black_scholes():
    exact = {"type": "black_scholes", "spot": 100, "rate": 0.04, "volatility": 0.25}
    exact["dividend_yield"], put = 0.01, option("vanilla", option="put", exercise="american")
    ours, theirs = (price(m, put)["result"]["price"] for m in (LOGNORMAL, exact))
    assert_close(ours, theirs["value"], 4 * theirs["std_error"] + 0.01)
    ours, theirs = (
        mcrisk.run("hedge", request(m, option("vanilla")) | {"rebalances": 12})["result"]
        for m in (LOGNORMAL, exact)
    )
    assert_close(ours["error_std"], theirs["error_std"]["value"], 0.03)


def test_a_root_of_a_negative_number_fails_the_job_with_its_place():
    job = mcrisk.run("price", request(diffusion("-x", "2 * sqrt(x)", 0.1), option("vanilla")))
    start = "model.volatility: line 1, column 5: 'sqrt(x)' is the square root of a negative number"
    assert job["error"]["message"].startswith(start)


@pytest.mark.parametrize(
    ("kind", "fields", "extra", "error"),
    [
        ("price", {"drift": "0.1 * S"}, {}, "model.drift: line 1, column 7: unknown name 'S'"),
        ("price", {"volatility": "x^2"}, {}, r"model.volatility: .* write a power as \*\*"),
        ("greeks", {"volatility": "20 if x > 90 else 30"}, {}, "method: a condition on x"),
        ("hedge", {"drift": "sqrt(abs(x))"}, {"rebalances": 4}, "model.drift: must be linear"),
    ],
)
def test_refusals(kind, fields, extra, error):
    with pytest.raises(mcrisk.RequestError, match=error):
        mcrisk.run(kind, request(LOGNORMAL | fields, option("vanilla")) | extra)


def test_the_default_scheme_is_of_order_two_only_for_polynomials():
    rough = LOGNORMAL | {"volatility": "2.5 * sqrt(abs(x))"}
    jobs = [price(m, option("vanilla"), paths=64) for m in (LOGNORMAL, rough)]
    assert [job["diagnostics"]["scheme"] for job in jobs] == ["weak_order_2", "euler"]
    assert np.isfinite([job["result"]["price"]["value"] for job in jobs]).all()
