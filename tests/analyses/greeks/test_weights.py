"""The score by adjoint, and Malliavin weights whose variance does not grow with the steps."""

import pytest

import mcrisk
from tests.models.catalogue import heston_call
from tests.support.catalogue import assert_greeks, greeks
from tests.support.pricing import assert_close, multi_black_scholes, option
from validation.catalogue import MODELS, PRODUCTS

HESTON = MODELS["heston"] | {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.4, "rho": -0.6}
SMILE = {"times": [1], "levels": [60, 100, 140], "volatilities": [[0.32, 0.25, 0.26]]}
"""Mild enough not to be averaged on monthly steps, so every step size sees the same surface."""
STEPPED = {
    "cev": MODELS["cev"],
    "local_volatility": MODELS["local_volatility"] | {"surface": SMILE},
    "heston": HESTON,
}


def plain(paths, **simulation):
    return {"paths": paths, "variance_reduction": "none"} | simulation


def assert_same(job, reference, precision):
    """Within four joint errors, of which the weights' is at most `precision` of the Greek."""
    for name, found in job["result"]["greeks"].items():
        wanted = reference["result"]["greeks"][name]
        pairs = zip(found, wanted, strict=True) if isinstance(found, list) else [(found, wanted)]
        for estimate, truth in pairs:
            assert_close(estimate, truth["value"], 4 * truth["std_error"])
            assert estimate["std_error"] <= precision * abs(truth["value"])


@pytest.mark.parametrize("method", ["likelihood_ratio", "malliavin"])
def test_the_score_of_several_assets_gives_the_pathwise_greeks(method):
    names, simulation = ["delta", "vega", "rho"], plain(2**20, steps_per_year=2)
    found, wanted = (
        greeks(multi_black_scholes(), PRODUCTS["rainbow"], names, method=way, simulation=simulation)
        for way in (method, "pathwise")
    )
    assert_same(found, wanted, precision=0.03)


@pytest.mark.parametrize("name", STEPPED)
def test_malliavins_vega_is_no_noisier_on_more_steps(name):
    """Pinning every step would make the error four times as large."""
    few, many = (
        greeks(
            STEPPED[name],
            option("digital", strike=110),
            ["vega"],
            method="malliavin",
            simulation=plain(2**13, steps_per_year=steps),
        )["result"]["greeks"]["vega"]["std_error"]
        for steps in (12, 192)
    )
    assert many < 1.5 * few


@pytest.mark.parametrize("name", STEPPED)
def test_malliavins_greeks_of_several_dates_are_the_pathwise_ones(name):
    product, names = option("asian", fixings=3), ["delta", "vega", "rho"]
    steps = {"steps_per_year": 9} | ({} if name == "heston" else {"scheme": "log_euler"})
    found, wanted = (
        greeks(STEPPED[name], product, names, method=method, simulation=plain(2**18, **steps))
        for method in ("malliavin", "pathwise")
    )
    assert_same(found, wanted, precision=0.03)


def test_malliavins_greeks_of_a_digital_under_heston():
    """Against differences of QuantLib's calls. The bias allowed is the scheme's."""

    def digital(spot=0.0, volatility=0.0):
        model = HESTON | {"spot": HESTON["spot"] + spot, "v0": (0.2 + volatility) ** 2}
        return (heston_call(model, 114.9, 1) - heston_call(model, 115.1, 1)) / 0.2

    truths = {
        "delta": (digital(0.5) - digital(-0.5)) / 1.0,
        "vega": (digital(0, 0.005) - digital(0, -0.005)) / 0.01,
    }
    simulation = plain(2**18, steps_per_year=16)
    product = option("digital", strike=115)
    job = greeks(HESTON, product, truths, method="malliavin", simulation=simulation)
    assert_greeks(job, truths, bias=0.01)


def test_a_variance_that_may_stay_at_zero_between_two_dates_is_refused():
    with pytest.raises(mcrisk.RequestError, match="more steps_per_year"):
        greeks(HESTON | {"xi": 1.5}, option("asian", fixings=12), ["delta"], method="malliavin")


def test_a_bump_does_not_change_how_a_rough_surface_is_averaged():
    model = STEPPED["local_volatility"] | {"surface": SMILE | {"volatilities": [[0.45, 0.25, 0.3]]}}
    simulation = plain(2**17, steps_per_year=6, scheme="log_euler")
    found, wanted = (
        greeks(model, option("asian", fixings=3), ["vega"], method=method, simulation=simulation)
        for method in ("finite_difference", "pathwise")
    )
    assert_same(found, wanted, precision=0.01)
