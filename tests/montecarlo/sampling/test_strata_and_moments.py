"""Strata in several directions or of a given number, and matching of the second moment."""

import numpy as np
import pytest
from scipy.special import ndtr

import mcrisk
from mcrisk.montecarlo.sampling.design import Design, Strata
from mcrisk.montecarlo.sampling.sampler import Block, Sampler
from mcrisk.numerics.streams import Stream
from mcrisk.simulation.driver import Layout
from tests.analyses.cva.support import cva
from tests.models.catalogue import black, model
from tests.support.pricing import (
    RATE,
    assert_close,
    assert_price,
    black_scholes,
    label,
    multi_black_scholes,
    option,
    portfolio,
    price,
    request,
)
from validation import references

LAYOUT = Layout(np.array([0.1, 0.5, 2.0]), np.ones((1, 1)), extras=0)
CALLS = portfolio((1, option("vanilla")), (1, option("vanilla", asset=1)))
CALLS_VALUE = sum(references.vanilla(1, s, 105, v, RATE, 1) for s, v in ((100, 0.3), (96, 0.2)))
TWO_MOMENTS = {"type": "moment_matching", "moments": 2}


def stratified(**options):
    return {"type": "stratified"} | options


def draw(design, members, groups=1):
    normals, weights = np.empty((3, members * groups)), np.empty(members * groups)
    sampler = Sampler(LAYOUT, design, (1, "test"), members, 0)
    sampler.draw(normals, weights, Block(0, groups, members), Stream((1, "test", 0)))
    return normals, weights


def factor(job):
    return job["diagnostics"]["variance_reduction_factor"]


def test_by_default_each_cell_and_each_thinnest_slice_has_one_path():
    strata = Strata(direction=[1.0, 0, 0], further_directions=[[0, 1.0, 0]])
    normals, weights = draw(Design(strata=strata), 64, groups=3)
    assert weights == pytest.approx(1.0)
    for first, second in ndtr(normals[:2]).reshape(2, 3, 64).transpose(1, 0, 2):
        cells = 8 * np.floor(8 * first) + np.floor(8 * second)
        for places in (cells, np.floor(64 * first), np.floor(64 * second)):
            assert sorted(places) == list(range(64))


def test_each_of_a_given_number_of_strata_has_its_probability():
    strata = Strata(direction=[1.0, 0, 0], further_directions=[[0, 1.0, 0]], count=5)
    normals, weights = draw(Design(strata=strata), 64)
    cells = np.array([5, 1]) @ np.floor(5 * ndtr(normals[:2])).astype(int)
    assert np.bincount(cells, weights) / 64 == pytest.approx(np.full(25, 1 / 25))


def test_two_moments_of_the_brownian_motion_hold_on_every_date():
    normals, _ = draw(Design(moment_matching=True, matches_variances=True), 320)
    motion = np.cumsum(normals * np.sqrt(LAYOUT.step_lengths)[:, None], axis=0)
    assert motion.mean(axis=1) == pytest.approx(0, abs=1e-12)
    assert motion.var(axis=1) == pytest.approx([0.1, 0.6, 2.6])


@pytest.mark.parametrize(
    "techniques",
    [
        [stratified(directions=2, allocation="optimal")],
        [stratified(directions=2, strata=7, allocation="optimal"), "antithetic"],
        [stratified(directions=2), "importance", "control_variates"],
        [stratified(directions=2), TWO_MOMENTS],
        [stratified(strata=1000), "weighted"],
        [TWO_MOMENTS, "sobol"],
    ],
    ids=label,
)
def test_combinations_find_the_truth(techniques):
    job = price(multi_black_scholes(), CALLS, techniques, paths=40_000)
    assert_price(job, CALLS_VALUE, precision=0.005)


def test_a_second_direction_takes_out_what_the_first_leaves():
    one, two = (price(multi_black_scholes(), CALLS, [stratified(directions=n)]) for n in (1, 2))
    assert factor(two) > 3 * factor(one)


def test_two_strata_leave_the_variance_that_theory_gives():
    """A nearly normal payoff keeps 1 − 2/π of its variance within the halves of its range."""
    forward = option("forward", option=None)
    job = price(black_scholes(volatility=0.01), forward, [stratified(strata=2)], paths=2**17)
    # The error comes from 512 groups, so the variance is good to 6%.
    assert factor(job) == pytest.approx(1 / (1 - 2 / np.pi), rel=0.2)


def test_the_second_moment_helps_a_straddle_where_the_first_cannot():
    straddle = option("straddle", option=None)
    one, two = (price(black_scholes(), straddle, [t]) for t in ("moment_matching", TWO_MOMENTS))
    assert factor(two) > 3 * factor(one)


@pytest.mark.parametrize("technique", [stratified(strata=600), TWO_MOMENTS], ids=label)
def test_they_serve_adjoint_greeks(technique):
    asked = request(black_scholes(), option("vanilla"), [technique]) | {"greeks": ["delta"]}
    d1 = (np.log(100 / 105) + RATE) / 0.25 + 0.125
    assert_close(mcrisk.run("greeks", asked)["result"]["greeks"]["delta"], ndtr(d1))


def test_they_serve_replicated_runs():
    simulation = {"variance_reduction": [stratified(directions=2, strata=20)]}
    job = cva(black_scholes(), option("vanilla"), [0.3, 0.6], simulation)
    for exposure in job["result"]["profile"]["discounted_ee"]:
        assert_close(exposure, references.vanilla(1, 100, 105, 0.25, RATE, 1))


def test_the_lmm_s_caplet_and_straddle_gain_as_published():
    """Capriotti (2008) has factors of 237 and 14.8, in a market of his own."""
    lmm = model("lmm", accrual=0.25, forwards=[0.05] * 21, volatilities=0.2)
    truth = 0.25 * 1.0125**-21 * black(1, 0.05, 0.05, 0.2)
    caplet = {"type": "caplet", "option": "call", "strike": 0.05, "start": 5, "end": 5.25}
    straddle = {"type": "swaption", "side": "straddle", "fixed_rate": 0.05, "start": 5}
    for product, techniques, value, least in (
        (caplet, ["importance", "stratified"], truth, 237),
        (
            straddle | {"maturity": 5.25},
            [{"type": "importance", "family": "mixture"}],
            2 * truth,
            12,
        ),
    ):
        job = price(lmm, product, techniques, paths=2**17)
        assert_price(job, value, bias=1e-4 * value)  # from steps of a quarter
        assert factor(job) > least


@pytest.mark.parametrize(
    ("product", "technique", "words"),
    [
        (option("vanilla"), stratified(directions=2), "move in only 1"),
        (option("vanilla"), stratified(directions=2, strata=65), "the limit is 4,096"),
        (option("asian", fixings=20_000), stratified(strata=4096), "Use fewer strata"),
        (option("vanilla"), TWO_MOMENTS | {"moments": 3}, "moments"),
    ],
)
def test_refusals(product, technique, words):
    with pytest.raises(mcrisk.RequestError, match=words):
        price(black_scholes(), product, [technique])
