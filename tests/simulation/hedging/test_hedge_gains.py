import numpy as np
import pytest

import mcrisk
from mcrisk.graph import constant
from mcrisk.simulation.hedging.steps import price_step
from tests.support.pricing import (
    RATE,
    VOLATILITY,
    assert_close,
    assert_price,
    black_scholes,
    codes,
    option,
    price,
    request,
)
from validation import references
from validation.catalogue import MODELS
from validation.finite_differences import option_value
from validation.heston_cells import HESTON

CONTROLLED = ["conditional", "control_variates"]


def barrier(level, **fields):
    terms = {"strike": 100, "barrier": level, "direction": "up" if level > 100 else "down"}
    return option("barrier", **terms | {"knock": "out"} | fields)


def weekly(sign, level, spot=100.0, sigma=VOLATILITY, rebate=0.0):
    return references.discrete_knock_out(sign, spot, 100, level, sigma, RATE, 1, 52, rebate)


@pytest.mark.parametrize("watching", ["never", "discrete", "continuous"])
@pytest.mark.parametrize("distance", [-0.2, -0.01, 0.0, 0.013, 0.06, 0.5])
def test_a_step_gains_nothing_on_average_whatever_its_ratios(watching, distance):
    normals, width = np.linspace(-9, 9, 360_001, retstep=True)
    numbers = {"u0": 3.0, "u1": -70.0, "u2": 900.0, "u3": 5000.0, "node": distance + 0.004}
    numbers |= {"distance": distance, "drift": 0.002, "variance": 0.02**2, "side": 1.0}
    numbers |= {"gains": 0.0, "alive": 0.7, "is_watched": 1.0, "normal": normals}
    gains = price_step(watching)(**{name: constant(x) for name, x in numbers.items()}).value
    weights = width * np.exp(-0.5 * normals**2) / np.sqrt(2 * np.pi)
    # The jump of a discrete barrier lies within one of the sum's cells.
    assert weights @ gains == pytest.approx(0.0, abs=1e-4 if watching == "discrete" else 1e-8)


@pytest.mark.parametrize(
    ("side", "level", "rebate"),
    [("call", 130, 0), ("call", 88, 0), ("put", 75, 0), ("put", 102, 3)],
)
@pytest.mark.parametrize("knock", ["out", "in"])
def test_a_hedge_leaves_a_tenth_of_a_discrete_barriers_error(side, level, rebate, knock):
    sign, product = 1 if side == "call" else -1, barrier(level, option=side, monitoring=52)
    truth = weekly(sign, level, rebate=rebate)
    if knock == "in":
        both = references.vanilla(sign, 100, 100, VOLATILITY, RATE, 1) + rebate * np.exp(-RATE)
        truth = both - truth
    product |= {"knock": knock, "rebate": rebate}
    job = price(black_scholes(), product, CONTROLLED, paths=4096)
    assert_price(job, truth, bias=1e-4, precision=0.003)
    assert job["diagnostics"]["variance_reduction_factor"] > 100


@pytest.mark.parametrize(
    ("model", "factor"),
    [(HESTON, 40), (MODELS["local_volatility"], 500)],
    ids=["heston", "local volatility"],
)
def test_auto_hedges_a_continuous_barrier(model, factor):
    job = price(model, barrier(130), target={"relative_error": 0.002})
    truth = option_value(model, barrier(130))
    assert_price(job, truth, bias=0.001 * truth, precision=0.002)
    assert "control_variates" in job["diagnostics"]["techniques"]
    assert job["diagnostics"]["variance_reduction_factor"] > factor


def test_a_bias_that_only_the_hedge_reveals_is_warned_of():
    smile = {"times": [1], "levels": [80, 100, 120, 160], "volatilities": [[0.3, 0.2, 0.17, 0.2]]}
    model = MODELS["local_volatility"] | {"surface": smile}
    job = price(model, barrier(130), paths=2**16, steps_per_year=64)
    estimate = job["result"]["price"]
    assert abs(estimate["value"] - option_value(model, barrier(130))) > 5 * estimate["std_error"]
    assert codes(job) == ["discretisation_bias"]


def test_auto_takes_a_hedged_barriers_greeks_by_weights():
    fields = request(black_scholes(), barrier(130, monitoring=52), paths=2**16)
    job = mcrisk.run("greeks", fields | {"greeks": ["delta", "gamma"]})
    below, middle, above = (weekly(1, 130, 100 + move) for move in (-0.05, 0.0, 0.05))
    delta, gamma = job["result"]["greeks"].values()
    assert_close(delta, (above - below) / 0.1)
    assert_close(gamma, (above - 2 * middle + below) / 0.05**2)
    assert max(delta["std_error"], gamma["std_error"]) < 0.0005  # smoothing leaves about 0.004


def test_a_barrier_with_too_many_dates_for_a_table_goes_unhedged():
    job = price(black_scholes(), barrier(130, monitoring=17_000), CONTROLLED, paths=256)
    assert job["diagnostics"]["variance_reduction_factor"] < 5
