"""From exposures to losses: hazards, the first default, and wrong-way risk."""

import numpy as np
import pytest
from scipy.integrate import quad

import mcrisk
from tests.analyses.cva import rate_reference
from tests.analyses.cva.equity_reference import (
    CALL,
    FORWARD,
    GRID,
    MODEL,
    NORMALS,
    WEIGHTS,
    call,
    discount,
    forward,
    price_at,
)
from tests.analyses.cva.support import (
    assert_near_mean,
    cva,
    default_chances,
    loss_rates,
    swap,
    values,
)
from tests.models.catalogue import model
from tests.support.pricing import assert_close, multi_black_scholes

TIMES, EDGES = GRID[:, None], np.append(0, GRID)
DISCOUNTED = discount(TIMES) * forward(price_at(TIMES, NORMALS), TIMES)


def test_dva_and_the_first_default_on_hazard_curves():
    theirs = {"hazard": {"times": [0.3, 0.7], "hazards": [0.2, 0.9]}, "recovery": 0.25}
    ours = {"hazard": {"times": [0.5, 2], "hazards": [0.8, 0.1]}, "recovery": 0.5}
    result = cva(MODEL, FORWARD, GRID, counterparty=theirs, own=ours)["result"]

    def cumulative(party, time):
        (knot, _), (first, second) = party["hazard"].values()
        return first * min(time, knot) + second * max(time - knot, 0)

    def losses(party, *others):
        def density(time):
            hazard = party["hazard"]["hazards"][time > party["hazard"]["times"][0]]
            return hazard * np.exp(-sum(cumulative(each, time) for each in (party, *others)))

        by = [quad(density, 0, end, points=[0.3, 0.5])[0] for end in EDGES]
        return (1 - party["recovery"]) * np.diff(by)

    ee, ene = (values(result["profile"][name]) for name in ("discounted_ee", "discounted_ene"))
    first = losses(theirs, ours) @ ee - losses(ours, theirs) @ ene
    found = values([result[name] for name in ("cva", "dva", "bilateral_cva")])
    assert found == pytest.approx([losses(theirs) @ ee, losses(ours) @ ene, first])
    assert_close(result["dva"], losses(ours) @ np.maximum(-DISCOUNTED, 0) @ WEIGHTS)


def test_without_our_own_credit_we_never_default():
    result = cva(MODEL, FORWARD, GRID)["result"]
    assert result["dva"] == {"value": 0, "std_error": 0, "ci": [0, 0]}
    assert result["bilateral_cva"]["value"] == pytest.approx(result["cva"]["value"])


@pytest.mark.parametrize("fields", [MODEL, model("hull_white")], ids=lambda fields: fields["type"])
def test_quotes_are_bootstrapped_as_a_cds_would_be(fields):
    quotes = {"hazard": {"maturities": [0.5, 3], "cds_spreads": [0.01, 0.04]}, "recovery": 0.3}
    curve = mcrisk.run("cds", quotes | {"rate": fields["rate"], "maturity": 3, "spread": 0})[
        "result"
    ]
    trade, parties = FORWARD if fields is MODEL else swap(), [quotes]
    parties.append(quotes | {"hazard": curve["hazard_curve"]})
    quoted, given = (cva(fields, trade, GRID, counterparty=party)["result"] for party in parties)
    assert quoted["cva"]["value"] == pytest.approx(given["cva"]["value"], rel=1e-9)


def test_no_correlation_is_independence():
    independent, none, faint = (
        cva(MODEL, FORWARD, GRID, **fields)["result"]
        for fields in [{}, *({"wrong_way": {"correlation": c}} for c in (0, 1e-9))]
    )
    assert none == independent
    assert faint["cva"]["value"] == pytest.approx(independent["cva"]["value"], rel=1e-6)


@pytest.mark.parametrize("correlation", [-0.6, 0.5, 0.99])
def test_wrong_way_by_quadrature(correlation):
    fields = {"wrong_way": {"correlation": correlation}, "own": {"hazard": 0.05}}
    result = cva(MODEL, FORWARD, GRID, **fields)["result"]
    losses = 0.6 * default_chances(GRID, NORMALS, correlation) * np.maximum(DISCOUNTED, 0)
    assert_close(result["cva"], losses.sum(axis=0) @ WEIGHTS)
    assert result["cva"]["std_error"] < 0.03 * result["cva"]["value"]
    owed = np.maximum(-DISCOUNTED, 0)
    assert_close(result["dva"], loss_rates(GRID, 0.05) @ owed @ WEIGHTS)
    first = 0
    for period, (start, end) in enumerate(zip(EDGES[:-1], GRID, strict=True)):
        fine = np.linspace(start, end, 41)
        theirs = default_chances(fine[fine > 0], NORMALS, correlation)
        alive = 1 - theirs.cumsum(axis=0)[-40:] + theirs[-40:] / 2
        ours = np.exp(-0.05 * fine)
        first += 0.6 * (ours[1:] + ours[:-1]) / 2 @ theirs[-40:] * (DISCOUNTED + owed)[period]
        first += 0.6 * np.diff(ours) @ alive * owed[period]
    assert_close(result["bilateral_cva"], first @ WEIGHTS, 1e-4)


def test_wrong_way_with_a_regressed_call():
    fields = {"wrong_way": {"correlation": 0.5}, "valuation": "regression"}
    exposures = discount(TIMES) * call(price_at(TIMES, NORMALS), TIMES)
    truth = 0.6 * (default_chances(GRID, NORMALS, 0.5) * exposures).sum(axis=0) @ WEIGHTS
    assert_close(cva(MODEL, CALL, GRID, **fields)["result"]["cva"], truth)


@pytest.mark.parametrize(("asset", "share"), [(0, 0.4), (1, 1)])
def test_the_driver_is_the_named_asset_s(asset, share):
    """The trade is on the second asset, which the first drives through their correlation."""
    own = MODEL | {"spot": 96, "volatility": 0.2, "dividend_yield": 0}
    exposures = discount(TIMES) * forward(price_at(TIMES, NORMALS, own), TIMES, own).clip(0)
    truth = 0.6 * (default_chances(GRID, NORMALS, 0.7 * share) * exposures).sum(axis=0) @ WEIGHTS
    wrong_way = {"correlation": 0.7, "asset": asset}
    job = cva(multi_black_scholes(), FORWARD | {"asset": 1}, GRID, wrong_way=wrong_way)
    assert_close(job["result"]["cva"], truth)


def test_the_driver_of_a_short_rate_is_its_brownian_motion():
    fields, grid = model("hull_white", mean_reversion=0.4), np.array([1, 2, 4])
    paths, times = rate_reference.simulate(fields, np.arange(9) / 2, 2**17), grid.tolist()
    forwards = np.array([paths.discount(t) * np.exp(-paths.spread(t) / 2) for t in times])
    integrals = np.log(forwards[:, None] / paths.deflators(grid))
    motion = (np.array([paths.state(t) for t in times]) + 0.4 * integrals) / fields["sigma"]
    exposures = paths.deflators(grid) * np.array([paths.swap(swap(), t) for t in times]).clip(0)
    losses = 0.6 * default_chances(grid, motion / grid[:, None] ** 0.5, 0.6) * exposures
    job = cva(fields, swap(), grid, wrong_way={"correlation": 0.6})
    assert_near_mean(job["result"]["cva"], losses.sum(axis=0))


@pytest.mark.parametrize("kind", ["cir", "lmm", "heston", "sabr", "cev"])
def test_a_positive_correlation_is_wrong_way_for_a_long_position(kind):
    trade = swap(maturity=2) if kind in ("cir", "lmm") else FORWARD
    right, wrong = (
        cva(model(kind), trade, [0.5], {"paths": 2**12}, wrong_way={"correlation": correlation})
        for correlation in (-0.5, 0.5)
    )
    assert wrong["result"]["cva"]["ci"][0] > 10 * right["result"]["cva"]["ci"][1]
