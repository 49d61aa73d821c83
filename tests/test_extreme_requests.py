"""Sound requests of every kind, with a few of their numbers pushed to an extreme.

Each must be refused with a field, give a finite result, or fail as beyond double precision.
That last excuse holds only for a request with a number that could overflow.
`MCRISK_TEST_EXAMPLES` sets how many are tried for each kind.
"""

import copy
import os
import signal
from contextlib import contextmanager
from functools import reduce
from operator import getitem
from typing import get_args

import pytest
from hypothesis import HealthCheck, Phase, assume, given, seed, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter

import mcrisk
from mcrisk.analyses.greeks.methods import Greek, Method
from mcrisk.kinds import KINDS
from mcrisk.marketdata.histories.history import ReadingOptions
from mcrisk.marketdata.histories.reader import read_history
from mcrisk.models import AnyModel
from validation import matrix
from validation.catalogue import FILES, MODELS
from validation.rows import rows

EXAMPLES = int(os.environ.get("MCRISK_TEST_EXAMPLES", 8))
SIZES = [1e-300, 1e-100, 1e-9, 1e-3, 1 - 1e-12, 1, 5, 200, 1e9, 1e100, 1e300]
EXTREMES = [0, *SIZES, *(-size for size in SIZES)]
AFFORDABLE_SECONDS = 0.05  # by the cost model: a large job is slow by right
HANG_SECONDS = 120  # of processor time
EXERCISE_METHODS = [
    {"method": "tsitsiklis_van_roy", "regression_paths": 256},
    {"method": "random_tree", "branches": 2},
    {"method": "stochastic_mesh", "mesh_size": 16},
    {"upper_bound": "additive_dual", "outer_paths": 32, "inner_paths": 2},
    {"upper_bound": "multiplicative_dual", "outer_paths": 32, "inner_paths": 2},
]
MODEL_READER = TypeAdapter(AnyModel)
ROWS = list(rows())
HISTORIES = {name: read_history(text, ReadingOptions()) for name, text in FILES.items()}


def places(tree, place=()):
    """Of every number."""
    if isinstance(tree, dict | list):
        for key, branch in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from places(branch, (*place, key))
    elif type(tree) in (int, float):
        yield place


def changed(body, place, value):
    body = copy.deepcopy(body)
    reduce(getitem, place[:-1], body)[place[-1]] = value
    return body


def is_valid(kind, body):
    """Field by field. What is refused only together is left for the run to find."""
    try:
        KINDS[kind].request_type.model_validate(body)
    except ValueError:
        return False
    return True


@st.composite
def requests(draw, kind):
    """With whether it may overflow."""
    sound = [row.request for row in ROWS if row.kind == kind and row.is_matched]
    body = dict(draw(st.sampled_from(sound)))
    simulation = body.pop("simulation", None)
    chance, may_overflow = draw(st.randoms(use_true_random=True)), False
    for place in chance.choices(list(places(body)), k=chance.randint(1, 3)):
        for value in chance.sample(EXTREMES, len(EXTREMES)):
            if is_valid(kind, candidate := changed(body, place, value)):
                body = candidate
                may_overflow |= value != 0 and not 1e-9 <= abs(value) <= 1
                break
    if simulation is None:
        return body, may_overflow
    return with_options(kind, body | {"simulation": simulation}, chance), may_overflow


def with_options(kind, body, chance):
    """Each option is left alone more often than not, or most requests would be refused."""
    request_type = KINDS[kind].request_type
    options = {
        ("simulation", "paths"): [2, 33],
        ("simulation", "variance_reduction"): ["none", *([t] for t in matrix.TECHNIQUES[1:])],
    }
    if "model" in body:
        model = MODEL_READER.validate_python(MODELS[body["model"]["type"]])
        options["simulation", "scheme"] = [scheme.name for scheme in model.schemes]
        options["simulation", "estimate_bias"] = [True]
    if "sensitivities" in request_type.model_fields:
        options["sensitivities",] = [True]
    if "greeks" in body:
        options["greeks",] = [[greek] for greek in get_args(Greek)]
        options["method",] = get_args(Method)
    if "early_exercise" in body and kind == "price":
        options["early_exercise",] = EXERCISE_METHODS
    body = changed(body, ["simulation"], body["simulation"] | {"seed": 1, "paths": 512})
    for place, values in options.items():
        if chance.random() < 0.4:
            body = changed(body, place, chance.choice(values))
    return body


@contextmanager
def no_hang():
    def stop(*_):
        pytest.fail("the request hangs")

    previous = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, HANG_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def outcome(kind, body, may_overflow):
    with no_hang():
        try:
            parsed = KINDS[kind].request_type.parse(body, lambda _, name: HISTORIES.get(name))
            if parsed.cost().seconds > AFFORDABLE_SECONDS:
                return "large"
            job = mcrisk.run(kind, body, histories=FILES, workers=1)
        except mcrisk.RequestError as refusal:
            assert all(error.field != "body" and error.message for error in refusal.errors)
            assert may_overflow or "overflow" not in str(refusal)
            return "refused"
    if job["status"] == "failed":
        assert may_overflow, job["error"]
    else:
        matrix.require_sound(job)
    return job["status"]


@pytest.mark.parametrize(
    ("row", "field", "value"),
    [
        ("price cir cap", "model.kappa", 1e300),
        ("greeks merton_jump rainbow", "model.volatility", 1e300),
        ("var option_book", "levels.0", 1e-300),
        ("credit-loss gaussian", "levels.0", 1e-300),
    ],
)
def test_a_number_beyond_double_precision_is_named(row, field, value):
    (found,) = (candidate for candidate in ROWS if candidate.name == row)
    place = [int(key) if key.isdigit() else key for key in field.split(".")]
    with pytest.raises(mcrisk.RequestError) as refusal:
        mcrisk.run(found.kind, changed(found.request, place, value))
    assert refusal.value.errors[0].field == field


@pytest.mark.parametrize("kind", KINDS)
def test_an_extreme_request_is_refused_or_finite(kind):
    outcomes = set()

    @seed(1)
    @settings(
        max_examples=EXAMPLES,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(requests(kind))
    def check(case):
        outcomes.add(found := outcome(kind, *case))
        assume(found != "large")

    check()
    assert "succeeded" in outcomes
