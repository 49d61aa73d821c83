"""Early exercise warns only of a bias that matters, and gives its size."""

import pytest

import mcrisk
from tests.support.catalogue import greeks
from tests.support.pricing import codes, multi_black_scholes, portfolio
from tests.valuation.exercise.support import MODEL, american, market, put, run
from validation.american import reference_greeks, reference_price


def warning(job, code):
    (found,) = (w for w in job["diagnostics"]["warning_details"] if w["code"] == code)
    return found


@pytest.mark.parametrize("product", [put(24), put("american"), american("call", 40)])
def test_an_ordinary_price_has_no_warning(product):
    assert codes(run(MODEL, product, paths=2**16)) == []


def test_ordinary_greeks_have_no_warning():
    assert codes(greeks(MODEL | {"spot": 40}, put("american"), ["delta", "vega", "theta"])) == []


def test_the_loss_of_a_rule_fitted_on_few_paths_is_reported():
    """As a basket the put has no European value to hedge with, so its fit is noisy."""
    model, basket = multi_black_scholes(spots=[50, 18], rate=0.06), {"weights": [0, 2]}
    job = run(model, put(24, type="basket", **basket), paths=2**17, regression_paths=256)
    found = warning(job, "exercise_rule_bias")
    loss = reference_price(MODEL, put(24)) - job["result"]["price"]["value"]
    assert found["figure"] == "price"
    assert loss / 4 < found["size"] < 4 * loss


def test_offsetting_trades_have_no_bias():
    book = portfolio((1, put(24)), (-1, put(24)))
    assert "exercise_rule_bias" not in codes(run(MODEL, book, regression_paths=256))


def test_a_greek_at_the_boundary_has_a_warning_that_covers_its_bias():
    model, product = market(82, 0.2, 0.05), american("put", 100)
    job = greeks(model, product, ["vega"], simulation={"paths": 2**17})
    vega, found = job["result"]["greeks"]["vega"], warning(job, "exercise_dates_bias")
    assert found["figure"] == "greeks.vega"
    assert found["size"] < 0.03 * vega["value"]
    miss = abs(vega["value"] - reference_greeks(model, product)["vega"])
    assert miss < 2 * found["size"] + 4 * vega["std_error"]


def test_an_exposure_is_not_extrapolated_and_reports_what_its_dates_lose():
    body = {"model": market(100, 0.03, 0.1), "trades": [{"product": american("put", 100, 0.25)}]}
    body |= {"grid": [0.001], "counterparty": {"hazard": 0.02}}
    job = mcrisk.run("cva", body | {"simulation": {"paths": 2**15, "seed": 1}})
    # Each exercise loses about r·K·Δt/12, which is near 1% of this value.
    share = warning(job, "exercise_dates_bias")["size"] / job["result"]["cva"]["value"]
    assert 0.004 < share < 0.015


def test_a_rule_with_hardly_any_path_in_the_money_is_reported():
    assert "no_exercise_rule" in codes(run(market(100, 0.1, 0.06), put(10, strike=70)))


def test_regression_paths_that_do_not_fit_in_memory_are_reported():
    assert "regression_paths_capped" not in codes(run(MODEL, put(24), regression_paths=2**15))
    job = run(MODEL, put(33), paths=2**10, regression_paths=2**18)
    assert "131,072 of the 262,144" in warning(job, "regression_paths_capped")["message"]


def test_a_tree_reports_half_of_its_gap():
    job = run(MODEL, put(3), paths=2000, method="random_tree", branches=4)
    low, high = (job["result"][name]["value"] for name in ("lower_bound", "upper_bound"))
    assert warning(job, "price_between_bounds")["size"] == pytest.approx((high - low) / 2)
