"""Merton's jump diffusion against his series of Black–Scholes prices."""

import math

import numpy as np
import pytest
from scipy import stats

import mcrisk
from tests.support.catalogue import assert_greeks, differences, greeks
from tests.support.pricing import (
    assert_close,
    assert_price,
    codes,
    label,
    option,
    portfolio,
    price,
    request,
)

NUMBERS = {
    "spot": 100,
    "volatility": 0.2,
    "rate": 0.04,
    "dividend_yield": 0.01,
    "jump_intensity": 0.8,
    "jump_mean": -0.12,
    "jump_std": 0.18,
}
MODEL = {"type": "merton_jump"} | NUMBERS
PUT = option("vanilla", option="put", strike=95)


def series(strike=95, maturity=1.0, digital=False, **changes):
    """A put: given n jumps, the price is lognormal."""
    n = NUMBERS | changes
    jumps, expected = np.arange(200), n["jump_intensity"] * maturity
    growth = n["jump_mean"] + 0.5 * n["jump_std"] ** 2
    drift = (n["rate"] - n["dividend_yield"]) * maturity - expected * math.expm1(growth)
    forwards = n["spot"] * np.exp(drift + jumps * growth)
    deviations = np.sqrt(n["volatility"] ** 2 * maturity + jumps * n["jump_std"] ** 2)
    low = np.log(forwards / strike) / deviations - 0.5 * deviations
    below = stats.norm.cdf(-low)
    puts = below if digital else strike * below - forwards * stats.norm.cdf(-low - deviations)
    return math.exp(-n["rate"] * maturity) * stats.poisson.pmf(jumps, expected) @ puts


@pytest.mark.parametrize(
    "techniques",
    ["none", "auto", ["conditional"], ["importance"], ["moment_matching"], ["control_variates"]],
    ids=label,
)
def test_a_put_is_the_series(techniques):
    assert_price(price(MODEL, PUT, techniques), series())


def test_many_jumps_in_one_period():
    changes = {"jump_intensity": 30, "jump_mean": -0.01, "jump_std": 0.04}
    assert_price(price(MODEL | changes, PUT | {"maturity": 2}), series(maturity=2, **changes))


def test_a_crash_that_only_jumps_reach():
    far = PUT | {"strike": 30, "maturity": 0.25}
    assert_price(price(MODEL, far), series(30, 0.25))


RARE_JUMPS = {"volatility": 0.15, "jump_intensity": 0.005, "jump_mean": -2, "jump_std": 0.1}
WEEK = 1 / 52


@pytest.mark.parametrize("steps_per_year", [None, 1040])
@pytest.mark.parametrize(
    "changes",
    [RARE_JUMPS, RARE_JUMPS | {"jump_intensity": 0.05, "jump_mean": -0.7, "jump_std": 0.4}],
    ids=["crash", "fall"],
)
def test_a_short_put_counts_a_jump_that_few_plain_paths_meet(changes, steps_per_year):
    put = PUT | {"strike": 100, "maturity": WEEK}
    job = price(
        MODEL | changes, put, target={"relative_error": 0.001}, steps_per_year=steps_per_year
    )
    truth = series(100, WEEK, **changes)
    assert truth > 1.005 * series(100, WEEK, **changes | {"jump_intensity": 0})
    assert_price(job, truth, precision=0.0011)
    assert not codes(job)


def test_the_sensitivity_to_a_rare_jumps_intensity():
    put = PUT | {"strike": 100, "maturity": WEEK}
    found = greeks(MODEL | RARE_JUMPS, put, ["delta"], method="adjoint")["result"]["sensitivities"]
    up, down = (series(100, WEEK, **RARE_JUMPS | {"jump_intensity": x}) for x in (0.006, 0.004))
    assert_close(found["jump_intensity"], (up - down) / 0.002)
    assert found["jump_intensity"]["std_error"] < 0.01 * (up - down) / 0.002


def test_a_run_that_meets_no_jump_says_what_it_missed():
    changes = RARE_JUMPS | {"jump_intensity": 1e-5, "jump_mean": 8}
    put = PUT | {"strike": 100, "maturity": WEEK}
    book = portfolio((1, put | {"option": "call"}), (1, put))
    job = price(MODEL | changes, book, ["sobol"], paths=2**13)
    found = job["diagnostics"]["warning_details"][-1]
    missing = 100 * 1e-5 * WEEK * math.exp(8)
    assert (found["code"], found["figure"]) == ("missed_mean", "price")
    assert found["size"] == pytest.approx(missing, rel=0.1)


@pytest.mark.parametrize("digital", [False, True], ids=["vanilla", "digital"])
def test_greeks_are_the_series_own(digital):
    def value(spot, volatility, rate, elapsed):
        shifted = {"spot": 100 + spot, "volatility": 0.2 + volatility, "rate": 0.04 + rate}
        return series(95, 1 - elapsed, digital, **shifted)

    names = ["delta", "gamma", "vega", "theta", "rho"]
    job = greeks(MODEL, PUT | {"type": "digital" if digital else "vanilla"}, names)
    assert_greeks(job, differences(value, names, 0.01), bias=1e-3)


@pytest.mark.parametrize(
    "techniques", ["auto", ["control_variates"], ["moment_matching"]], ids=label
)
def test_sensitivities_to_the_jumps_count_their_number_too(techniques):
    found = greeks(MODEL, PUT, ["delta"], techniques, method="adjoint")["result"]["sensitivities"]
    for name in ("jump_intensity", "jump_mean", "jump_std"):
        up, down = (series(**{name: NUMBERS[name] + step}) for step in (1e-5, -1e-5))
        assert_close(found[name], (up - down) / 2e-5)
        assert found[name]["std_error"] < 0.05 * abs(up - down) / 2e-5


def bermudan_by_convolution(dates):
    """Backward on a grid of log prices, with the exact density of a period's return."""
    n, length, spacing = NUMBERS, 1 / dates, 0.002
    logs = spacing * np.arange(-1500, 1501)
    expected, jumps = n["jump_intensity"] * length, np.arange(20)[:, None]
    drift = (n["rate"] - n["dividend_yield"] - 0.5 * n["volatility"] ** 2) * length
    drift -= expected * math.expm1(n["jump_mean"] + 0.5 * n["jump_std"] ** 2)
    deviations = np.sqrt(n["volatility"] ** 2 * length + jumps * n["jump_std"] ** 2)
    densities = stats.norm.pdf(logs, drift + jumps * n["jump_mean"], deviations)
    kernel = spacing * (stats.poisson.pmf(jumps, expected) * densities).sum(axis=0)
    paid, waiting = np.maximum(95 - 100 * np.exp(logs), 0), 0.0
    for _ in range(dates):
        waiting = np.correlate(np.maximum(paid, waiting), kernel, "same")
        waiting *= math.exp(-n["rate"] * length)
    return waiting[1500]


def test_a_bermudan_put_lies_between_its_bounds():
    truth = bermudan_by_convolution(4)
    assert truth > series() + 0.05
    dual = {"upper_bound": "additive_dual", "outer_paths": 256, "inner_paths": 256}
    body = request(MODEL, PUT | {"exercise": 4}, paths=2**17) | {"early_exercise": dual}
    result = mcrisk.run("price", body)["result"]
    assert_close(result["price"], truth, bias=0.002 * truth)  # the fitted rule's loss
    assert result["upper_bound"]["value"] > truth - 4 * result["upper_bound"]["std_error"]


def test_a_continuous_barrier_meets_a_simulation_of_exact_jump_times():
    generator, n, paths = np.random.default_rng(1), NUMBERS, 200_000
    drift = n["rate"] - n["dividend_yield"] - 0.5 * n["volatility"] ** 2
    drift -= n["jump_intensity"] * math.expm1(n["jump_mean"] + 0.5 * n["jump_std"] ** 2)
    room, left, alive = np.full(paths, math.log(100 / 85)), np.ones(paths), np.ones(paths)
    while left.any():
        gap = np.minimum(generator.exponential(1 / n["jump_intensity"], paths), left)
        variance = n["volatility"] ** 2 * gap
        end = room + drift * gap + np.sqrt(variance) * generator.normal(size=paths)
        alive *= -np.expm1(-2 * room.clip(0) * end.clip(0) / variance.clip(1e-200))
        left -= gap
        room = end + (left > 0) * generator.normal(n["jump_mean"], n["jump_std"], paths)
    payoffs = math.exp(-n["rate"]) * alive * np.maximum(85 * np.exp(room) - 100, 0)
    product = option("barrier", strike=100, barrier=85, direction="down", knock="out")
    noise = 4 * payoffs.std() / paths**0.5
    assert_price(price(MODEL, product), payoffs.mean(), bias=noise + 0.002 * payoffs.mean())


def test_a_bought_put_has_the_cva_of_its_price():
    body = {"model": MODEL, "trades": [{"product": PUT}], "grid": [0.5, 0.9]}
    body |= {"counterparty": {"hazard": 0.02}, "simulation": {"paths": 2**15, "seed": 1}}
    assert_close(mcrisk.run("cva", body)["result"]["cva"], -0.6 * math.expm1(-0.018) * series())


def test_a_forwards_cva_moves_with_the_jump_intensity_as_a_call_does():
    def cva(intensity):
        carried = math.exp(-0.01 * 0.5)  # the exposure is that many calls on the price then
        strike = 100 * math.exp(-0.04 * 0.5) / carried
        put = series(strike, 0.5, jump_intensity=intensity)
        call = put + 100 * carried - strike * math.exp(-0.04 * 0.5)
        return -0.6 * math.expm1(-0.01) * carried * call

    forward = option("forward", option=None, strike=100)
    body = {"model": MODEL, "trades": [{"product": forward}], "grid": [0.5], "sensitivities": True}
    body |= {"counterparty": {"hazard": 0.02}, "simulation": {"paths": 2**15, "seed": 1}}
    result = mcrisk.run("cva", body)["result"]
    assert_close(result["cva"], cva(0.8))
    assert_close(result["sensitivities"]["model"]["jump_intensity"], (cva(0.81) - cva(0.79)) / 0.02)
