"""Techniques, refusals, warnings and sizes."""

import tracemalloc

import numpy as np
import pytest
from scipy.special import ndtri

from mcrisk.analyses.cva.request import CvaRequest
from tests.analyses.cva.equity_reference import (
    CALL,
    FORWARD,
    GRID,
    MODEL,
    forward,
    forward_exposure,
    price_at,
)
from tests.analyses.cva.support import (
    assert_all_close,
    cva,
    loss_rates,
    refusal,
    request,
    swap,
    swaption,
    values,
    warned,
)
from tests.models.catalogue import model
from tests.support.pricing import assert_close, label, portfolio

RATES = model("hull_white")
FEW = {"paths": 256}
TECHNIQUES = [
    "auto",
    ["antithetic"],
    ["control_variates"],
    ["moment_matching"],
    ["weighted"],
    ["stratified"],
    [{"type": "stratified", "allocation": "optimal"}],
    ["sobol"],
    ["importance"],
    ["importance", "stratified"],
    ["sobol", "control_variates"],
]


@pytest.fixture(scope="module")
def plain_error():
    job = cva(MODEL, FORWARD, GRID, {"variance_reduction": "none"})
    assert job["diagnostics"]["techniques"] == []
    return job["result"]["cva"]["std_error"]


@pytest.mark.parametrize("techniques", TECHNIQUES, ids=label)
def test_a_technique_cuts_the_error_and_keeps_every_figure(techniques, plain_error):
    trades, simulation = [(3, FORWARD), (-2, FORWARD)], {"variance_reduction": techniques}
    result = cva(MODEL, trades, GRID, simulation, sensitivities=True)["result"]
    ee, profile = np.array([forward_exposure(time) for time in GRID]), result["profile"]
    truth = loss_rates(GRID) @ ee
    assert_close(result["cva"], truth)
    assert result["cva"]["std_error"] < plain_error
    assert_all_close(result["contributions"], [3 * truth, -2 * truth])
    assert values(result["contributions"]).sum() == pytest.approx(result["cva"]["value"])
    assert_close(result["bilateral_cva"], truth)
    assert_all_close(profile["discounted_ee"], ee)
    assert_all_close(profile["discounted_ene"], ee - forward(100, 0))
    assert_all_close(profile["pfe"][1], forward(price_at(GRID, ndtri(0.99)), GRID))
    up, down = ([forward_exposure(t, MODEL | {"spot": s}) for t in GRID] for s in (100.5, 99.5))
    delta = loss_rates(GRID) @ np.subtract(up, down)
    assert_close(result["sensitivities"]["model"]["spot"], delta, 1e-3 * delta)


def test_a_target_is_met():
    found = cva(RATES, swap(), 10, {"target": {"relative_error": 0.002}})["result"]["cva"]
    assert 0 < found["std_error"] <= 0.002 * found["value"]


def _techniques(*names):
    return {"simulation": {"variance_reduction": list(names)}}


SEASONED = swap(start=-0.2, maturity=4.4)
REFUSALS = [
    (RATES, [(1, swap()), (1, CALL)], {}, "trades.1.product.type", "needs an equity model"),
    (MODEL, [(1, CALL), (1, swap())], {}, "trades.1.product.type", "interest-rate model"),
    (model("hyperbolic"), swap(), {}, "trades.0.product.type", "formula for bond prices"),
    (RATES, [(1, swap()), (1, SEASONED)], {}, "trades.1.product.current_fixing", "is required"),
    (
        RATES,
        [(1, swap()), (1, portfolio((1, swap()), (1, CALL)))],
        {},
        "trades.1.product.trades.1.product.type",
        "needs an equity model",
    ),
    (model("lmm"), swap(maturity=7), {}, "trades.0.product.maturity", "last forward"),
    (model("lmm"), swap(), {"grid": [1, 7]}, "grid", "last forward"),
    (MODEL, CALL, {"grid": []}, "grid", "1 to 1,000"),
    (MODEL, CALL, {"grid": 1001}, "grid", "1 to 1,000"),
    (MODEL, CALL, {"grid": [0.5, 0.5]}, "grid", "repeated"),
    (MODEL, CALL | {"maturity": 0}, {}, "trades", "expire today"),
    (MODEL, CALL, {"wrong_way": {"correlation": 0.5, "asset": 1}}, "wrong_way.asset", "0 to 0"),
    (MODEL, CALL, {"inner_paths": 8}, "inner_paths", "only to the valuation 'nested'"),
    (MODEL, CALL, {"regression_paths": 512}, "regression_paths", "no trade needs"),
    (MODEL, [(1, CALL)] * 401, {"valuation": "regression"}, "trades", "limit is 400"),
    (
        MODEL,
        CALL,
        {"valuation": "nested", "inner_paths": 2**16, "grid": 100},
        "valuation",
        "one path would take",
    ),
    (
        MODEL,
        CALL,
        {"valuation": "nested", **_techniques("moment_matching")},
        "simulation.variance_reduction.0",
        "inner paths",
    ),
    (
        model("lmm"),
        swap(),
        _techniques("moment_matching"),
        "simulation.variance_reduction.0",
        "a multiple of the model's accrual",
    ),
    (MODEL, CALL, _techniques("conditional"), "simulation.variance_reduction.0", "conditional"),
    (
        MODEL,
        CALL,
        {"own": {"hazard": {"maturities": [1, 2], "cds_spreads": [0.1, 0.001]}}},
        "own.hazard.cds_spreads.1",
        "negative",
    ),
]


@pytest.mark.parametrize(("fields", "trades", "changes", "field", "words"), REFUSALS)
def test_a_refusal_names_the_field_and_the_cause(fields, trades, changes, field, words):
    found, message = refusal(fields, trades, **{"grid": 4} | changes)
    assert found == field
    assert words in message


@pytest.mark.parametrize(
    ("words", "warned_of", "sound"),
    [
        ("The grid stops at 2 years", {"grid": [1, 2]}, {"grid": [1, 4.5]}),
        ("No date of the grid lies in the first year", {"grid": 2}, {"grid": 5}),
        ("too few to resolve", {"grid": 5, "pfe_levels": [0.999]}, {"grid": 5, "pfe_levels": []}),
    ],
)
def test_a_warning_comes_only_with_its_cause(words, warned_of, sound):
    assert warned(cva(RATES, swap(), **warned_of, simulation={"paths": 2048}), words)
    assert not cva(RATES, swap(), **sound)["diagnostics"]["warnings"]


def test_today_s_exposure_is_exact():
    result = cva(RATES, swap(fixed_rate=0.01), [0], FEW)["result"]
    today = [result["profile"]["ee"][0], result["profile"]["pfe"][0][0]]
    assert values(today) == pytest.approx(result["value"]["value"])
    assert result["cva"]["value"] == 0


def test_each_trade_s_valuation_is_reported():
    mixed = portfolio((1, swap()), (1, swaption(exercise=[1, 2])))
    job = cva(RATES, [(1, swap()), (1, swaption()), (1, mixed)], 5, FEW)
    expected = ["closed_form", "closed_form", "closed_form and lattice"]
    assert job["diagnostics"]["valuations"] == expected


@pytest.mark.parametrize("valuation", ["auto", "regression"])
def test_offsetting_trades_leave_nothing(valuation):
    trades = [(1, swap()), (1, swap(side="receiver"))]
    result = cva(RATES, trades, 7, FEW, valuation=valuation)["result"]
    assert abs(values([result["cva"], *result["profile"]["pfe"][1]])).max() < 1e-12


def test_a_thousand_swaps_need_few_more_bonds_than_one():
    random = np.random.default_rng(2)
    terms = zip(random.integers(1, 121, 1000) / 4, random.uniform(0.02, 0.05, 1000), strict=True)
    many = [(1, swap(maturity=t, fixed_rate=r, floating_per_year=4)) for t, r in terms]
    one, thousand = (
        CvaRequest.parse(request(RATES, trades, 60), lambda _: None).path_cost()[0]
        for trades in (swap(maturity=30), many)
    )
    assert thousand < 2 * one


def test_memory_does_not_grow_with_the_paths():
    def peak(paths):
        tracemalloc.start()
        cva(MODEL, FORWARD, 64, {"paths": paths, "variance_reduction": "none"})
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(2**17) < peak(2**15) + 20e6  # the added paths' exposures would take 50 MB


def test_an_exposure_that_no_path_saw_is_bounded_in_every_figure():
    model = {"type": "black_scholes", "spot": 100, "volatility": 0.1, "rate": 0.0}
    forward = {"type": "forward", "strike": 170, "maturity": 1}
    simulation = {"paths": 2000, "variance_reduction": "none"}
    result = cva(model, [(1, forward), (2, forward)], 4, simulation)["result"]
    for figure in (result["cva"], result["epe"], result["effective_epe"], *result["contributions"]):
        assert figure["value"] == 0 < figure["ci"][1]
