import numpy as np
import pytest
from scipy import stats

from tests.support.pricing import RATE, assert_price, black_scholes, label, option, price
from validation.references import vanilla

MODEL, CALL = black_scholes(), option("vanilla")
TRUTH = vanilla(1, 100, 105, 0.25, RATE, 1)


@pytest.mark.parametrize("techniques", ["none", "auto", ["importance", "stratified"]], ids=label)
def test_the_reported_seed_repeats_a_run(techniques):
    product = option("asian", fixings=4)
    first = price(MODEL, product, techniques, seed=None)
    seed = first["diagnostics"]["seed"]
    assert price(MODEL, product, techniques, seed=seed)["result"] == first["result"]
    assert price(MODEL, product, techniques, seed=seed ^ 1)["result"] != first["result"]


def test_plain_sampling_has_the_textbook_error():
    job = price(MODEL, option("forward", option=None), "none", paths=100_003, confidence=0.99)
    estimate = job["result"]["price"]
    assert job["diagnostics"]["paths"] == 100_003
    # The sample deviation is itself uncertain by 0.3%.
    error = 100 * np.sqrt(np.expm1(0.25**2) / 100_003)
    assert estimate["std_error"] == pytest.approx(error, rel=0.012)
    reach = (estimate["ci"][1] - estimate["value"]) / estimate["std_error"]
    assert reach == pytest.approx(stats.norm.ppf(0.995), rel=1e-3)


@pytest.mark.parametrize("paths", [2, 3, 33, 1001])
@pytest.mark.parametrize(
    "techniques",
    [
        "none",
        "auto",
        ["antithetic"],
        ["stratified"],
        ["weighted"],
        ["importance", "sobol", "antithetic"],
    ],
    ids=label,
)
def test_tiny_runs_still_have_an_error_bar(techniques, paths):
    job = price(MODEL, option("straddle", option=None), techniques, paths=paths)
    estimate = job["result"]["price"]
    assert job["diagnostics"]["paths"] >= paths
    assert estimate["ci"][0] < estimate["value"] < estimate["ci"][1]
    if job["diagnostics"]["paths"] > 1000:  # a few paths give no normal error to test against
        assert_price(job, TRUTH + vanilla(-1, 100, 105, 0.25, RATE, 1))


@pytest.mark.parametrize("techniques", ["none", "auto", ["antithetic"]], ids=label)
@pytest.mark.parametrize("target", [{"std_error": 0.02}, {"relative_error": 0.002}], ids=str)
def test_a_run_stops_at_the_first_chunk_that_meets_its_target(target, techniques):
    job = price(MODEL, CALL, techniques, target=target)
    assert_price(job, TRUTH)
    met = [
        point["std_error"] <= target.get("std_error", 0.002 * point["value"])
        for point in job["diagnostics"]["convergence"]
    ]
    assert met[-1] and not any(met[:-1])


def test_a_missed_target_is_reported():
    job = price(MODEL, CALL, "none", target={"std_error": 1e-6, "max_paths": 50_000})
    assert job["diagnostics"]["paths"] == 50_000
    (found,) = job["diagnostics"]["warning_details"]
    assert (found["code"], found["size"]) == (
        "target_not_reached",
        job["result"]["price"]["std_error"],
    )
    assert "max_paths" in found["message"]


def test_a_target_is_not_met_by_seeing_nothing():
    target = {"std_error": 1.0, "max_paths": 50_000}
    job = price(MODEL, option("vanilla", strike=1000), "none", target=target)
    assert job["diagnostics"]["paths"] == 50_000


def test_sobol_keeps_its_faster_convergence_as_a_run_grows():
    product = option("vanilla", option="put")
    small, large = (price(MODEL, product, ["sobol"], paths=paths) for paths in (2**13, 2**21))
    assert_price(large, vanilla(-1, 100, 105, 0.25, RATE, 1))
    gain = small["result"]["price"]["std_error"] / large["result"]["price"]["std_error"]
    assert gain > 4 * np.sqrt(2**8)
