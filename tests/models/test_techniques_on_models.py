"""Every technique on every model agrees with plain sampling on the same grid, or says why not."""

from functools import cache

import numpy as np
import pytest

import mcrisk
from tests.models.catalogue import CURVE_MODELS, EQUITY_MODELS, bond, model
from tests.support.pricing import option, price

TECHNIQUES = [
    "antithetic",
    "control_variates",
    "moment_matching",
    "weighted",
    "conditional",
    "stratified",
    "sobol",
    "importance",
]
PRODUCTS = {
    "asian": option("asian", fixings=4),
    "barrier": option("barrier", barrier=85, direction="down", knock="out"),
    "lookback": option("lookback", strike=None),
    "cap": {
        "type": "cap",
        "option": "call",
        "strike": 0.04,
        "start": 0.5,
        "end": 3,
        "payments_per_year": 2,
    },
    "swaption": {
        "type": "swaption",
        "side": "payer",
        "fixed_rate": 0.04,
        "start": 2,
        "maturity": 5,
    },
    "bond": bond(2),
}
CASES = [
    *((kind, name) for kind in EQUITY_MODELS for name in ("asian", "barrier", "lookback")),
    *((kind, name) for kind in CURVE_MODELS for name in ("cap", "swaption")),
    ("hyperbolic", "bond"),
]


def estimate(kind, name, techniques, **simulation):
    job = price(model(kind), PRODUCTS[name], techniques, steps_per_year=12, **simulation)
    return job["result"]["price"]


@cache
def plain(kind, name):
    return estimate(kind, name, "none", paths=2**17, seed=2)


# A third of the techniques for each case, in rotation. `make calibrate` has the whole table.
SLICE = [
    (kind, name, technique)
    for row, (kind, name) in enumerate(CASES)
    for technique in ["auto", *TECHNIQUES][row % 3 :: 3]
]


@pytest.mark.parametrize(("kind", "name", "technique"), SLICE)
def test_a_technique_keeps_the_mean(kind, name, technique):
    try:
        found = estimate(kind, name, "auto" if technique == "auto" else [technique], paths=2**14)
    except mcrisk.RequestError as refusal:
        (error,) = refusal.errors
        assert error.field.startswith("simulation.variance_reduction")
        assert technique in ("moment_matching", "weighted", "conditional")
        assert technique in error.message
        return
    reference = plain(kind, name)
    allowed = 4.5 * np.hypot(found["std_error"], reference["std_error"])
    assert abs(found["value"] - reference["value"]) <= allowed
    assert found["std_error"] < 0.03 * reference["value"]
