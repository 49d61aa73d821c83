"""Swaptions on a lattice: their values, and the CVA's sensitivities across exercise boundaries."""

import numpy as np
import pytest

import mcrisk
from tests.analyses.cva.support import cva, request, swap, swaption, warned
from tests.support.pricing import assert_close
from validation.bermudan_cva import bermudan_cva_truths

MODEL = {"type": "hull_white", "rate": 0.04, "mean_reversion": 0.05, "sigma": 0.012}
GRID = np.arange(1, 10) / 2
BERMUDAN = swaption(exercise=[1, 2, 4])


def codes(job):
    return {(w["code"], w["figure"]) for w in job["diagnostics"]["warning_details"]}


@pytest.mark.parametrize(
    ("terms", "quantity", "techniques"),
    [
        (BERMUDAN, 1, "auto"),
        (BERMUDAN | {"side": "receiver"}, -1, "auto"),
        (BERMUDAN | {"side": "straddle"}, 1, [{"type": "sobol"}]),
        (swaption(start=2, exercise=[2], side="straddle"), 1, "auto"),
    ],
    ids=["payer", "sold receiver", "straddle in the main run", "one date"],
)
def test_the_cva_and_its_sensitivities_against_quadrature(terms, quantity, techniques):
    trades = [(quantity, terms)]
    if terms["exercise"] == [2]:  # as two Europeans, whose boundaries coincide
        trades = [(0.5, terms | {"exercise": "european"})] * 2
    simulation = {"paths": 2**16, "variance_reduction": techniques}
    job = cva(MODEL, trades, GRID, simulation, sensitivities=True, pfe_levels=[])
    assert job["diagnostics"]["methods"]["model"] == "adjoint"
    found = job["result"]["sensitivities"]["model"] | {"cva": job["result"]["cva"]}
    for path, truth in bermudan_cva_truths(request(MODEL, [(quantity, terms)], GRID)).items():
        estimate = found[path.split(".")[-1]]
        assert_close(estimate, truth, 2e-4 * abs(truth))
        assert estimate["std_error"] < (0.02 if quantity > 0 else 0.25) * abs(truth)


def test_the_adjoint_against_bumps_with_stubs_netting_collateral_and_wrong_way_risk():
    model = MODEL | {"sigma": {"times": [2, 5], "sigmas": [0.012, 0.008]}}
    trades = [(1, swaption(exercise=[0.5, 1.6, 2.3])), (-0.3, swap())]
    terms = {"collateral": {"threshold": 0.02, "margin_period_days": 20}, "pfe_levels": []}
    terms |= {"wrong_way": {"correlation": 0.4}}
    grid, paths = [0.7, 1.7, 2.4, 3.2, 4.2], {"paths": 2**17}
    job = cva(model, trades, grid, paths, sensitivities=True, **terms)
    found = job["result"]["sensitivities"]["model"]
    first_sigma = [{"sigma": model["sigma"] | {"sigmas": [s, 0.008]}} for s in (0.013, 0.011)]
    for estimate, bumps in (
        (found["rate"], [{"rate": 0.041}, {"rate": 0.039}]),
        (found["sigma"]["sigmas"][0], first_sigma),
    ):
        up, down = (cva(model | b, trades, grid, paths, **terms)["result"]["cva"] for b in bumps)
        slope = (up["value"] - down["value"]) / 0.002
        assert_close(estimate, slope, 2 * np.hypot(up["std_error"], down["std_error"]) / 0.002)


@pytest.mark.parametrize("strike", [0.02, 0.04, 0.0537])
@pytest.mark.parametrize("sigma", [0.003, 0.03])
def test_one_date_of_exercise_is_worth_jamshidian_s_price(strike, sigma):
    terms = swaption(start=3, maturity=20, fixed_rate=strike, side="straddle")
    early, european = (
        cva(MODEL | {"sigma": sigma}, trade, [2.9], {"paths": 1024})
        for trade in (terms | {"exercise": [3]}, terms)
    )
    assert early["diagnostics"]["valuations"] == ["lattice"]
    assert european["diagnostics"]["valuations"] == ["closed_form"]
    assert early["result"]["value"]["std_error"] == 0
    value = european["result"]["value"]["value"]
    assert early["result"]["value"]["value"] == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(
    "fields",
    [
        {"valuation": "regression"},
        {"regression_paths": 1024},
        {"simulation": {"scheme": "euler", "steps_per_year": 2, "paths": 1024}},
        {"model": MODEL | {"sigma": 0}},
    ],
    ids=["asked for", "its paths given", "a scheme", "no volatility"],
)
def test_where_the_regression_takes_over(fields):
    asked = request(MODEL, BERMUDAN, [1.5], {"paths": 1024}) | fields
    diagnostics = mcrisk.run("cva", asked, workers=1)["diagnostics"]
    assert diagnostics["valuations"] == ["regression"]
    assert diagnostics["early_exercise"]["method"] == "longstaff_schwartz"


def test_the_chances_of_exercise_are_reported():
    """At the money, a straddle is always exercised in the end."""
    job = cva(MODEL, BERMUDAN | {"side": "straddle"}, GRID)
    exercise = job["diagnostics"]["early_exercise"]
    assert (exercise["method"], exercise["times"]) == ("lattice", [1, 2, 4])
    assert sum(exercise["probabilities"]) == pytest.approx(1)
    assert not job["diagnostics"]["warnings"]


def test_an_american_s_value_is_short_by_what_the_warning_says():
    terms = swaption(exercise="american")
    job = cva(MODEL, terms, [2], {"paths": 1024})
    (size,) = (w["size"] for w in job["diagnostics"]["warning_details"] if w["figure"] == "value")
    dense = cva(MODEL, swaption(exercise=np.linspace(1, 5, 1200).tolist()), [2], {"paths": 64})
    short = dense["result"]["value"]["value"] - job["result"]["value"]["value"]
    assert 0.3 * size < short < 2 * size


def test_a_drift_that_leaves_the_lattice_is_warned_of():
    assert not warned(cva(MODEL, BERMUDAN, GRID, {"paths": 1024}, excess_drifts=[0.01]), "lattice")
    far = cva(MODEL, BERMUDAN, GRID, {"paths": 1024}, excess_drifts=[0.03])
    assert ("beyond_lattice", "profile.pfe") in codes(far)


def test_the_sweep_has_the_same_bits_on_two_workers(monkeypatch):
    monkeypatch.setattr("mcrisk.runner._SERIAL_SECONDS", 0.0)
    asked = request(MODEL, BERMUDAN, GRID, {"paths": 2**14}, sensitivities=True)
    one, two = (mcrisk.run("cva", asked, workers=workers)["result"] for workers in (1, 2))
    assert one == two
