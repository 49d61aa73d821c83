"""A dividend yield that is a curve."""

import math

import pytest

import mcrisk
from tests.support.pricing import assert_close, assert_price, price
from tests.support.smiles import black

CURVE = {"times": [0.5, 2], "zero_rates": [0.08, 0.035]}  # 5% on average over the first year
CALL = {"type": "vanilla", "option": "call", "strike": 100, "maturity": 1}
TRUTH = 100 * math.exp(-0.05) * black(0.02, 0.2)


def test_one_asset_grows_on_the_curve_and_has_a_sensitivity_to_each_point():
    model = {"type": "black_scholes", "spot": 100, "volatility": 0.2, "rate": 0.03}
    request = {"model": model | {"dividend_yield": CURVE}, "product": CALL, "sensitivities": True}
    result = mcrisk.run("greeks", request | {"simulation": {"paths": 20_000, "seed": 1}}).result
    assert_close(result["price"], TRUTH)
    slopes = [slope.value for slope in result["sensitivities"]["dividend_yield"]["zero_rates"]]
    delta = result["sensitivities"]["spot"].value
    assert slopes == pytest.approx([-100 * delta / 3, -200 * delta / 3], rel=1e-6)


def test_several_assets_may_mix_curves_and_numbers():
    model = {"type": "multi_black_scholes", "spots": [50, 100], "volatilities": [0.2, 0.2]}
    model |= {"rate": 0.03, "correlation": 0.3, "dividend_yields": [0.01, CURVE]}
    assert_price(price(model, CALL | {"asset": 1}, paths=20_000), TRUTH, precision=0.005)
