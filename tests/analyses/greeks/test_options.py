"""An option of a request for Greeks takes effect, or is refused with what can serve."""

import math

import pytest
import QuantLib as ql

import mcrisk
from tests.support.catalogue import assert_greeks, greeks
from tests.support.pricing import (
    RATE,
    SPOT,
    VOLATILITY,
    assert_close,
    black_scholes,
    option,
    request,
)
from validation.catalogue import MODELS, PRODUCTS


def call(spot=SPOT, volatility=VOLATILITY):
    discount = math.exp(-RATE)
    return ql.blackFormula(ql.Option.Call, 105, spot / discount, volatility, discount)


def test_wide_bumps_give_the_wide_differences():
    fields = {"method": "finite_difference", "bumps": {"delta": 30, "vega": 0.2}}
    job = greeks(black_scholes(), option("vanilla"), ["delta", "gamma", "vega"], **fields)
    up, down = call(SPOT + 30), call(SPOT - 30)
    vega = (call(volatility=VOLATILITY + 0.2) - call(volatility=VOLATILITY - 0.2)) / 0.4
    expected = {"delta": (up - down) / 60, "gamma": (up - 2 * call() + down) / 900, "vega": vega}
    assert_greeks(job, expected, precision=0.002)


def test_wider_smoothing_is_reported_and_lowers_the_noise():
    jobs = [
        greeks(black_scholes(), PRODUCTS["strike_switch"], ["delta"], "none", smoothing=width)
        for width in (0.001, 0.05)
    ]
    narrow, wide = (job["result"]["greeks"]["delta"]["std_error"] for job in jobs)
    assert wide < narrow / 2
    assert jobs[1]["diagnostics"]["methods"]["jumps"] == "smoothed over a width of 4.9"
    assert len({job["result"]["price"]["value"] for job in jobs}) == 1


@pytest.mark.parametrize("method", ["adjoint", "likelihood_ratio"])
def test_techniques_lower_a_greeks_error(method):
    plain, reduced = (
        greeks(black_scholes(), option("vanilla"), ["delta"], techniques, method=method)
        for techniques in ("none", "auto")
    )
    errors = [job["result"]["greeks"]["delta"]["std_error"] for job in (plain, reduced)]
    assert errors[1] < errors[0] / 3
    assert reduced["diagnostics"]["methods"] == {"delta": method}


@pytest.mark.parametrize(
    ("model", "fields", "simulation", "field", "advice"),
    [
        (MODELS["heston"], {"method": "likelihood_ratio"}, {}, "method", "adjoint"),
        (MODELS["sabr"], {"method": "malliavin"}, {}, "method", "adjoint"),
        (MODELS["black_scholes"], {"method": "likelihood_ratio"}, {}, "method", "adjoint"),
        (black_scholes(volatility=0), {"method": "malliavin"}, {}, "method", "adjoint"),
        (MODELS["heston"], {}, {"scheme": "semi_exact"}, "simulation.scheme", "use smooth"),
        (black_scholes(), {"smoothing": 0.01}, {}, "smoothing", "no jump"),
        (black_scholes(), {"bumps": {"rho": 0.01}}, {}, "bumps.rho", "no difference"),
        (black_scholes(), {"greeks": ["gamma"], "bumps": {"delta": 100}}, {}, "bumps.delta", "100"),
        (black_scholes(), {"greeks": ["vega", "vega"]}, {}, "greeks.1", "twice"),
    ],
)
def test_refusals(model, fields, simulation, field, advice):
    with pytest.raises(mcrisk.RequestError) as caught:
        mcrisk.run("greeks", request(model, option("vanilla"), **simulation) | fields)
    (error,) = caught.value.errors
    assert error.field == field
    assert advice in error.message


def test_with_a_target_the_techniques_are_chosen_for_the_first_greek():
    """The price would meet this target on the first chunk, and so would have no controls tried."""
    asian = {"type": "asian", "option": "call", "strike": 105, "maturity": 1, "fixings": 50}
    body = {"model": black_scholes(), "product": asian}
    body |= {"greeks": ["vega"], "simulation": {"target": {"std_error": 0.002}, "seed": 1}}
    aimed = mcrisk.run("greeks", body)
    assert "control_variates" in aimed["diagnostics"]["techniques"]
    assert aimed["diagnostics"]["variance_reduction_factor"] > 2000
    plain = {"paths": 2**15, "seed": 1, "variance_reduction": ["sobol"]}
    reference = mcrisk.run("greeks", body | {"simulation": plain})["result"]["greeks"]["vega"]
    assert_close(reference, aimed["result"]["greeks"]["vega"]["value"], bias=0.008)
