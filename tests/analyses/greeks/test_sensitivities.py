"""The adjoint against differences of a model's own fields, and against tangent recursions."""

import copy
import math
from typing import get_args

import numpy as np
import pytest

import mcrisk
from mcrisk.analyses.greeks.request import GreeksRequest
from mcrisk.models import AnyModel
from mcrisk.products import SingleProduct
from tests.support.catalogue import greeks
from tests.support.pricing import RATE, SPOT, VOLATILITY, black_scholes, option, request
from validation.catalogue import MODELS, PRODUCTS

LABELS = {"type", "time", "times", "levels", "accrual", "factors"}
BY_LIKELIHOOD_RATIO = {("jump_intensity",)}  # right on average only; Merton's series checks it
SMALL = {"paths": 256, "steps_per_year": 8}


def type_names(union):
    return {get_args(member.model_fields["type"].annotation)[0] for member in get_args(union)}


def is_served(model, product):
    try:
        GreeksRequest.parse(request(model, product))
    except mcrisk.RequestError:
        return False
    return True


def places(value, place=()):
    """Where the numbers are. A correlation matrix has one for each pair."""
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if key not in LABELS and not isinstance(item, str):
                yield from places(item, (*place, key))
    elif not (place[0] == "correlation" and len(place) == 3 and place[1] >= place[2]):
        yield place


def at(tree, place):
    for key in place:
        tree = tree[key]
    return tree


def moved(model, shifts):
    model = copy.deepcopy(model)
    for place, shift in shifts.items():
        mirror = (place[0], *place[:0:-1]) if place[0] == "correlation" else place
        for target in {place, mirror}:
            at(model, target[:-1])[target[-1]] += shift
    return model


def test_the_catalogue_has_every_model_and_product():
    assert set(MODELS) == type_names(get_args(AnyModel)[0])
    assert set(PRODUCTS) == type_names(SingleProduct)


PAIRS = [(m, p) for m in MODELS for p in PRODUCTS if is_served(MODELS[m], PRODUCTS[p])]


def test_every_sample_is_served():
    assert {model for model, _ in PAIRS} == set(MODELS)
    assert {product for _, product in PAIRS} == set(PRODUCTS)


@pytest.mark.parametrize(("model_type", "product_type"), PAIRS)
def test_adjoint_equals_differences_on_the_same_paths(model_type, product_type):
    """Every number moves at once, each by its own amount, so one wrong entry shows in the sum.

    The width is so small that no path is inside it: this checks all but a smoothed jump's own
    term, which the closed forms check.
    """
    model, product = MODELS[model_type], PRODUCTS[product_type]
    fields = {"method": "adjoint"}
    job = greeks(model, product, ["delta"], "none", SMALL, **fields)
    if "jumps" in job["diagnostics"]["methods"]:
        fields["smoothing"] = 1e-12
        job = greeks(model, product, ["delta"], "none", SMALL, **fields)
    generator = np.random.default_rng(0)
    pathwise = [place for place in places(model) if place not in BY_LIKELIHOOD_RATIO]
    shifts = {p: 1e-7 * at(model, p) * generator.uniform(0.5, 1.5) for p in pathwise}
    up, down = (
        greeks(
            moved(model, {place: sign * shift for place, shift in shifts.items()}),
            product,
            ["delta"],
            "none",
            SMALL,
            sensitivities=False,
            **fields,
        )["result"]["price"]["value"]
        for sign in (1, -1)
    )
    terms = [at(job["result"]["sensitivities"], p)["value"] * s for p, s in shifts.items()]
    assert sum(terms) == pytest.approx((up - down) / 2, abs=1e-5 * np.abs(terms).sum())


def test_black_scholes_adjoint_agrees_with_a_tangent_recursion():
    steps, paths = 4, 2**18
    length = 1 / steps
    prices, tangents = np.full(paths, SPOT), np.zeros((3, paths))
    tangents[0] = 1.0
    average, average_tangents = 0.0, 0.0
    for normal in np.random.default_rng(0).standard_normal((steps, paths)):
        move = math.sqrt(length) * normal
        growth = np.exp((RATE - VOLATILITY**2 / 2) * length + VOLATILITY * move)
        prices, tangents = prices * growth, tangents * growth
        tangents[1] += prices * (move - VOLATILITY * length)
        tangents[2] += prices * length
        average, average_tangents = average + prices / steps, average_tangents + tangents / steps
    samples = (average > 105) * average_tangents
    samples[2] -= np.maximum(average - 105, 0)
    samples *= math.exp(-RATE)
    job = greeks(black_scholes(), option("asian", fixings=steps), ["delta"], method="adjoint")
    found = job["result"]["sensitivities"]
    assert_same_means([found[name] for name in ("spot", "volatility", "rate")], samples)


def test_lmm_adjoint_agrees_with_a_tangent_recursion():
    """Log-Euler steps of one factor, for a payer swaption on the last two forwards."""
    forwards, volatilities = [0.05, 0.06, 0.07, 0.08], [0.3, 0.4, 0.35, 0.3]
    count, paths, strike = 4, 2**17, 0.075
    sigma, identity = np.array(volatilities)[:, None], np.eye(count)[:, :, None]
    rates = np.repeat(np.array(forwards)[:, None], paths, axis=1)
    tangents = np.zeros((2 * count, count, paths))
    tangents[:count] = identity
    sigma_tangents = np.concatenate([0 * identity, identity])
    for step, normal in enumerate(np.random.default_rng(0).standard_normal((2, paths))):
        live = (np.arange(count) > step)[:, None]
        sums = np.cumsum(live * sigma * rates / (1 + rates), axis=0)
        terms = sigma_tangents * rates / (1 + rates) + sigma * tangents / (1 + rates) ** 2
        exponent_tangents = sigma_tangents * (sums - sigma + normal)
        exponent_tangents += sigma * np.cumsum(live * terms, axis=1)
        growth = np.exp(live * sigma * (sums - sigma / 2 + normal))
        rates = rates * growth
        tangents = tangents * growth + live * rates * exponent_tangents
    bonds = 1 / np.cumprod(1 + rates, axis=0)
    bond_tangents = -bonds * np.cumsum(tangents / (1 + rates), axis=1)
    amounts = np.array([0, 1, -strike, -1 - strike])
    samples = (amounts @ bonds > 0) * (amounts @ bond_tangents)

    model = {"type": "lmm", "accrual": 1, "forwards": forwards, "volatilities": volatilities}
    terms = {"fixed_rate": strike, "start": 2, "maturity": 4, "floating_per_year": 1}
    simulation = {"scheme": "euler", "steps_per_year": 1, "paths": paths}
    job = greeks(
        model, PRODUCTS["swaption"] | terms, ["delta"], "none", simulation, method="adjoint"
    )
    found = job["result"]["sensitivities"]
    assert_same_means(found["forwards"] + found["volatilities"], samples)


def assert_same_means(estimates, samples):
    for estimate, sample in zip(estimates, samples, strict=True):
        error = math.hypot(estimate["std_error"], sample.std() / math.sqrt(len(sample)))
        assert estimate["value"] == pytest.approx(sample.mean(), abs=4 * error + 1e-12)
