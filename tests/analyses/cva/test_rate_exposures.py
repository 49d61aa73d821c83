"""Swaps, caps and swaptions against a plain simulation that values every coupon by itself."""

import numpy as np
import pytest

from mcrisk.analyses.cva.request import CvaRequest
from mcrisk.valuation.regression.sample import regression_sample
from tests.analyses.cva.rate_reference import cap, fixing_times, periods, simulate
from tests.analyses.cva.support import (
    assert_near_mean,
    assert_profile,
    cva,
    loss_rates,
    request,
    swap,
    swaption,
)
from tests.models.catalogue import model

MODELS = {kind: model(kind) for kind in ("hull_white", "vasicek", "cir")}
MODELS["lmm"] = model("lmm", factors=None)
GRID = [0.3, 1, 1.7, 2.6, 4.2, 4.9, 5.3]
ON_TENOR = [
    (1, swap(start=-0.5, maturity=4.5, floating_per_year=1, current_fixing=0.05)),
    (-2, swap(start=1.5, maturity=3.5, fixed_rate=0.035, fixed_per_year=2)),
    (0.5, swap(side="receiver", notional=3, current_fixing=0.01)),
    (1, swap(fixed_rate=0.03)),
]
ODD = [
    (1, swap(start=0.37, maturity=4.83, floating_per_year=4)),
    (-0.5, swap(start=-1.2, maturity=2.71, current_fixing=0.02, fixed_per_year=3)),
]
# A step of the reference's LMM or CIR is biased by far less than a tenth of a basis point.
SCHEME_BIAS = 1e-5
# A fitted rule exercises a little off the boundary, which moves exposure at first order.
RULE_BIAS = 2e-4
SMALL_FIT = {"regression_paths": 2**13}


def swap_book(kind, times):
    trades = ON_TENOR if kind == "lmm" else ON_TENOR + ODD
    paths = simulate(MODELS[kind], [*times, *fixing_times(*(terms for _, terms in trades))])
    each = [[quantity * paths.swap(terms, time) for time in times] for quantity, terms in trades]
    return trades, paths, np.array(each)


@pytest.mark.parametrize("kind", MODELS)
def test_a_book_of_swaps_and_each_one_s_share(kind):
    trades, paths, each = swap_book(kind, [0, *GRID])
    job, net, deflators = cva(MODELS[kind], trades, GRID), each.sum(axis=0), paths.deflators(GRID)
    assert_profile(job, net[1:], deflators, SCHEME_BIAS)
    assert job["result"]["value"]["value"] == pytest.approx(net[0, 0], abs=1e-8)
    for share, own in zip(job["result"]["contributions"], each, strict=True):
        assert_near_mean(share, loss_rates(GRID) @ (deflators * own[1:] * (net[1:] > 0)))


@pytest.mark.parametrize("kind", ["hull_white", "lmm"])
def test_a_margin_period_looks_back_to_its_own_dates(kind):
    calls = np.array(GRID) - 30 / 365
    trades, paths, each = swap_book(kind, [*GRID, *calls])
    now, then = np.split(each.sum(axis=0), 2)
    job = cva(MODELS[kind], trades, GRID, collateral={"margin_period_days": 30})
    assert_profile(job, now - then, paths.deflators(GRID), SCHEME_BIAS)


@pytest.mark.parametrize(
    ("kind", "valuation"), [("vasicek", "auto"), ("vasicek", "regression"), ("lmm", "auto")]
)
def test_a_seasoned_cap_against_a_swap(kind, valuation):
    terms = {"type": "cap", "option": "call", "strike": 0.04, "end": 4.5, "payments_per_year": 2}
    terms |= (
        {"start": 0.5} if kind == "lmm" else {"start": -0.7, "end": 4.4, "current_fixing": 0.06}
    )
    paths = simulate(MODELS[kind], [*GRID, *fixing_times(terms, swap())])
    net = np.array([2 * cap(paths, terms, time) - paths.swap(swap(), time) for time in GRID])
    job = cva(MODELS[kind], [(2, terms), (-1, swap())], GRID, valuation=valuation)
    pfe_bias = 1e-3 if valuation == "regression" else SCHEME_BIAS  # of a PFE of about 0.08
    assert_profile(job, net, paths.deflators(GRID), 10 * SCHEME_BIAS, pfe_bias)


SWAPTIONS = {
    "european": swaption(start=1.3),
    "european straddle": swaption(side="straddle"),
    "bermudan": swaption(exercise=[1, 2, 3, 4]),
    "bermudan into stubs": swaption(side="receiver", exercise=[0.5, 1.6, 2.3, 4.1]),
}


@pytest.mark.parametrize(
    ("name", "kind", "quantity", "valuation"),
    [
        ("european", "hull_white", 1, "auto"),
        ("european straddle", "vasicek", -1, "auto"),
        ("bermudan", "hull_white", 1, "auto"),
        ("bermudan", "vasicek", -1, "auto"),
        ("bermudan into stubs", "hull_white", 1, "auto"),
        ("bermudan into stubs", "hull_white", 1, "regression"),
    ],
)
def test_a_swaption_becomes_its_swap(name, kind, quantity, valuation):
    terms = SWAPTIONS[name]
    paths = simulate(MODELS[kind], [*GRID, *fixing_times(terms)])
    job = cva(MODELS[kind], [(quantity, terms)], GRID, valuation=valuation)
    bias, pfe_bias = (RULE_BIAS, 1e-3) if valuation == "regression" else (1e-6, 1e-5)
    net = quantity * paths.swaption(terms, GRID)
    assert_profile(job, net, paths.deflators(GRID), bias, pfe_bias)


@pytest.mark.parametrize("kind", ["cir", "lmm"])
def test_a_european_swaption_without_a_formula(kind):
    terms, grid = swaption(), GRID[1:]
    paths = simulate(MODELS[kind], [*grid, *fixing_times(terms)])
    net = np.array([paths.swap(terms, time) for time in grid]) * (paths.swap(terms, 1) > 0)
    job = cva(MODELS[kind], terms, grid, **SMALL_FIT)
    assert_profile(job, net, paths.deflators(grid), SCHEME_BIAS)


@pytest.mark.parametrize("kind", ["cir", "lmm"])
def test_a_bermudan_swaption_without_a_formula(kind):
    """The reference has its own regression, on the swap's value at the first of two dates."""
    terms, grid = swaption(exercise=[1, 3]), GRID[1:]
    paths = simulate(MODELS[kind], [*grid, *fixing_times(terms)])
    now, later = paths.swap(terms, 1), paths.swap(terms, 3)
    waiting = later.clip(0) * paths.deflators([3])[0] / paths.deflators([1])[0]
    near = (now > 0) & (now < np.quantile(now, 0.95))
    fit = np.polynomial.Polynomial.fit(now[near], waiting[near], 2)
    early = (now > 0) & ~(near & (fit(now) > now))
    job = cva(MODELS[kind], terms, grid, **SMALL_FIT)
    profile = job["result"]["profile"]
    for date, (time, deflator) in enumerate(zip(grid, paths.deflators(grid), strict=True)):
        held = deflator * paths.swap(terms, time) * (early | ((time >= 3) & (later > 0)))
        option = ~early * (time < 3) * paths.deflators([3])[0] * later.clip(0)
        assert_near_mean(profile["discounted_ee"][date], held.clip(0) + option, RULE_BIAS)
        assert_near_mean(profile["discounted_ene"][date], (-held).clip(0), RULE_BIAS)


def test_a_swap_by_nested_simulation():
    terms, grid = swap(maturity=2, fixed_rate=0.025), [0.3, 1.2, 1.7]
    paths = simulate(MODELS["hull_white"], [*grid, *fixing_times(terms)])
    job = cva(MODELS["hull_white"], terms, grid, {"paths": 2**11}, valuation="nested")
    net = np.array([paths.swap(terms, time) for time in grid])
    assert_profile(job, net, paths.deflators(grid), SCHEME_BIAS)


@pytest.mark.parametrize(
    "fields",
    [
        model("hull_white"),
        model("hull_white", mean_reversion=0.001, sigma=0.02),
        model("hull_white", mean_reversion=-0.04),
        model("cir"),
        model("vasicek", kappa=5, sigma=0.2),
        model("cir", kappa=0.02, sigma=0.4),
    ],
    ids=lambda fields: fields["type"],
)
def test_knots_keep_the_sum_over_many_dates_on_every_path(fields):
    """The swaps start after the grid ends, so the state alone gives their value."""
    random, grid = np.random.default_rng(3), [0.01, 2, 9.5]
    trades = [
        (random.normal(), swap(start=start, maturity=start + term, fixed_per_year=2))
        for start, term in zip(random.uniform(9.6, 12, 12), np.linspace(0.1, 48, 12), strict=True)
    ]
    exposure = CvaRequest.parse(request(fields, trades, grid), lambda _: None).exposure
    nodes = [exposure.netted.values[1:], exposure.paths.bonds(grid, np.array(grid) + 1)]
    found, bonds = regression_sample(exposure.paths.driver, nodes, (1,), 256)
    bond = simulate(fields, [], 1).bond_given
    for time, row, year in zip(grid, found, bonds, strict=True):
        level, slope = (
            bond(time, time + 1, 0),
            np.log(bond(time, time + 1, 1) / bond(time, time + 1, 0)),
        )
        states = np.log(year / level) / slope
        flows = [
            quantity * amount * bond(time, date, states)
            for quantity, terms in trades
            for date, amount in [(terms["start"], 1), (terms["maturity"], -1)]
            + [(end, -0.04 * (end - s)) for s, end in periods(terms["start"], terms["maturity"], 2)]
        ]
        assert (abs(row - sum(flows)) < 1e-7 * np.abs(flows).sum(axis=0)).all()
