"""Rare events against closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

import mcrisk
from tests.support.pricing import assert_close, codes, label

CLAIM = {"type": "exponential", "rate": 1}


def run(event, techniques="auto", paths=2**14):
    simulation = {"seed": 1, "paths": paths, "variance_reduction": techniques}
    job = mcrisk.run("tail", {"event": event, "simulation": simulation})
    assert job["status"] == "succeeded", job["error"]
    return job


def assert_event(job, probability, mean, precision=0.1):
    found = job["result"]["probability"]
    assert_close(found, probability, 1e-9 * probability)
    assert found["std_error"] <= precision * probability
    assert_close(job["result"]["conditional_mean"], mean, 1e-9 * abs(mean))


def form(linear, threshold, quadratic=0):
    fields = {"linear": linear, "quadratic": quadratic, "threshold": threshold}
    return {"type": "quadratic_form"} | fields


def ruin(reserve, premium_rate, **fields):
    rates = {"reserve": reserve, "premium_rate": premium_rate, "claim_rate": 1}
    return {"type": "ruin", "claim": CLAIM} | rates | fields


@pytest.mark.parametrize("linear", [[1], [-0.6, 0.8]])
@pytest.mark.parametrize("score", [-1, 3, 25, 37])
def test_a_normal_tail(score, linear):
    chance = stats.norm.sf(score)
    job = run(form(linear, score), paths=2**17)
    assert_event(job, chance, stats.norm.pdf(score) / chance, precision=0.01)


@pytest.mark.parametrize(
    "techniques",
    ["none", ["sobol"], ["stratified"], ["antithetic"], ["importance", "stratified"]],
    ids=label,
)
def test_each_technique(techniques):
    chance = stats.chi2.sf(8, 3)
    assert_event(run(form([0] * 3, 8, 1), techniques), chance, 3 * stats.chi2.sf(8, 5) / chance)


@pytest.mark.parametrize("threshold", [30, 1300])
def test_a_matrix_that_is_a_projection_gives_a_chi_square(threshold):
    chance, matrix = stats.chi2.sf(threshold, 2), (np.eye(3) - 1 / 3).tolist()
    assert_event(run(form([0] * 3, threshold, matrix), paths=2**17), chance, threshold + 2)


def test_a_form_that_is_bounded_above():
    """2Z − Z² = 1 − (Z − 1)²."""
    chance = stats.norm.cdf(1.01) - stats.norm.cdf(0.99)
    mean = integrate.quad(lambda z: (2 * z - z * z) * stats.norm.pdf(z), 0.99, 1.01)[0] / chance
    assert_event(run(form([2], 0.9999, -1)), chance, mean)
    beyond = run(form([2], 1.1, -1))
    assert beyond["result"]["probability"] == {"value": 0, "std_error": 0, "ci": [0, 0]}
    assert codes(beyond) == ["impossible_event"]


@pytest.mark.parametrize(
    ("term", "distribution", "thresholds"),
    [
        ({"type": "normal", "mean": -1, "std": 2}, stats.norm(-100, 20), [-120, 0, 640]),
        ({"type": "exponential", "rate": 2}, stats.gamma(100, scale=0.5), [40, 80, 500]),
        ({"type": "gamma", "shape": 0.3, "rate": 3}, stats.gamma(30, scale=1 / 3), [25, 260]),
        ({"type": "poisson", "mean": 0.5}, stats.poisson(50), [45, 90.5, 490]),
        ({"type": "bernoulli", "probability": 0.001}, stats.binom(100, 0.001), [1, 20, 100]),
    ],
    ids=lambda value: value["type"] if isinstance(value, dict) else "",
)
def test_a_sum(term, distribution, thresholds):
    for threshold in thresholds:
        if hasattr(distribution.dist, "pmf"):
            values = np.arange(np.ceil(threshold), threshold + 200)
            chance, mean = (
                distribution.pmf(values).sum(),
                np.average(values, weights=distribution.pmf(values)),
            )
        else:
            chance, values = distribution.sf(threshold), threshold + np.linspace(0, 300, 30_001)
            mean = threshold + integrate.simpson(distribution.sf(values) / chance, x=values)
        event = {"type": "sum", "count": 100, "term": term, "threshold": threshold}
        assert_event(run(event), chance, mean)


@pytest.mark.parametrize(("reserve", "premium"), [(0, 1.25), (50, 1.25), (900, 4)])
def test_ruin_with_exponential_claims(reserve, premium):
    chance = np.exp(-(1 - 1 / premium) * reserve) / premium
    assert_event(run(ruin(reserve, premium), paths=2**12), chance, 1)


@pytest.mark.parametrize(
    ("claim", "mean", "square"),
    [
        ({"type": "gamma", "shape": 2, "rate": 4}, 0.5, 0.375),
        ({"type": "poisson", "mean": 0.5}, 0.5, 0.75),
        ({"type": "bernoulli", "probability": 0.5}, 0.5, 0.5),
    ],
)
def test_ruin_with_no_reserve_depends_on_two_moments(claim, mean, square):
    assert_event(run(ruin(0, 0.8, claim=claim)), mean / 0.8, square / (2 * mean))


def seal(reserve, premium, horizon):
    """The chance of ruin by the horizon, from Seal's formulas, for unit exponential claims."""
    counts = np.arange(1, 120)

    def mixed(time, function, *arguments):
        return stats.poisson.pmf(counts, time) @ function(*arguments)

    def survival(time):
        income = premium * time
        shortfall = stats.gamma.cdf(income, counts) - counts / income * stats.gamma.cdf(
            income, counts + 1
        )
        return np.exp(-time) + stats.poisson.pmf(counts, time) @ shortfall

    def returning(time):
        density = mixed(time, stats.gamma.pdf, reserve + premium * time, counts)
        return premium * density * survival(horizon - time)

    ending = mixed(horizon, stats.gamma.sf, reserve + premium * horizon, counts)
    return ending + integrate.fixed_quad(np.vectorize(returning), 0, horizon, n=60)[0]


@pytest.mark.parametrize(
    ("reserve", "premium", "horizon", "techniques"),
    [(3, 1.25, 10, "none"), (3, 1.25, 20, "auto"), (40, 1.25, 5, "auto"), (5, 0.8, 10, "auto")],
)
def test_ruin_by_a_horizon(reserve, premium, horizon, techniques):
    job = run(ruin(reserve, premium, horizon=horizon), techniques)
    assert_event(job, seal(reserve, premium, horizon), 1)


@pytest.mark.parametrize("premium", [0, 0.8, 1])
def test_certain_ruin_is_one(premium):
    assert_event(run(ruin(3, premium), paths=2**10), 1, 1, precision=0)


def test_an_event_that_no_path_reaches_is_bounded():
    job = run(form([1], 6), "none")
    assert job["result"]["probability"]["ci"][1] > stats.norm.sf(6)
    assert job["result"]["probability"]["ci"][1] == pytest.approx(-np.log(0.05) / 2**14)
    assert codes(job) == ["few_paths"]


def test_a_probability_beyond_double_precision_is_warned_of():
    job = run(form([1], 38.5))
    assert codes(job) == ["underflow"]
    assert f"1e{stats.norm.logsf(38.5) / np.log(10):.0f}" in job["diagnostics"]["warnings"][0]


def test_ruin_by_a_very_short_horizon_is_not_ruled_out():
    """With time for one claim at the most, it must exceed the reserve."""
    job = run(ruin(1, 1.25, horizon=1e-6))
    assert_event(job, 1e-6 * np.exp(-1), 1)
