"""The autocallable against closed forms, and against a path-by-path reading of its terms."""

import math
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from scipy import stats

import mcrisk
from tests.support.catalogue import assert_greeks, differences, greeks
from tests.support.pricing import (
    RATE,
    assert_close,
    assert_price,
    black_scholes,
    label,
    multi_black_scholes,
    price,
    request,
)
from validation import common_factor_cells as quadrature
from validation.cell import cells_of

NOTE = {
    "type": "autocallable",
    "maturity": 2,
    "observations": 4,
    "initial_levels": [104, 95],
    "autocall_barrier": 1.02,
    "coupon_barrier": 0.85,
    "coupon": 0.04,
    "knock_in_barrier": 0.7,
    "strike": 0.9,
    "notional": 100,
}


def discounted_flows(note, paths=200_000):
    """`[observation, path]` under `multi_black_scholes()`."""
    generator, sigmas = np.random.default_rng(2), np.array([0.3, 0.2])
    levels = np.tile(np.array([100, 96]) / note["initial_levels"], (paths, 1))
    alive, owed, flows = np.ones(paths, bool), np.full(paths, note.get("missed_coupons", 0)), []
    for time in (0.5, 1.0, 1.5, 2.0):
        normals = generator.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], paths)
        levels *= np.exp((RATE - sigmas**2 / 2) * 0.5 + sigmas * 0.5**0.5 * normals)
        worst = levels.min(axis=1)
        earns, called = worst >= note["coupon_barrier"], worst >= note["autocall_barrier"]
        knocked_in = np.minimum(worst / note["strike"], 1.0)
        repaid = called if time < 2 else np.where(worst < note["knock_in_barrier"], knocked_in, 1.0)
        coupons = 0.04 * earns * (1 + owed * note.get("memory", False))
        flows.append(100 * math.exp(-RATE * time) * alive * (coupons + repaid))
        alive, owed = alive & ~called, np.where(earns, 0, owed + 1)
    return np.array(flows)


def noise(samples):
    return 4 * samples.std() / len(samples) ** 0.5


@pytest.mark.parametrize(
    ("terms", "techniques"),
    [
        ({}, "auto"),
        ({"memory": True}, "none"),
        ({"memory": True, "missed_coupons": 2}, ["control_variates"]),
    ],
    ids=label,
)
def test_the_price_is_that_of_its_terms(terms, techniques):
    values = discounted_flows(NOTE | terms).sum(axis=0)
    job = price(multi_black_scholes(), NOTE | terms, techniques)
    assert_price(job, values.mean(), bias=noise(values))


def one_observation(spot=0.0, volatility=0.0, rate=0.0, elapsed=0.0):
    """A digital coupon, and the asset in the place of the notional below the knock-in."""
    level, time, rate = (100 + spot) / 104, 2 - elapsed, RATE + rate
    deviation = (0.25 + volatility) * time**0.5

    def above(barrier, lift=0.0):
        return stats.norm.cdf(
            (math.log(level / barrier) + rate * time) / deviation + (lift - 0.5) * deviation
        )

    cash = math.exp(-rate * time) * (0.04 * above(0.85) + above(0.7))
    return 100 * (cash + level / 0.9 * (1 - above(0.7, 1.0)))


@pytest.mark.parametrize(("method", "bias"), [("auto", 1e-3), ("adjoint", 3e-3)])
def test_greeks_with_one_observation_are_in_closed_form(method, bias):
    note, names = NOTE | {"observations": 1, "initial_levels": [104]}, ["delta", "vega", "rho"]
    job = greeks(black_scholes(), note, names, method=method)
    assert_price(job, one_observation())
    assert_greeks(job, differences(one_observation, names, 0.01), bias=bias)


def test_exposure_ends_with_an_autocall():
    note = NOTE | {"memory": True}
    body = {
        "model": multi_black_scholes(),
        "trades": [{"product": note}],
        "grid": [0.25, 1.0, 1.75],
    }
    body |= {"counterparty": {"hazard": 0.02}, "simulation": {"paths": 2**15, "seed": 1}}
    found, flows = mcrisk.run("cva", body)["result"]["profile"], discounted_flows(note)
    for exposure, paid in zip(found["discounted_ee"], (0, 2, 3), strict=True):
        left = flows[paid:].sum(axis=0)
        assert_close(exposure, left.mean(), bias=noise(left))


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"initial_levels": [100]}, "initial_levels"),
        ({"observations": [0, 1]}, "observations"),
        ({"observations": [3]}, "observations"),
        ({"missed_coupons": 1}, "missed_coupons"),
    ],
)
def test_a_refusal_names_its_field(change, field):
    with pytest.raises(mcrisk.RequestError) as refusal:
        mcrisk.run("price", request(multi_black_scholes(), NOTE | change))
    assert refusal.value.errors[0].field == f"product.{field}"


@pytest.mark.parametrize(
    "terms",
    [
        {"memory": True, "missed_coupons": 3},
        {"memory": True, "missed_coupons": 1, "coupon_barrier": 1.1},
        {"memory": True, "coupon_barrier": 1.02, "knock_in_barrier": 1.2},
        {"coupon_barrier": 0, "knock_in_barrier": 0, "autocall_barrier": 50},
        {"autocall_barrier": 0.6, "strike": 1.3, "knock_in_barrier": 1.1},
    ],
    ids=label,
)
def test_integrating_the_common_factor_out_keeps_the_price_for_barriers_in_any_order(terms):
    values = discounted_flows(NOTE | terms).sum(axis=0)
    job = price(multi_black_scholes(), NOTE | terms, ["sobol", "conditional"])
    assert job["result"]["price"]["value"] == pytest.approx(values.mean(), abs=noise(values) + 1e-9)


@pytest.mark.parametrize("techniques", ["auto", ["control_variates", "importance"]], ids=label)
def test_a_worst_of_note_has_the_greeks_of_a_quadrature(techniques):
    simulation = {"paths": 2**16, "seed": 1, "variance_reduction": techniques}
    body = {"model": quadrature.MODEL, "product": quadrature.NOTE, "simulation": simulation}
    job = mcrisk.run("greeks", body | {"greeks": ["delta", "gamma", "vega"]})
    assert job["diagnostics"]["methods"]["gamma"] == "likelihood_ratio of adjoint"
    for cell in cells_of("", "greeks", body, quadrature.truths_of(quadrature.note_value)):
        found = reduce(getitem, cell.figure, job["result"])
        assert_close(found, cell.truth)
        assert found["std_error"] < 0.03 * abs(cell.truth)


def test_the_common_factor_follows_the_correlation_in_a_sweep():
    def value(correlation):
        model = multi_black_scholes() | {"correlation": correlation}
        return price(model, NOTE, ["sobol", "conditional"])["result"]["price"]["value"]

    job = greeks(multi_black_scholes(), NOTE, ["delta"], method="adjoint")
    slope = (value(0.42) - value(0.38)) / 0.04
    assert_close(job["result"]["sensitivities"]["correlation"], slope, bias=0.01 * abs(slope))


@pytest.mark.parametrize(
    ("model", "fields", "method"),
    [
        ({"correlation": 0.9999}, {}, "malliavin"),
        ({"correlation": 1}, {}, "adjoint"),
        ({}, {"bumps": {"delta": 1}}, "malliavin"),
        ({}, {"smoothing": 0.01}, "adjoint"),
    ],
    ids=label,
)
def test_jumps_are_kept_if_there_is_little_common_factor_or_the_request_needs_them(
    model, fields, method
):
    job = greeks(multi_black_scholes() | model, NOTE, ["delta"], **fields)
    assert job["diagnostics"]["methods"]["delta"] == method
    assert "conditional" not in job["diagnostics"]["methods"]


@pytest.mark.parametrize(
    "model",
    [
        {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.06, "xi": 0.6, "rho": -0.6},
        {
            "type": "merton_jump",
            "volatility": 0.2,
            "jump_intensity": 1,
            "jump_mean": -0.1,
            "jump_std": 0.1,
        },
        {"type": "black_scholes", "volatility": {"times": [0.5, 2], "volatilities": [0.3, 0.25]}},
    ],
    ids=lambda model: model["type"],
)
def test_one_asset_has_its_own_factor_integrated_out_under_other_models(model):
    model = model | {"spot": 100, "rate": RATE}
    note = NOTE | {"initial_levels": [104], "memory": True, "maturity": 1}
    plain, smooth = (
        price(model, note, techniques)["result"]["price"]
        for techniques in (["sobol"], ["sobol", "conditional"])
    )
    assert_close(plain, smooth["value"], bias=4 * smooth["std_error"])
    assert smooth["std_error"] < 0.7 * plain["std_error"]
