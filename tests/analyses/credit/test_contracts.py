"""Tranches and baskets, against quadrature and Hull and White (2004).

The published spreads are as QuantLib's test suite quotes them, in cdo.cpp and nthtodefault.cpp.
"""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest

import mcrisk
from tests.analyses.credit.reference import (
    BASKET,
    MATURITY,
    NAMES,
    RATE,
    SPREAD,
    assert_measured,
    basket_legs,
    basket_legs_by_name,
    copula,
    legs,
    request,
    run,
    tranche_legs,
    tranches,
    without_loadings,
)
from tests.support.pricing import assert_close, label

EDGES = list(pairwise([0, 0.07, 0.2, 1]))
_STEP = 1e-4


@cache
def _tranche_truths(degrees):
    return tranche_legs(NAMES, EDGES, degrees)


@pytest.mark.parametrize("degrees", [None, 4])
@pytest.mark.parametrize(
    "techniques", ["auto", [], ["importance"], ["stratified"], ["antithetic"]], ids=label
)
def test_tranches(techniques, degrees):
    found = run("cdo", NAMES, copula(degrees), techniques, tranches=tranches(*EDGES))["tranches"]
    for figure, truths in _tranche_truths(degrees).items():
        for tranche, truth in zip(found, truths, strict=True):
            assert_measured(tranche[figure], truth)


@pytest.mark.parametrize(
    ("edges", "is_aimed"),
    [
        ([(0, 0.03), (0.15, 0.3)], False),
        ([(0.15, 0.3), (0, 0.03)], True),
        ([(0, 0.03), (0.4, 1)], True),
    ],
)
def test_auto_spares_a_junior_headline_the_weights_that_no_tranche_needs(edges, is_aimed):
    body = mcrisk.example("cdo") | {"tranches": tranches(*edges)}
    body["simulation"]["paths"] = 2**15
    body["sensitivities"] = True  # so that the defaults are drawn
    assert ("importance" in mcrisk.run("cdo", body)["diagnostics"]["techniques"]) == is_aimed


def test_a_tranche_that_no_path_reaches_is_bounded_and_warned_of():
    names, edges = [{"count": 50, "hazard": 0.002}], tranches((0, 0.03), (0.4, 1))
    job = mcrisk.run(
        "cdo", request("cdo", names, copula(correlation=0.1), [], 4096, tranches=edges)
    )
    [warning] = job["diagnostics"]["warning_details"]
    assert (warning["code"], warning["figure"]) == ("few_paths", "tranches.1.par_spread")
    low, high = job["result"]["tranches"][1]["expected_loss"]["ci"]
    assert (low, high) == pytest.approx((0, -np.log(0.05) / 4096))


def test_tranches_that_cover_the_pool_add_up_to_it():
    *parts, pool = run("cdo", NAMES, copula(), tranches=tranches(*EDGES, (0, 1)))["tranches"]
    for figure in ("protection_leg", "annuity", "expected_loss", "upfront"):
        summed = np.diff(EDGES).ravel() @ [part[figure]["value"] for part in parts]
        assert summed == pytest.approx(pool[figure]["value"], rel=1e-9)


@pytest.mark.parametrize("degrees", [None, 4])
@pytest.mark.parametrize("rank", [1, 3, 8])
def test_baskets(rank, degrees):
    found = run("basket-default", BASKET, copula(degrees), rank=rank)
    truth = basket_legs(BASKET, rank, degrees)
    assert_measured(found["par_spread"], truth["par_spread"], 0.03, bias=1e-3)
    assert_measured(found["annuity"], 3 * truth["annuity"])
    assert_close(found["value"], 3 * truth["upfront"], bias=1e-5)


def test_the_first_default_pays_its_own_recovery():
    names = [{"hazard": 0.3, "recovery": 0.9}, {"hazard": 0.1, "recovery": 0.1}]
    found = run("basket-default", names, copula(correlation=0), rank=1)
    assert_measured(found["par_spread"], legs(lambda t: -np.expm1(-0.4 * t), 0.3)["par_spread"])


@pytest.mark.parametrize("degrees", [None, 1, 4])
@pytest.mark.parametrize(("count", "correlation"), [(1, 0.3), (4, 1)])
@pytest.mark.parametrize(
    "hazard",
    [
        {"times": [0.5, 1, 1.5, 2], "hazards": [0, 0.3, 0, 0.05]},
        {"maturities": [1, 3], "cds_spreads": [0.3, 0.25]},
        30,
    ],
    ids=["gaps", "quotes", "doomed"],
)
def test_a_basket_that_defaults_as_one_is_a_cds(hazard, count, correlation, degrees):
    rate = {"times": [1, 2], "zero_rates": [0.01, 0.08]}
    terms = {"rate": rate, "maturity": MATURITY, "spread": SPREAD, "payments_per_year": 2}
    truth = mcrisk.run("cds", {"hazard": hazard} | terms)["result"]
    names, dependence = (
        [{"hazard": hazard, "count": count}],
        copula(degrees, correlation=correlation),
    )
    found = run("basket-default", names, dependence, rank=count, **terms)
    for figure in ("par_spread", "protection_leg", "annuity"):
        assert_measured(found[figure], truth[figure]["value"])


@pytest.mark.parametrize("name", [{"hazard": 0}, {"hazard": 0.1, "recovery": 1}], ids=str)
def test_a_pool_that_cannot_lose(name):
    found = run("cdo", [name], copula(correlation=0.3), tranches=tranches((0, 1)))["tranches"][0]
    assert found["par_spread"]["value"] == 0
    assert_measured(found["zero_coupon_value"], np.exp(-RATE * MATURITY))


@pytest.mark.parametrize(
    ("correlation", "published"), [(0.1, [2279, 450, 89, 1]), (0.3, [1487, 472, 203, 7])]
)
def test_hull_and_white_tranches(correlation, published):
    """Table 7. The bias is their rounding, and 2.5% for their buckets and payment conventions."""
    fields = {"maturity": 5, "tranches": tranches(*pairwise([0, 0.03, 0.06, 0.1, 1]))}
    found = run("cdo", [{"count": 100, "hazard": 0.01}], copula(correlation=correlation), **fields)
    for tranche, points in zip(found["tranches"], published, strict=True):
        assert_close(tranche["par_spread"], points / 1e4, (0.5 + 0.025 * points) / 1e4)


@pytest.mark.parametrize(
    ("correlation", "published"),
    [(0, [603, 98, 12]), (0.3, [440, 139, 53]), (0.6, [293, 137, 79])],
)
def test_hull_and_white_baskets(correlation, published):
    """The bias is their rounding, and 1% for their payment conventions."""
    names, dependence = [{"count": 10, "hazard": 0.01}], copula(correlation=correlation)
    for rank, points in enumerate(published, 1):
        found = run("basket-default", names, dependence, maturity=5, rank=rank)
        assert_close(found["par_spread"], points / 1e4, (0.5 + 0.01 * points) / 1e4)


def _slopes(figures, changed):
    up, down = figures(changed(_STEP)), figures(changed(-_STEP))
    return {name: (up[name] - down[name]) / (2 * _STEP) for name in up}


def _bumped(names, place, hazard=0.0, loading=0.0):
    name = names[place]
    moved = {"hazard": name["hazard"] + hazard, "loadings": [name["loadings"][0] + loading]}
    return [*names[:place], name | moved, *names[place + 1 :]]


@pytest.mark.parametrize("degrees", [None, 4])
def test_tranche_sensitivities_to_hazards_and_loadings(degrees):
    def figures(names):
        return tranche_legs(names, EDGES, degrees)

    truths = {
        "hazards": _slopes(figures, lambda step: _bumped(NAMES, 1, hazard=step)),
        "loadings": _slopes(figures, lambda step: _bumped(NAMES, 1, loading=step)),
    }
    for techniques in (["importance"], ["sobol"]):
        fields = {"paths": 2**17, "tranches": tranches(*EDGES), "sensitivities": True}
        found = run("cdo", NAMES, copula(degrees), techniques, **fields)
        for i, tranche in enumerate(found["tranches"]):
            for figure, moves in tranche["sensitivities"].items():
                assert_measured(moves["hazards"][1], truths["hazards"][figure][i], 0.1, 1e-3)
                # The mezzanine's slope is near 0, so errors are held to the equity tranche's size.
                loading, slopes = moves["loadings"][1][0], truths["loadings"][figure]
                assert_close(loading, slopes[i], 1e-5)
                assert loading["std_error"] < 0.04 * abs(slopes[0 if i == 1 else i])


@pytest.mark.parametrize("degrees", [None, 4])
@pytest.mark.parametrize("rank", [1, 4])
def test_basket_sensitivities_to_correlation(rank, degrees):
    def at(step):
        return [name | {"loadings": [(0.3 + step) ** 0.5]} for name in BASKET]

    truth = _slopes(lambda names: basket_legs(names, rank, degrees), at)
    fields = {"paths": 2**17, "rank": rank, "sensitivities": True}
    for techniques in ("auto", []):
        dependence = copula(degrees, correlation=0.3)
        found = run("basket-default", without_loadings(BASKET), dependence, techniques, **fields)
        moves = found["sensitivities"]
        assert_measured(moves["par_spread"]["correlation"], truth["par_spread"], 0.15, 1e-3)
        assert_measured(moves["value"]["correlation"], 3 * truth["upfront"], 0.15, 1e-3)


@pytest.mark.parametrize(("rank", "degrees"), [(1, None), (2, 4), (3, None)])
def test_each_pair_of_a_basket_whose_recoveries_differ(rank, degrees):
    """A loading moves each of its pairs by the other's loading, so three give the three pairs."""
    names = [
        name | {"count": 1, "hazard": 8 * name["hazard"], "recovery": recovery}
        for name, recovery in zip(BASKET, (0.9, 0.0, 0.4), strict=True)
    ]

    def truth(place, field):
        return _slopes(
            lambda moved: basket_legs_by_name(moved, rank, degrees),
            lambda step: _bumped(names, place, **{field: step}),
        )

    a = [name["loadings"][0] for name in names]
    dependence = copula(degrees, correlation=np.where(np.eye(3), 1, np.outer(a, a)).tolist())
    fields = {"paths": 2**19, "rank": rank, "sensitivities": True}
    found = run("basket-default", without_loadings(names), dependence, **fields)["sensitivities"]
    hazards, loadings = ([truth(n, field) for n in range(3)] for field in ("hazard", "loading"))
    by_pair = [[a[1], a[2], 0], [a[0], 0, a[2]], [0, a[0], a[1]]]
    for figure, name, notional in (("par_spread", "par_spread", 1), ("value", "upfront", 3)):
        pairs = np.linalg.solve(by_pair, [notional * slopes[name] for slopes in loadings])
        estimates = [found[figure]["correlation"][i][j] for i, j in ((0, 1), (0, 2), (1, 2))]
        expected = [notional * slopes[name] for slopes in hazards]
        for ours, theirs in ((estimates, pairs), (found[figure]["hazards"], expected)):
            largest = np.abs(theirs).max()
            for estimate, slope in zip(ours, theirs, strict=True):
                assert_close(estimate, slope, 1e-3 * largest)
                assert estimate["std_error"] < 0.02 * largest


def test_every_pair_of_fifty_names_is_measured():
    """By symmetry, each pair has an equal share of the slope in the one correlation."""

    def pool(step):
        return [{"count": 50, "hazard": 0.01, "recovery": 0.4, "loadings": [(0.3 + step) ** 0.5]}]

    truth = _slopes(lambda names: basket_legs(names, 2), pool)["par_spread"] / (50 * 49 / 2)
    dependence = copula(correlation=np.where(np.eye(50), 1, 0.3).tolist())
    fields = {"paths": 2**17, "rank": 2, "sensitivities": True}
    found = run("basket-default", without_loadings(pool(0)), dependence, **fields)
    matrix = found["sensitivities"]["par_spread"]["correlation"]
    pairs = [matrix[i][j] for i in range(50) for j in range(i)]
    values, errors = (np.array([pair[key] for pair in pairs]) for key in ("value", "std_error"))
    assert errors.max() < 0.1 * abs(truth) and np.abs((values - truth) / errors).max() < 5
    assert_measured(matrix[1][0], truth, 0.1)


@pytest.mark.parametrize("degrees", [None, 4])
def test_sensitivities_under_a_matrix(degrees):
    """In one factor, a bump of the first loading moves each of its pairs by the other loading."""
    names = [name | {"count": 1, "hazard": 3 * name["hazard"]} for name in BASKET]

    def figures(names):
        return basket_legs(names, 2, degrees)

    a = np.array([name["loadings"][0] for name in names])
    dependence = copula(degrees, correlation=np.where(np.eye(3), 1, np.outer(a, a)).tolist())
    fields = {"paths": 2**17, "rank": 2, "sensitivities": True}
    found = run("basket-default", without_loadings(names), dependence, **fields)
    moves = found["sensitivities"]["par_spread"]
    truth = _slopes(figures, lambda step: _bumped(names, 0, hazard=step))
    assert_measured(moves["hazards"][0], truth["par_spread"])
    row = {key: a @ [e[key] for e in moves["correlation"][0]] for key in ("value", "std_error")}
    truth = _slopes(figures, lambda step: _bumped(names, 0, loading=step))
    assert_measured(row, truth["par_spread"], 0.1)


def test_sensitivity_to_a_parallel_shift_of_a_curve():
    def hazard(step):
        return {"times": [0.7, 1.4, 2], "hazards": [0.02 + step, 0.3 + step, 0.05 + step]}

    def figures(hazard):
        terms = {"hazard": hazard, "rate": RATE, "maturity": MATURITY, "spread": SPREAD}
        return {"spread": mcrisk.run("cds", terms)["result"]["par_spread"]["value"]}

    names, dependence = [{"hazard": hazard(0)}], copula(correlation=0.4)
    found = run("basket-default", names, dependence, rank=1, sensitivities=True)
    truth = _slopes(figures, hazard)["spread"]
    assert_measured(found["sensitivities"]["par_spread"]["hazards"][0], truth, 0.1)
