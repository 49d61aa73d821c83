import math

import pytest
from scipy import stats

import mcrisk
from tests.support.pricing import assert_close, codes, label

NORMAL, UNIFORM = {"type": "normal", "mean": 0, "std": 1}, {"type": "uniform"}


def run(expression, techniques="auto", simulation=None, **variables):
    simulation = {"paths": 2**15, "seed": 1, "variance_reduction": techniques} | (simulation or {})
    request = {"variables": variables, "expression": expression, "simulation": simulation}
    return mcrisk.run("expectation", request)


def assert_mean(job, truth, precision=0.02):
    assert_close(job["result"]["mean"], truth)
    assert job["result"]["mean"]["std_error"] <= precision * abs(truth)


@pytest.mark.parametrize(
    ("variable", "distribution"),
    [
        ({"type": "normal", "mean": 1, "std": 2}, stats.norm(1, 2)),
        ({"type": "uniform", "low": -1, "high": 3}, stats.uniform(-1, 4)),
        ({"type": "exponential", "rate": 2}, stats.expon(scale=0.5)),
        ({"type": "gamma", "shape": 0.7, "rate": 2}, stats.gamma(0.7, scale=0.5)),
        ({"type": "poisson", "mean": 3}, stats.poisson(3)),
        ({"type": "bernoulli", "probability": 0.3}, stats.bernoulli(0.3)),
    ],
    ids=lambda value: value["type"] if isinstance(value, dict) else "",
)
@pytest.mark.parametrize("techniques", ["auto", ["control_variates"]], ids=label)
def test_each_distribution(variable, distribution, techniques):
    job = run("x ** 2 * u + (x > 0.5)", techniques, x=variable, u=UNIFORM)
    assert_mean(job, distribution.moment(2) / 2 + distribution.sf(0.5))


@pytest.mark.parametrize(
    "technique",
    [
        "antithetic",
        "control_variates",
        "moment_matching",
        "weighted",
        "stratified",
        "sobol",
        "importance",
    ],
)
def test_each_technique_is_used_and_lowers_the_variance(technique):
    job = run("exp(u + 0.3 * z)", [technique], u=UNIFORM, z=NORMAL)
    assert_mean(job, (math.e - 1) * math.exp(0.045), 0.002)
    assert job["diagnostics"]["techniques"] == [technique]
    assert job["diagnostics"]["variance_reduction_factor"] > 2


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        ("a + b > 9", stats.norm.sf(9 / 2**0.5)),
        ("abs(a) > 6", 2 * stats.norm.sf(6)),
        ("e > 60", math.exp(-60)),
        ("-log(1 - u) * (u > 1 - 1e-6)", 1e-6 * (1 - math.log(1e-6))),
    ],
)
def test_auto_reaches_a_far_tail(expression, truth):
    job = run(expression, a=NORMAL, b=NORMAL, u=UNIFORM, e={"type": "exponential", "rate": 1})
    assert_mean(job, truth)


def test_a_target_stops_the_run():
    goal = {"paths": None, "target": {"std_error": 1e-4}}
    job = run("4 * (x ** 2 + y ** 2 < 1)", simulation=goal, x=UNIFORM, y=UNIFORM)
    assert_mean(job, math.pi, 1e-4 / math.pi)


def test_a_constant_is_exact():
    job = run("2 ** 0.5", x=NORMAL)
    assert job["result"]["mean"]["value"] == pytest.approx(2**0.5)
    assert codes(job) == ["reported_as_exact"]


def test_a_log_fails_only_on_a_branch_that_is_taken():
    assert_mean(run("log(z) if z > 0 else 0", z=NORMAL), -(0.5772156649 + math.log(2)) / 4)
    message = run("1 + log(z + 2)", z=NORMAL)["error"]["message"]
    assert message.startswith("expression: line 1, column 5: 'log(z + 2)' is the log of a number")


@pytest.mark.parametrize(
    ("expression", "options", "error"),
    [
        ("shok * 2", {}, "expression: line 1, column 1: unknown name 'shok'; did you mean 'shock'"),
        ("y = shock", {}, "must be one expression"),
        ("spot()", {}, "unknown function 'spot'"),
        ("shock", {"exp": NORMAL}, "variables.exp: is a word of the language"),
        ("shock", {"u": UNIFORM | {"high": 0}}, "variables.u.high: must exceed low"),
        ("n", {"n": {"type": "poisson", "mean": 1e12}}, "variables.n: .* different values"),
        ("shock", {"techniques": ["conditional"]}, "variance_reduction.0: conditional needs"),
        ("shock", {"simulation": {"steps_per_year": 4}}, "steps_per_year: does not apply"),
    ],
)
def test_refusals(expression, options, error):
    with pytest.raises(mcrisk.RequestError, match=error):
        run(expression, shock=NORMAL, **options)
