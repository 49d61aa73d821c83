"""Tails that take several of many sectors, against the convolution of the sectors' losses."""

from functools import cache, reduce

import numpy as np
import pytest
from scipy import special, stats

from mcrisk.analyses.credit import migration, sector_fit
from mcrisk.analyses.credit.factor_model import loadings_of_matrix
from mcrisk.analyses.credit.tilting import tilt
from tests.analyses.credit.reference import (
    assert_measured,
    copula,
    run,
    tranches,
    var_and_es,
    warning_codes,
    without_loadings,
)
from tests.support.pricing import assert_close

TWENTY = ((50, 0.01, 0.9),) * 20
"""Each sector's number of obligors, their hazard, and their loading on its own factor."""
UNEVEN = ((12, 0.02, 0.9), (20, 0.004, 0.7), (8, 0.01, 0.85), (15, 0.002, 0.92), (10, 0.03, 0.6))


def normal_grid(low, high, points):
    nodes = np.linspace(low, high, points)
    return nodes, stats.norm.pdf(nodes) / stats.norm.pdf(nodes).sum()


@cache
def defaults_distribution(sectors, market=0.0, degrees=None):
    """P(0 defaults), P(1), ... Given a market factor or a t's scale, sectors are independent."""
    z, weights = normal_grid(-9, 9, 181)
    outer, masses = normal_grid(-8, 5, 40) if market or degrees else ([0.0], [1.0])

    def of_sector(count, hazard, loading, x):
        p, k = -np.expm1(-hazard), np.arange(count + 1)
        if degrees:
            scale = np.sqrt(stats.chi2.ppf(special.ndtr(x), degrees) / degrees)
            threshold = scale * stats.t.ppf(p, degrees)
        else:
            threshold = special.ndtri(p) - market * x
        q = special.ndtr((threshold - loading * z) / np.sqrt(1 - loading**2 - market**2))[:, None]
        return weights @ (special.comb(count, k) * q**k * (1 - q) ** (count - k))

    def given(x):
        distinct = {sector: of_sector(*sector, x) for sector in set(sectors)}
        return reduce(np.convolve, [distinct[sector] for sector in sectors])

    return sum(mass * given(x) for x, mass in zip(outer, masses, strict=True))


def portfolio(sectors, market=0.0, rotation=None):
    loadings = np.diag([loading for _, _, loading in sectors])
    loadings = np.column_stack([np.full(len(sectors), market), loadings]) if market else loadings
    loadings = loadings if rotation is None else loadings @ rotation
    return [
        {"count": count, "hazard": hazard, "recovery": 0, "loadings": row}
        for (count, hazard, _), row in zip(sectors, loadings.tolist(), strict=True)
    ]


def matrix_of(names):
    loadings = np.repeat([n["loadings"] for n in names], [n["count"] for n in names], axis=0)
    return np.where(np.eye(len(loadings)), 1, loadings @ loadings.T)


def assert_tail(names, dependence, masses, defaults, precision=0.1, **fields):
    found = run("credit-loss", names, dependence, loss_thresholds=[defaults - 0.5], **fields)
    assert_measured(found["tail_probabilities"][0], masses[defaults:].sum(), precision, bias=0.002)


def test_five_of_twenty_independent_sectors():
    masses = defaults_distribution(TWENTY)
    assert masses[250:].sum() == pytest.approx(5.1372079e-11, rel=1e-5)
    assert_tail(portfolio(TWENTY), copula(), masses, 250, precision=0.06, paths=100_000)


@pytest.mark.parametrize(
    ("sectors", "market", "degrees", "defaults"),
    [
        (((12, 0.0002, 0.8),) * 2, 0, None, 11),
        (((12, 0.002, 0.8),) * 2, 0, None, 21),
        (((12, 0.0002, -0.8),) * 4, 0, None, 11),
        (((12, 0.002, 0.8),) * 6, 0, None, 21),
        (((30, 0.01, 0.8),) * 12, 0.15, None, 130),
        (((20, 0.01, 0.5),) * 8, 0.5, None, 70),
        (((20, 0.01, 0.9),) * 10, 0, 50, 80),
        (((1, 0.01, 0.95),) * 20, 0, None, 6),
    ],
    ids=["1 of 2", "2 of 2", "negative", "2 of 6", "weak market", "strong market", "t", "singles"],
)
def test_other_numbers_of_sectors(sectors, market, degrees, defaults):
    masses = defaults_distribution(sectors, market, degrees)
    assert_tail(portfolio(sectors, market), copula(degrees), masses, defaults)


@pytest.mark.parametrize("form", ["rotated", "matrix", "one entry each"])
def test_uneven_sectors_are_found_in_any_form(form):
    sectors, dependence = UNEVEN * (4 if form == "one entry each" else 2), copula()
    rotation = stats.ortho_group.rvs(len(sectors), random_state=1)
    names = portfolio(sectors, rotation=rotation)
    if form == "matrix":
        names, dependence = without_loadings(names), copula(correlation=matrix_of(names).tolist())
    if form == "one entry each":
        names = [name | {"count": 1} for name in names for _ in range(2 * name["count"])]
        sectors = tuple((2 * count, *rest) for count, *rest in sectors)
    assert_tail(names, dependence, defaults_distribution(sectors), 100 if len(names) > 10 else 50)


def test_var_and_es_several_sectors_deep():
    sectors, levels = TWENTY[:10], [1 - 1e-9, 0.99]
    found = run("credit-loss", portfolio(sectors), copula(), levels=levels)
    for level, var, es in zip(levels, found["var"], found["es"], strict=True):
        truths = var_and_es(defaults_distribution(sectors), level)
        assert_close(var, truths[0], bias=1)  # one default
        assert var["std_error"] < 1.5
        assert_measured(es, truths[1], precision=0.01)


def test_a_senior_tranche_several_sectors_deep():
    masses = defaults_distribution(TWENTY[:10])
    truth = masses @ ((np.arange(501) / 500 - 0.3) / 0.1).clip(0, 1)
    found = run("cdo", portfolio(TWENTY[:10]), copula(), maturity=1, tranches=tranches((0.3, 0.4)))
    assert_measured(found["tranches"][0]["expected_loss"], truth, precision=0.1)


def test_sectors_of_firms_that_take_time_steps():
    """With no shock of their own a sector's firms default as one, so the count is binomial."""
    firm = {"asset_value": 100, "asset_volatility": 0.2, "drift": 0.02, "debt": 60, "recovery": 0}
    names = [firm | {"count": 3, "loadings": row} for row in np.eye(8).tolist()]
    found = run("credit-loss", names, {"type": "black_cox"}, paths=2**18, loss_thresholds=[11.5])
    truth = stats.binom.sf(3, 8, 2 * special.ndtr(np.log(0.6) / 0.2))
    assert_measured(found["tail_probabilities"][0], truth, precision=0.2)


def migrating_sectors():
    """Eight sectors over three years, and P(defaults): each year takes some of the survivors."""
    masses = np.eye(21)[0]
    for _ in range(3):
        years = [defaults_distribution(((20 - k, 0.01, 0.9),)) for k in range(21)]
        masses = masses @ [np.pad(year, (k, 0)) for k, year in enumerate(years)]
    names = [
        {"count": 20, "rating": "A", "recovery": 0, "loadings": row}
        for row in (0.9 * np.eye(8)).tolist()
    ]
    matrix = [[np.exp(-0.01), -np.expm1(-0.01)], [0, 1]]
    chain = {"type": "rating_migration", "ratings": ["A", "D"], "transition_matrix": matrix}
    return names, chain, reduce(np.convolve, [masses] * 8)


def test_sectors_that_each_fail_in_a_year_of_their_own():
    assert_tail(*migrating_sectors(), 80, precision=0.15, horizon=3, paths=2**18)


def test_a_tail_that_a_few_weights_carry_is_warned_of(monkeypatch):
    monkeypatch.setattr(migration, "_MAX_FIT_WORK", 0)  # an even decline misses the bad years
    names, chain, _ = migrating_sectors()
    assert "few_paths" in warning_codes(
        "credit-loss", names, chain, horizon=3, loss_thresholds=[100]
    )


def test_only_a_fit_that_fails_is_warned_of(monkeypatch):
    arguments = "credit-loss", portfolio(TWENTY), copula(), "auto", 8192
    assert "missed_modes" not in warning_codes(*arguments, loss_thresholds=[450])
    monkeypatch.setattr(sector_fit, "_MAX_ROUNDS", 1)
    assert "missed_modes" in warning_codes(*arguments, loss_thresholds=[450])


@pytest.mark.parametrize("loading", [0.9, 1.0], ids=["regular", "singular"])
def test_a_matrix_is_split_exactly(loading):
    matrix = matrix_of(portfolio((*UNEVEN, (2, 0.01, loading))))
    loadings = loadings_of_matrix(matrix)
    common = loadings @ loadings.T
    assert common.diagonal().max() < 1 + 1e-12
    np.testing.assert_allclose(np.where(np.eye(len(matrix)), 1, common), matrix, atol=1e-12)


def test_a_tilt_whose_first_step_overshoots_comes_back_to_its_target():
    probabilities, counts = np.array([[1 - 1e-9, 1e-6]]), np.array([12, 12])
    tilted = tilt(probabilities, np.ones(2), counts, np.array([20.0])).probabilities
    assert tilted[0] @ counts == pytest.approx(20, abs=0.2)
