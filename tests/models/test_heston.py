"""Heston's model given its variance's path, and the controls that have its own means."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

import mcrisk
from mcrisk.analytic.heston_averages import exercise_chances, log_means, smaller_average
from mcrisk.graph import constant
from tests.support.pricing import (
    assert_close,
    assert_price,
    codes,
    option,
    portfolio,
    price,
    request,
)
from validation.heston_cells import (
    HESTON,
    digital_call,
    european,
    geometric_asian,
    monthly_asian_call,
)

CONTROLLED = ["sobol", "conditional", "control_variates"]
SMALL = {"paths": 4096}
ASIAN = option("asian", strike=100, fixings=12)


def numbers(model):
    return constant([model[name] for name in ("v0", "kappa", "theta", "xi", "rho")])


@pytest.mark.parametrize(
    "changes", [{}, {"rho": 0.6, "xi": 1.0, "kappa": 0.3}, {"v0": 0.2, "xi": 0.05, "rho": 0}]
)
@pytest.mark.parametrize("strike", [80, 100, 112])
def test_the_geometric_average_is_quantlibs(changes, strike):
    model, times = HESTON | changes, np.array([0.25, 0.5, 1.0, 2.0])
    exponents, lengths = np.array([[1, 0.75, 0.5, 0.25], [0] * 4]).T, np.diff(times, prepend=0)
    mean = log_means(exponents, lengths, numbers(model)).value[0]
    forward = 100 * math.exp(0.02 * times.mean() + mean)
    smaller = smaller_average(constant([forward, strike]), exponents, lengths, numbers(model))
    truth = geometric_asian(model, "call", strike, times.tolist())
    assert math.exp(-0.04) * (forward - smaller.value) == pytest.approx(truth, abs=2e-5)


def test_an_average_of_the_last_price_alone_is_a_european():
    """QuantLib's geometric average is good to 1e-5, and its European far better."""
    forward, terms = 100 * math.exp(0.02), (np.array([[1.0, 0], [1, 0]]), np.array([0.4, 0.6]))
    smaller = smaller_average(constant([forward, 100]), *terms, numbers(HESTON))
    truth = european(HESTON, "call", 100, 1)
    assert math.exp(-0.02) * (forward - smaller.value) == pytest.approx(truth, abs=1e-8)


def test_the_chances_of_exercise_are_blacks_when_the_variance_hardly_moves():
    exponents, lengths = np.array([[1, 0.5], [0, 0]]).T, np.array([0.4, 0.6])
    model = numbers(HESTON | {"xi": 0.01, "rho": 0})
    width, chances = exercise_chances(constant([100.0, 108.0]), exponents, lengths, model)
    # Each measure moves the log average by its covariance with that measure's log amount.
    covariances = 0.04 * np.array([0.4, 0.7, 0.55, 0.0, 0.0])
    centres = math.log(100 / 108) - 0.5 * covariances[2] + covariances
    assert chances.value == pytest.approx(ndtr(centres / (covariances[2] + width**2) ** 0.5), 2e-4)


def test_an_option_too_far_out_of_the_money_has_no_formula():
    terms = np.array([[1.0, 0], [0.5, 0]]), np.array([0.1, 0.1]), numbers(HESTON)
    assert smaller_average(constant([100.0, 200.0]), *terms) is None


@pytest.mark.parametrize(
    ("scheme", "bias"), [("quadratic_exponential", 0.01), ("semi_exact", 0.01), ("euler", 0.03)]
)
def test_every_scheme_conditions_on_the_variance(scheme, bias):
    """With no control to hide a wrong forward or variance."""
    product = option("vanilla", option="put", strike=95)
    job = price(HESTON, product, ["sobol", "conditional"], scheme=scheme)
    assert_price(job, european(HESTON, "put", 95, 1), bias, precision=0.01)


def test_auto_conditions_a_portfolio_of_europeans():
    model = HESTON | {"dividend_yield": 0.03, "v0": 0.06}
    straddle = option("straddle", option=None, maturity=0.5)
    trades = (2, option("vanilla", maturity=2)), (-1, straddle), (10, option("digital"))
    job = price(model, portfolio(*trades))
    assert job["diagnostics"]["techniques"] == CONTROLLED
    truths = [
        2 * european(model, "call", 105, 2),
        -european(model, "call", 105, 0.5) - european(model, "put", 105, 0.5),
        10 * digital_call(model, 105, 1),
    ]
    for estimate, truth in zip(job["result"]["trades"], truths, strict=True):
        assert_close(estimate, truth, 1e-4 * abs(truth))
        assert 0 < estimate["std_error"] < 5e-4 * abs(truth)


def test_a_barrier_that_is_looked_at_only_at_maturity_is_european_too():
    barrier = option("barrier", barrier=120, direction="up", knock="out", monitoring=1)
    job = price(HESTON, barrier, CONTROLLED, **SMALL)
    spread = european(HESTON, "call", 105, 1) - european(HESTON, "call", 120, 1)
    assert_price(job, spread - 15 * digital_call(HESTON, 120, 1), 0.003, precision=0.005)


@pytest.mark.parametrize("changes", [{"xi": 0}, {"rho": -1}])
def test_a_price_that_would_be_certain_or_known_is_still_drawn(changes):
    job = price(HESTON | changes, option("vanilla"), **SMALL)
    assert "conditional" not in job["diagnostics"]["techniques"]


def test_the_measured_bias_is_that_of_the_controlled_price():
    """On long steps the scheme's own bias is large, and the controls take over half of it."""
    product, truth = option("vanilla", strike=100), european(HESTON, "call", 100, 1)
    simulation = {"scheme": "euler", "steps_per_year": 12, "estimate_bias": True}
    plain, controlled = (price(HESTON, product, t, **simulation) for t in (["sobol"], CONTROLLED))
    own_bias = plain["result"]["price"]["value"] - truth
    assert own_bias > 0.1
    assert "discretisation_bias" in codes(plain)
    left = controlled["result"]["price"]["value"] - truth
    assert 0 < left < 0.5 * own_bias
    # On steps this long the bias does not quite halve with them, as its estimate assumes.
    assert_close(controlled["diagnostics"]["bias"], left, 0.35 * left)


def test_an_asian_is_controlled_by_its_geometric_twin():
    job = price(HESTON, ASIAN, ["sobol", "control_variates"], **SMALL)
    truth, error = monthly_asian_call(HESTON, 100, 2**14)
    assert_price(job, truth, 4 * error, precision=6e-4)


@pytest.mark.parametrize(
    "fields",
    [
        {"strike": None},
        {"option": "put", "past_fixings": [90, 104], "fixings": [0, 0.3, 0.7]},
        {"strike": None, "past_fixings": [95], "fixings": [0.2, 0.4, 0.6]},
    ],
)
def test_other_asians_agree_with_sobol_points_alone(fields):
    product = option("asian", **{"fixings": 6, "strike": 100} | fields)
    plain = price(HESTON, product, ["sobol"], paths=2**16)["result"]["price"]
    job = price(HESTON, product, ["sobol", "control_variates"], **SMALL)
    assert_price(job, plain["value"], 4 * plain["std_error"], precision=1.5e-3)


def test_an_asians_greeks_gain_from_the_control():
    def greeks(techniques, paths):
        body = request(HESTON, ASIAN, techniques, paths=paths) | {"greeks": ["delta", "vega"]}
        return mcrisk.run("greeks", body)["result"]["greeks"]

    plain, controlled = greeks(["sobol"], 2**15), greeks(["sobol", "control_variates"], 2**15)
    for name, estimate in controlled.items():
        assert_close(estimate, plain[name]["value"], 4 * plain[name]["std_error"])
        assert estimate["std_error"] < 0.6 * plain[name]["std_error"]
