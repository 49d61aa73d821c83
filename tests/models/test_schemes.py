"""The schemes' orders of convergence, and the estimate of their bias."""

import numpy as np
import pytest
from scipy import integrate, stats

import mcrisk
from mcrisk.graph import constant, path_input, scan, sqrt
from mcrisk.graph.program import Program, Tile
from mcrisk.models.short_rate import short_rate_step
from tests.models.catalogue import RATE, YIELD, black, bond, discount, model
from tests.support.pricing import assert_close, assert_price, option, price, request

_DRIFT, _VOLATILITY = 0.3, 0.5


def coefficients(state, length):
    """Of a process whose inverse hyperbolic sine is a Brownian motion with drift."""
    root = sqrt(1.0 + state * state)
    drift = _DRIFT * root + 0.5 * _VOLATILITY**2 * state
    return drift * length, _VOLATILITY * sqrt(length) * root


def simulate(scheme, length, normals):
    """From 1, along `normals[step, path]`."""
    step, shocks = short_rate_step(scheme, coefficients), path_input(len(normals))
    (states,) = scan(step, [1.0], length=constant(length), normal=shocks)
    tile = Tile(Program([states]), normals.shape[1], {shocks: normals})
    tile.run()
    return tile[states][-1]


def solution(time, brownian):
    return np.sinh(np.arcsinh(1.0) + _DRIFT * time + _VOLATILITY * brownian)


@pytest.mark.parametrize(
    ("scheme", "order"), [("euler", 0.5), ("milstein", 1), ("weak_order_2", 1)]
)
def test_strong_order(scheme, order):
    def error(steps):
        normals = np.random.default_rng(1).normal(size=(steps, 4000))
        ends = simulate(scheme, 1 / steps, normals)
        return np.abs(ends - solution(1, normals.sum(axis=0) / steps**0.5)).mean()

    assert np.log2(error(32) / error(256)) / 3 == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("milstein", 1), ("weak_order_2", 2)])
@pytest.mark.parametrize("power", [1, 2, 3])
def test_weak_order(scheme, order, power):
    """One step's error in a moment, by quadrature, is one order above the whole path's."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)

    def error(length):
        ends = simulate(scheme, length, nodes[None])
        return weights @ (ends**power - solution(length, length**0.5 * nodes) ** power)

    assert np.log2(error(0.02) / error(0.01)) == pytest.approx(order + 1, abs=0.05)


def euler_call(steps, volatility, strike):
    """The exact value of a call under two or one of Euler's steps of a lognormal price."""
    forward, deviation = 100 * np.exp(RATE - YIELD), volatility / steps**0.5

    def last_step(level):
        distance = (level - strike) / (level * deviation)
        return level * deviation * (distance * stats.norm.cdf(distance) + stats.norm.pdf(distance))

    if steps == 1:
        return np.exp(-RATE) * last_step(forward)
    value, _ = integrate.quad(
        lambda z: last_step(forward * (1 + deviation * z)) * stats.norm.pdf(z), -6, 8
    )
    return np.exp(-RATE) * value


def test_the_estimated_bias_of_eulers_step_is_the_known_one():
    m = model("cev", sigma=0.2, beta=1)
    coarse, fine = euler_call(1, 0.2, 125), euler_call(2, 0.2, 125)
    truth = np.exp(-RATE) * black(1, 100 * np.exp(RATE - YIELD), 125, 0.04)
    settings = {"scheme": "euler", "steps_per_year": 1, "estimate_bias": True, "paths": 2**18}
    job = price(m, option("vanilla", strike=125), "none", **settings)
    assert_close(job["result"]["price"], coarse)
    assert_close(job["diagnostics"]["bias"], 2 * (coarse - fine))
    assert_close(job["diagnostics"]["bias"], coarse - truth, 0.1 * abs(coarse - truth))
    assert [w["code"] for w in job["diagnostics"]["warning_details"]] == ["discretisation_bias"]


def test_long_steps_are_warned_of_with_their_bias_where_the_default_ones_need_not_be():
    m, call = model("cev", sigma=0.2, beta=1), option("vanilla", strike=125)
    truth = np.exp(-RATE) * black(1, 100 * np.exp(RATE - YIELD), 125, 0.04)
    usual, coarse = (price(m, call, "none", scheme="euler", steps_per_year=n) for n in (None, 1))
    assert_price(usual, truth)
    assert not usual["diagnostics"]["warnings"]
    (warning,) = coarse["diagnostics"]["warning_details"]
    assert (warning["code"], warning["figure"]) == ("discretisation_bias", "price")
    assert "too low" in warning["message"]
    assert warning["size"] == pytest.approx(truth - euler_call(1, 0.2, 125), rel=0.5)
    assert coarse["diagnostics"]["steps"] == 1


def test_default_steps_are_shortened_where_the_pilot_finds_them_biased():
    """Far out of the money, Euler's default 100 steps lack the skew and are 4% low."""
    m, call = model("cev", sigma=0.2, beta=1), option("vanilla", strike=190)
    truth = np.exp(-RATE) * black(1, 100 * np.exp(RATE - YIELD), 190, 0.04)
    fixed, chosen = (
        price(m, call, scheme="euler", steps_per_year=n, paths=2**13) for n in (100, None)
    )
    assert fixed["result"]["price"]["value"] < 0.98 * truth
    assert chosen["diagnostics"]["steps"] > 400
    assert_price(chosen, truth, 0.005 * truth, 0.01)


def test_the_bias_of_a_greek_is_given_in_its_own_units():
    """After one of Euler's steps the price is normal, so the call's delta is Bachelier's."""
    m, forward = model("cev", sigma=0.2, beta=1), 100 * np.exp(RATE - YIELD)
    distance, d1 = (1 - 135 / forward) / 0.2, np.log(forward / 135) / 0.2 + 0.1
    stepped = stats.norm.cdf(distance) + 0.2 * stats.norm.pdf(distance)
    asked = request(m, option("vanilla", strike=135), scheme="euler", steps_per_year=1)
    job = mcrisk.run("greeks", asked | {"greeks": ["delta"]})
    (warning,) = job["diagnostics"]["warning_details"]
    assert (warning["code"], warning["figure"]) == ("discretisation_bias", "greeks.delta")
    bias = np.exp(-YIELD) * (stats.norm.cdf(d1) - stepped)
    assert warning["size"] == pytest.approx(bias, rel=0.5)


@pytest.mark.parametrize("scheme", ["euler", "weak_order_2"])
def test_the_estimated_bias_of_a_bond_is_its_error(scheme):
    m = model("vasicek", sigma=0.05)
    job = price(m, bond(8), ["sobol"], scheme=scheme, steps_per_year=1, estimate_bias=True)
    error = job["result"]["price"]["value"] - discount(m, 8)
    assert abs(error) > 10 * job["result"]["price"]["std_error"]
    assert_close(job["diagnostics"]["bias"], error, 0.25 * abs(error))
