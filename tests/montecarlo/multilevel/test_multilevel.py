"""Multilevel Monte Carlo has the mean of the job's own steps, and `auto` takes it where it wins."""

import numpy as np
import pytest

import mcrisk
from mcrisk.analyses.price.plan import PricePlan
from mcrisk.analyses.price.request import PriceRequest
from mcrisk.montecarlo.multilevel.allocation import Goal, LevelStatistics, allocate
from mcrisk.montecarlo.run import Run
from tests.books.options.samples import FLAT, priced, trade
from tests.books.samples import refusals
from tests.models.catalogue import bond, cev_call, heston_call, model, sabr_call
from tests.support.option_markets import RATE, SPOT, YIELD, market
from tests.support.pricing import (
    assert_close,
    assert_price,
    black_scholes,
    label,
    option,
    portfolio,
    price,
    request,
)
from validation.references import vanilla

LEVELS = ["multilevel", "sobol"]
GROWING = {"type": "diffusion", "spot": 1, "drift": "x", "volatility": "0.2 * x", "rate": 0}
FORWARD = option("vanilla", strike=0)
"""Under `GROWING`, its mean after n of Euler's steps is (1 + 1/n)ⁿ, which is well short of e."""


@pytest.mark.parametrize(
    "others",
    [[], ["sobol"], ["antithetic"], ["sobol", "antithetic", "importance"]],
    ids=label,
)
def test_the_mean_is_that_of_the_finest_steps(others):
    job = price(GROWING, FORWARD, ["multilevel", *others], scheme="euler", steps_per_year=50)
    assert_price(job, 1.02**50, precision=0.002)
    diagnostics = job["diagnostics"]
    levels = diagnostics["levels"]
    assert set(diagnostics["techniques"]) == {"multilevel", *others}
    assert levels[-1]["steps"] == diagnostics["steps"] == 50
    assert 2**15 <= sum(level["paths"] for level in levels) == diagnostics["paths"] < 1.05 * 2**15
    total = sum(level["mean"]["value"] for level in levels)
    assert total == pytest.approx(job["result"]["price"]["value"])
    assert levels[0]["mean"]["value"] < 1.02**50 - 0.05


@pytest.mark.parametrize(("estimate_bias", "tolerance"), [(False, 0.12), (True, 0.05)])
def test_the_finest_correction_measures_the_bias(estimate_bias, tolerance):
    """The tolerance is for the bias's term in 1/n², which grows with the coarser level's steps."""
    steps = {"scheme": "euler", "steps_per_year": 48, "estimate_bias": estimate_bias}
    diagnostics = price(GROWING, FORWARD, LEVELS, **steps)["diagnostics"]
    assert diagnostics["bias"]["value"] == pytest.approx((1 + 1 / 48) ** 48 - np.e, rel=tolerance)
    assert "discretisation_bias" in [warning["code"] for warning in diagnostics["warning_details"]]


NEAR_BARRIER = option("barrier", barrier=97, direction="down", knock="out")
CASES = {
    "graded steps": (model("heston"), NEAR_BARRIER, ["conditional", "control_variates"], {}),
    "extra normals": (model("heston"), option("lookback", strike=None), [], {}),
    "dividends": (
        black_scholes(dividends=[{"time": 0.41, "amount": 8}]),
        portfolio((1, option("asian", fixings=[0.13, 0.7, 1])), (-20, option("digital"))),
        ["conditional", "control_variates"],
        {"scheme": "euler"},
    ),
    "a short rate": (model("cir"), bond(2), [], {"scheme": "euler"}),
}


@pytest.mark.parametrize("case", CASES)
def test_each_figure_agrees_with_one_level_on_the_same_steps(case):
    market_model, product, others, steps = CASES[case]
    one, many = (
        price(market_model, product, [*first, *others], steps_per_year=24, **steps)["result"]
        for first in (["sobol"], LEVELS)
    )
    pairs = zip(*([r["price"], *r.get("trades", [])] for r in (one, many)), strict=True)
    for ours, theirs in pairs:
        error = np.hypot(ours["std_error"], theirs["std_error"])
        assert abs(ours["value"] - theirs["value"]) < 4 * error < 0.1 * abs(ours["value"])


def test_importance_sampling_finds_a_far_strike_on_every_level():
    cev = model("cev")
    job = price(cev, option("vanilla", strike=250), [*LEVELS, "importance"], scheme="weak_order_2")
    truth = cev_call(cev, 250, 1)
    assert truth < 1e-4
    assert_price(job, truth, bias=0.03 * truth, precision=0.02)


@pytest.mark.parametrize(
    ("method", "paths"), [("adjoint", 2**15), ("adjoint", 1000), ("finite_difference", 2**15)]
)
def test_greeks_have_the_mean_of_the_finest_steps(method, paths):
    fields = request(GROWING, FORWARD, LEVELS, scheme="euler", steps_per_year=50, paths=paths)
    job = mcrisk.run("greeks", fields | {"greeks": ["delta"], "method": method})
    assert_close(job["result"]["greeks"]["delta"], 1.02**50)
    assert job["result"]["greeks"]["delta"]["std_error"] < 0.3 / paths**0.5
    assert len(job["diagnostics"]["levels"]) > 1


def test_a_books_simulated_trades_have_levels():
    steps = {"scheme": "milstein", "steps_per_year": 400, "variance_reduction": LEVELS}
    job = priced(FLAT, [trade("asian", fixings=1)], 2**15, steps)
    assert_close(job["result"]["value"], vanilla(1, SPOT, 105, 0.25, RATE, 1, YIELD), bias=0.005)
    assert job["diagnostics"]["levels"][-1]["steps"] == 400


def test_a_run_to_a_target_has_the_same_bits_when_its_plan_and_sums_are_stored():
    heston = model("heston")
    fields = request(heston, option("vanilla"), LEVELS, target={"relative_error": 0.002})
    job = mcrisk.run("price", fields, workers=2)
    assert_price(job, heston_call(heston, 105, 1), bias=0.005, precision=0.002)
    text = PricePlan.make(PriceRequest.model_validate(fields)).model_dump_json()
    run = Run(PricePlan.model_validate_json(text))
    while not run.is_over(0.0):
        run = Run.loads(run.plan, run.dumps())
        run.absorb(run.plan.simulate(run.merged), 0.0)
    assert run.merged > 1
    assert run.outcome(0.0)["result"] == job["result"]


def planned_levels(market_model, product, **simulation):
    fields = request(market_model, product, **simulation)
    return PricePlan.make(PriceRequest.model_validate(fields)).sampling.levels


def test_antithetic_paths_cut_the_corrections_of_two_factors():
    """Without them the finest correction's variance is about 0.15 on these steps."""
    sabr, steps = model("sabr"), {"steps_per_year": 256}
    fields = request(sabr, option("vanilla"), LEVELS, **steps) | {"greeks": ["delta"]}
    job, greeks = price(sabr, option("vanilla"), LEVELS, **steps), mcrisk.run("greeks", fields)
    assert_price(job, sabr_call(sabr, 105, 1), bias=0.005, precision=0.002)
    finest = job["diagnostics"]["levels"][-1]
    assert finest["mean"]["std_error"] ** 2 * finest["paths"] < 0.02
    up, down = (sabr_call(sabr | {"forward": level}, 105, 1) for level in (101, 99))
    assert_close(greeks["result"]["greeks"]["delta"], (up - down) / 2, bias=0.001)


def test_auto_takes_levels_for_many_steps_and_a_tight_target():
    size = {"steps_per_year": 1000, "scheme": "milstein"}
    cev, asian = model("cev"), option("asian", fixings=4)
    assert len(planned_levels(cev, asian, target={"relative_error": 2e-5}, **size)) > 2
    assert not planned_levels(cev, asian, target={"relative_error": 0.01}, **size)


def test_auto_leaves_out_steps_on_which_the_users_code_could_fail():
    """One of Euler's steps ends below 0 at −√(n/2) deviations, and the logarithm then fails."""
    fragile = GROWING | {"drift": "-0.1 * x * log(x)", "volatility": "1.4 * x"}
    size = {"steps_per_year": 1024, "scheme": "euler", "target": {"relative_error": 1e-4}}
    levels = planned_levels(fragile, option("vanilla", option="put", strike=1), **size)
    assert all(level.coarsening < 16 for level in levels)


def test_paths_follow_the_root_of_variance_over_cost():
    levels = [LevelStatistics(np.array([v]), 1, 0.0, c) for v, c in [(4, 1), (1, 4), (1e-9, 16)]]
    found = allocate(levels, Goal(0, 1e-6, 10**9, np.inf), fewest=500)
    assert found.paths == pytest.approx([8e6, 2e6, 500], rel=0.11)
    assert found.paths[0] == pytest.approx(4 * found.paths[1])
    assert 0.9e-6 < found.variances[0] <= 1e-6


@pytest.mark.parametrize(
    ("kind", "fields", "others", "words"),
    [
        ("price", {"model": black_scholes()}, [], "simulated exactly"),
        ("price", {"product": option("asian", fixings=252)}, [], "fewer steps"),
        ("price", {}, ["stratified"], "use sobol"),
        ("price", {}, ["moment_matching"], "use control_variates"),
        ("price", {}, ["weighted"], "use control_variates"),
        ("hedge", {"rebalances": 4}, [], "price, greeks and book-price only"),
    ],
)
def test_it_is_refused_with_a_reason(kind, fields, others, words):
    whole = request(model("heston"), option("vanilla"), ["multilevel", *others]) | fields
    with pytest.raises(mcrisk.RequestError) as refusal:
        mcrisk.run(kind, whole)
    (error,) = refusal.value.errors
    assert error.field.startswith("simulation.variance_reduction")
    assert "multilevel" in error.message and words in error.message


def test_a_book_whose_trades_are_simulated_exactly_is_refused():
    simulation = {"variance_reduction": ["multilevel"]}
    found = refusals(market(FLAT), [trade("asian", fixings=1)], simulation=simulation)
    assert "simulated exactly" in "".join(found.values())
