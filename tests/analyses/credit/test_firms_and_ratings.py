"""Merton, Black–Cox and rating migration, against their closed forms."""

import numpy as np
import pytest
from scipy.special import ive, ndtr

from tests.analyses.credit.reference import (
    MATURITY,
    RATE,
    assert_measured,
    legs,
    loss_distribution,
    run,
    tranches,
    warning_codes,
)
from tests.support.pricing import label

FIRM = {"asset_value": 100, "asset_volatility": 0.3, "drift": 0.05, "debt": 65}
MATRIX = [[0.9, 0.08, 0.02], [0.1, 0.75, 0.15], [0, 0, 1]]
CHAIN = {"type": "rating_migration", "ratings": ["A", "B", "D"], "transition_matrix": MATRIX}


def merton(time):
    return (time >= MATURITY) * ndtr((np.log(0.65) - 0.005 * time) / (0.3 * time**0.5))


def black_cox(time):
    start, drift, spread = -np.log(0.65) + 0.04 * MATURITY, 0.005 - 0.04, 0.3 * time**0.5
    reflected = np.exp(-2 * drift * start / 0.09) * ndtr((drift * time - start) / spread)
    return ndtr((-start - drift * time) / spread) + reflected


def migration(time):
    return np.linalg.matrix_power(MATRIX, int(time))[0, 2]


MODELS = {
    "merton": (FIRM, {"type": "merton"}, merton),
    "black_cox": (FIRM, {"type": "black_cox", "barrier_growth": 0.04}, black_cox),
    "migration": ({"rating": "A"}, CHAIN, migration),
}


@pytest.mark.parametrize("techniques", ["auto", ["stratified"]], ids=label)
@pytest.mark.parametrize("model", MODELS)
def test_independent_names_in_every_kind(model, techniques):
    name, dependence, chance = MODELS[model]
    portfolio = [name | {"count": 2, "recovery": 0}], dependence | {"correlation": 0}, techniques
    p, fields = chance(MATURITY), {"paths": 2**16}
    loss = run("credit-loss", *portfolio, horizon=MATURITY, loss_thresholds=[2], **fields)
    assert_measured(loss["expected_loss"], 2 * p)
    assert_measured(loss["tail_probabilities"][0], p * p, 0.15)
    pool = run("cdo", *portfolio, tranches=tranches((0, 1)), **fields)["tranches"][0]
    assert_measured(pool["expected_loss"], p)
    first = run("basket-default", *portfolio, rank=1, **fields)
    if model == "black_cox":
        truth = legs(lambda time: 1 - (1 - chance(time)) ** 2)
        assert_measured(first["par_spread"], truth["par_spread"])
    else:
        dates = np.array([MATURITY] if model == "merton" else [1, 2])
        jumps = np.diff([0, *(1 - (1 - chance(date)) ** 2 for date in dates)])
        assert_measured(first["protection_leg"], jumps @ np.exp(-RATE * dates))


@pytest.mark.parametrize(("model", "horizon"), [("merton", MATURITY), ("migration", 1)])
def test_one_step_is_a_gaussian_copula(model, horizon):
    name, dependence, chance = MODELS[model]
    shared = {"count": 30, "recovery": 0, "loadings": [0.5]}
    masses = loss_distribution([shared | {"hazard": -np.log1p(-chance(horizon))}], nodes=241)
    found = run("credit-loss", [name | shared], dependence, horizon=horizon, loss_thresholds=[20])
    assert_measured(found["tail_probabilities"][0], masses[20:].sum())


def test_migration_of_names_that_move_as_one():
    names, dependence = [{"rating": "A", "count": 5, "recovery": 0}], CHAIN | {"correlation": 1}
    found = run("credit-loss", names, dependence, horizon=4, loss_thresholds=[5])
    assert_measured(found["tail_probabilities"][0], migration(4))


def test_a_firm_that_starts_in_default_is_refused():
    with pytest.raises(ValueError, match=r"names\.0\.debt"):
        run("credit-loss", [FIRM | {"asset_value": 50}], {"type": "black_cox", "correlation": 0.3})


def test_a_firm_near_its_barrier_defaults_early_within_a_single_step():
    """With no discounting and one premium period, the annuity is the mean of min(τ, 1)."""
    firm, dependence = FIRM | {"debt": 95, "drift": 0.045}, {"type": "black_cox", "correlation": 0}
    terms = {"rank": 1, "rate": 0, "maturity": 1, "payments_per_year": 1}
    simulation = {"seed": 1, "paths": 2**16, "steps_per_year": 1}
    found = run("basket-default", [firm], dependence, simulation=simulation, **terms)
    times = (np.arange(10_000) + 0.5) / 10_000
    survivals = 1 - 2 * ndtr(np.log(0.95) / (0.3 * np.sqrt(times)))
    assert_measured(found["annuity"], survivals.mean(), precision=0.01)


def both_touch(distance, correlation):
    """That two driftless unit motions both fall this far in a year, by a Bessel series."""
    angle = np.arccos(-correlation)
    x = (distance / np.sin(angle / 2)) ** 2 / 4
    n = np.arange(1, 60, 2)
    orders = n * np.pi / angle
    terms = np.sin(n * np.pi / 2) / n * (ive((orders + 1) / 2, x) + ive((orders - 1) / 2, x))
    neither = np.sqrt(8 * x / np.pi) * terms.sum()
    return 4 * ndtr(-distance) - 1 + neither


@pytest.mark.parametrize(
    ("correlation", "steps", "bias"), [(0.3, None, 1e-3), (0.95, None, 1e-3), (0.7, 1, 0.005)]
)
def test_two_correlated_firms_default_together(correlation, steps, bias):
    """Independent crossings within a step would be 11% low in one step."""
    firms = [FIRM | {"count": 2, "recovery": 0, "drift": 0.045}]
    simulation = {"seed": 1, "paths": 2**18, "steps_per_year": steps}
    dependence = {"type": "black_cox", "correlation": correlation}
    found = run("credit-loss", firms, dependence, loss_thresholds=[2], simulation=simulation)
    truth = both_touch(-np.log(0.65) / 0.3, correlation)
    assert_measured(found["tail_probabilities"][0], truth, precision=0.01, bias=bias)


@pytest.mark.parametrize(("steps", "codes"), [(None, []), (4, []), (2, ["first_passage_steps"])])
def test_only_few_steps_are_warned_of(steps, codes):
    firms, dependence = [FIRM | {"count": 5}], {"type": "black_cox", "correlation": 0.3}
    simulation = {"seed": 1, "paths": 4096, "steps_per_year": steps}
    assert warning_codes("credit-loss", firms, dependence, simulation=simulation) == codes
