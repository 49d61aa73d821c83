"""Tranches and baskets given the common factors, against quadrature and against drawn defaults."""

import math

import numpy as np
import pytest

import mcrisk
from tests.support.pricing import assert_close, codes
from validation import references

CONDITIONED = ["conditional", "sobol", "importance"]
LAYERS = [(0.0, 0.03), (0.03, 0.07), (0.15, 1.0)]
INDEX = [{"count": 125, "hazard": 0.01}]
GAUSSIAN = {"type": "gaussian", "correlation": 0.3}
FIRM = {"asset_value": 100, "asset_volatility": 0.2, "drift": 0.03, "debt": 55}
_random = np.random.default_rng(0)
UNEVEN = [
    {"hazard": h, "recovery": r, "notional": n, "loadings": [a]}
    for h, r, n, a in _random.uniform([0.005, 0.2, 1, 0.2], [0.04, 0.6, 2, 0.7], (30, 4)).tolist()
]


def run(kind, fields, techniques="auto", **simulation):
    size = {} if "target" in simulation else {"paths": 4096}
    simulation = {"seed": 1, "variance_reduction": techniques} | size | simulation
    return mcrisk.run(kind, {"rate": 0.03, "maturity": 5, "simulation": simulation} | fields)


def cdo(names=INDEX, dependence=GAUSSIAN, layers=LAYERS):
    tranches = [{"attachment": a, "detachment": b, "running_spread": 0.01} for a, b in layers]
    return {"names": names, "dependence": dependence, "tranches": tranches}


def is_conditioned(job):
    return "conditional" in job["diagnostics"]["techniques"]


def assert_agree(conditioned, drawn):
    for name, estimate in conditioned.items():
        if estimate is not None:
            error = math.hypot(estimate["std_error"], drawn[name]["std_error"])
            assert abs(estimate["value"] - drawn[name]["value"]) <= 4 * error + 1e-12, name


def test_auto_meets_a_tight_target_on_few_paths():
    job = run("cdo", cdo(), target={"relative_error": 2e-4})
    assert is_conditioned(job)
    assert job["diagnostics"]["paths"] < 50_000
    assert job["diagnostics"]["variance_reduction_factor"] > 500
    for tranche, layer in zip(job["result"]["tranches"], LAYERS, strict=True):
        truth = references.tranche_spread(125, 0.01, 0.3, 0.03, 5, *layer)
        assert_close(tranche["par_spread"], truth, 1e-5 * truth)


@pytest.mark.parametrize("correlation", [0.0, 0.1])
def test_a_remote_tranche_keeps_its_digits(correlation):
    job = run("cdo", cdo(INDEX, GAUSSIAN | {"correlation": correlation}, [(0.35, 1.0)]))
    shares = (0.6 * np.arange(126) / 125 - 0.35).clip(0) / 0.65
    truth = references.default_counts(125, -math.expm1(-0.05), correlation) @ shares
    loss = job["result"]["tranches"][0]["expected_loss"]
    assert_close(loss, truth, 1e-9 * truth)
    assert truth < 1e-6 and loss["std_error"] < 0.04 * truth
    assert codes(job) == []


@pytest.mark.parametrize(
    ("names", "dependence"),
    [
        (INDEX, {"type": "student_t", "correlation": 0.2, "degrees_of_freedom": 3}),
        (INDEX, GAUSSIAN | {"correlation": 1}),
        ([{"count": 40} | FIRM], {"type": "merton", "correlation": 0.3}),
        (UNEVEN, {"type": "gaussian"}),
        (
            [
                {"count": 20, "hazard": {"times": [1, 3, 5], "hazards": [0.05, 0.0, 0.02]}},
                {"count": 12, "hazard": 0.02, "recovery": 0.1},
                {"hazard": 0.0, "notional": 1.234},
                {"hazard": 0.1, "recovery": 1.0 - 1e-9},
                {"hazard": 9.0, "recovery": 0.7},
            ],
            GAUSSIAN,
        ),
        ([{"count": 6, "hazard": 0.03}], GAUSSIAN | {"correlation": -0.1}),
    ],
    ids=["student", "one latent variable", "merton", "no common unit", "curves", "matrix"],
)
def test_every_figure_agrees_with_drawn_defaults(names, dependence):
    fields = cdo(names, dependence, [*LAYERS, (0.0, 1.0), (0.95, 1.0)])
    conditioned = run("cdo", fields, CONDITIONED, paths=2**13)
    drawn = run("cdo", fields, ["sobol"], paths=2**17)
    for pair in zip(conditioned["result"]["tranches"], drawn["result"]["tranches"], strict=True):
        assert_agree(*pair)


@pytest.mark.parametrize("rank", [1, 4])
def test_a_basket(rank):
    fields = {"names": [{"count": 10, "hazard": 0.01}], "dependence": GAUSSIAN, "spread": 0.01}
    job = run("basket-default", fields | {"rank": rank})
    assert is_conditioned(job)
    truth = references.basket_spread(10, 0.01, 0.3, 0.03, 5, rank)
    assert_close(job["result"]["par_spread"], truth, 1e-5 * truth)


def test_a_basket_whose_recoveries_differ():
    names = [{"count": 4, "hazard": 0.1, "recovery": 0.1}, {"hazard": 0.6, "recovery": 0.8}]
    fields = {"names": names, "dependence": GAUSSIAN, "spread": 0.01, "rank": 1}
    conditioned = run("basket-default", fields, CONDITIONED, paths=2**15)
    assert_agree(
        conditioned["result"], run("basket-default", fields, "none", paths=2**16)["result"]
    )


def test_sensitivities_keep_their_drawn_defaults():
    fields = cdo([{"count": 20, "hazard": 0.02}]) | {"sensitivities": True}
    drawn, named = (run("cdo", fields, t, paths=2**15) for t in ("auto", CONDITIONED))
    assert not is_conditioned(drawn)
    slopes = (job["result"]["tranches"][1]["sensitivities"]["upfront"] for job in (named, drawn))
    assert_agree(*({"h": s["hazards"][0], "c": s["correlation"]} for s in slopes))


def test_auto_keeps_a_run_of_fixed_size_cheap():
    fields = cdo([{"hazard": 0.01 + 1e-4 * i} for i in range(60)])
    assert not is_conditioned(run("cdo", fields))
    assert is_conditioned(run("cdo", fields, target={"relative_error": 5e-3}))


def test_a_model_with_time_steps_is_refused():
    fields = cdo([{"count": 5} | FIRM], {"type": "black_cox", "correlation": 0.3})
    with pytest.raises(mcrisk.RequestError, match="conditional is not supported for a black_cox"):
        run("cdo", fields, ["conditional"])
