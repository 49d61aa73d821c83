"""Duals, random trees and meshes: their bounds hold the true value, and are close."""

import pytest

import mcrisk
from tests.support.pricing import multi_black_scholes, option
from tests.valuation.exercise.support import DIVIDENDS, MODEL, american, heston, put, value
from validation.american import reference_price
from validation.catalogue import MODELS, PRODUCTS

HESTON = heston(100, 0.04, 1.5, 0.04, 0.6, -0.7, 0.02)
HARDER = {
    "american_put": (MODEL, put("american"), None),
    "call_with_dividends": (
        MODEL | {"spot": 42, "dividends": DIVIDENDS},
        american("call", 40),
        None,
    ),
    "heston": (HESTON, american("put", 100), 6.1573),  # QuantLib's finite differences
    "best_of_two": (
        multi_black_scholes(
            spots=[100, 100],
            volatilities=[0.2, 0.2],
            dividend_yields=[0.1, 0.1],
            correlation=0,
            rate=0.05,
        ),
        option("rainbow", of="best", strike=100, maturity=3, exercise=9),
        13.902,  # Andersen and Broadie (2004)
    ),
}


def assert_bracketed(result, truth, gap, rounding=1e-4):
    low, high = result["lower_bound"], result["upper_bound"]
    assert low["value"] - 4 * low["std_error"] <= truth * (1 + rounding)
    assert high["value"] + 4 * high["std_error"] >= truth * (1 - rounding)
    assert high["value"] - low["value"] <= gap * truth
    assert max(low["std_error"], high["std_error"]) <= 0.02 * truth


@pytest.mark.parametrize(
    ("options", "paths", "gap"),
    [
        ({"upper_bound": "additive_dual", "outer_paths": 500}, 2**14, 0.005),
        ({"upper_bound": "multiplicative_dual", "outer_paths": 2000}, 2**14, 0.02),
        ({"upper_bound": "additive_dual", "regression_paths": 256}, 2**14, 0.05),
        ({"method": "random_tree", "branches": 20}, 500, 0.05),
        ({"method": "stochastic_mesh", "mesh_size": 256}, 2**14, 0.05),
    ],
    ids=str,
)
def test_bounds_hold_the_truth(options, paths, gap):
    found = value(MODEL, put(3), paths=paths, **options)
    assert_bracketed(found, reference_price(MODEL, put(3)), gap)


@pytest.mark.parametrize("case", HARDER)
def test_the_dual_holds_the_truth_in_harder_cases(case):
    """The slack is for the error of the finite differences."""
    model, product, truth = HARDER[case]
    found = value(model, product, upper_bound="additive_dual", outer_paths=32, inner_paths=256)
    assert_bracketed(found, truth or reference_price(model, product), gap=0.04, rounding=5e-4)


def test_an_lmm_bermudan_is_between_its_bounds_and_above_its_europeans():
    model = MODELS["lmm"] | {"forwards": [0.04] * 8, "volatilities": 0.25}
    swaption, dates = PRODUCTS["swaption"] | {"maturity": 4, "notional": 100}, [1, 2, 3]
    found = value(
        model, swaption | {"exercise": dates}, upper_bound="additive_dual", outer_paths=200
    )
    assert found["upper_bound"]["value"] < 1.02 * found["lower_bound"]["value"]
    europeans = [value(model, swaption | {"start": date})["price"]["value"] for date in dates]
    assert max(europeans) < found["lower_bound"]["ci"][0]
    assert found["upper_bound"]["ci"][1] < sum(europeans)


@pytest.mark.parametrize(
    ("model", "exercise", "method"),
    [
        (MODEL, 50, "random_tree"),
        (MODEL, "american", "stochastic_mesh"),
        (HESTON, 3, "stochastic_mesh"),
        (MODEL | {"dividends": DIVIDENDS}, 3, "stochastic_mesh"),
        (MODEL | {"volatility": 0}, 3, "stochastic_mesh"),
    ],
)
def test_a_tree_or_mesh_that_cannot_serve_says_what_can(model, exercise, method):
    with pytest.raises(mcrisk.RequestError, match=r"early_exercise\.method.*longstaff_schwartz"):
        value(model, put(exercise), method=method)
