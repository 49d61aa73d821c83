"""The martingales that control a price with early exercise: Heston's European, and a fitted one."""

import numpy as np
import pytest

import mcrisk
from mcrisk.analyses.price.exercise_rules import fit_rules
from mcrisk.analyses.price.request import PriceRequest
from mcrisk.graph import constant, path_input
from mcrisk.graph.program import Program, Tile
from mcrisk.valuation.regression.martingale import FittedMartingale, fit_move
from tests.support.pricing import multi_black_scholes, option, request
from tests.valuation.exercise.support import american, assert_value, heston
from validation.american import controlled_cells

HESTON = heston(100, 0.04, 1.5, 0.04, 0.6, -0.7, 0.02)
HESTON_PUT = 6.163
"""QuantLib's finite differences on up to 400 × 100 nodes, extrapolated, with the European's error
taken off. It is good to 0.001."""


def price(model, product, relative_error):
    job = mcrisk.run("price", request(model, product, target={"relative_error": relative_error}))
    assert job["status"] == "succeeded", job["error"]
    return job


def test_the_european_value_controls_an_american_under_heston():
    job = price(HESTON, american("put", 100), 1.5e-4)
    assert_value(job["result"]["price"], HESTON_PUT, loss=4e-4, precision=1.5e-4)
    assert job["diagnostics"]["variance_reduction_factor"] > 1000
    # By finite differences, 50 dates are worth 0.0036 more than 25.
    assert_value(job["diagnostics"]["early_exercise"]["grid_bias"], 0.0036, 0.2, precision=0.3)


def test_a_fitted_martingale_keeps_the_price():
    for cell in list(controlled_cells())[1:]:
        job = price(cell.request["model"], cell.request["product"], 2e-4)
        assert_value(job["result"]["price"], cell.truth, loss=2e-4, precision=2e-4)
        assert "control_variates" in job["diagnostics"]["techniques"]


def test_a_small_fit_is_kept_only_if_it_loses_little():
    """The best of two assets has a ridge, which no hedge follows well."""
    assets = {"spots": [100, 100], "volatilities": [0.2, 0.2], "dividend_yields": [0.1, 0.1]}
    rainbow = option("rainbow", of="best", strike=100, maturity=3, exercise=9)

    def paths(model, product):
        parsed = PriceRequest.parse(request(model, product, target={"relative_error": 3e-4}))
        return fit_rules(parsed, for_price=True)[0][0].paths

    assert paths(HESTON, american("put", 100)) == 2**12
    assert paths(multi_black_scholes(**assets, correlation=0, rate=0.05), rainbow) == 2**16


@pytest.mark.parametrize("factors", [1, 3])
def test_a_fitted_move_follows_a_polynomial_of_the_shocks(factors):
    """On fresh paths, and through the graph: all that is left is the polynomial's mean."""
    random, direction = np.random.default_rng(1), np.ones(factors) / factors**0.5

    def sample():
        shocks = random.standard_normal((factors, 4096))
        shock = direction @ shocks
        return shocks, shock, 3.0 + shock + 0.5 * shock**2 + 0.1 * shock**4

    shocks, shock, cash = sample()
    move, expected, _ = fit_move(
        np.zeros((1, 4096)), shock[None], shocks, cash, np.ones(4096), 4096
    )
    assert expected == pytest.approx(3.8, abs=0.01)

    shocks, _, cash = sample()
    normals = path_input(factors, 1)
    values = FittedMartingale.of([move]).at([normals[0]], normals, constant([1.0]))
    tile = Tile(Program([values]), 4096, {normals: shocks.reshape(factors, 1, -1)})
    tile.run()
    assert np.std(cash - tile[values][0]) < 0.03 * cash.std()
    assert np.mean(cash - tile[values][0]) == pytest.approx(3.8, abs=0.01)
