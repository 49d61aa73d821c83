"""Merton, Black–Cox and rating migration, against their closed forms."""

import numpy as np
import pytest
from scipy.special import ndtr

from tests.analyses.credit.reference import (
    MATURITY,
    RATE,
    assert_measured,
    legs,
    loss_law,
    run,
    tranches,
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
        assert_measured(first["par_spread"], truth["par_spread"], bias=1e-3)
    else:
        dates = np.array([MATURITY] if model == "merton" else [1, 2])
        jumps = np.diff([0, *(1 - (1 - chance(date)) ** 2 for date in dates)])
        assert_measured(first["protection_leg"], jumps @ np.exp(-RATE * dates))


@pytest.mark.parametrize(("model", "horizon"), [("merton", MATURITY), ("migration", 1)])
def test_one_step_is_a_gaussian_copula(model, horizon):
    name, dependence, chance = MODELS[model]
    shared = {"count": 30, "recovery": 0, "loadings": [0.5]}
    law = loss_law([shared | {"hazard": -np.log1p(-chance(horizon))}], nodes=241)
    found = run("credit-loss", [name | shared], dependence, horizon=horizon, loss_thresholds=[20])
    assert_measured(found["tail_probabilities"][0], law[20:].sum())


def test_migration_of_names_that_move_as_one():
    names, dependence = [{"rating": "A", "count": 5, "recovery": 0}], CHAIN | {"correlation": 1}
    found = run("credit-loss", names, dependence, horizon=4, loss_thresholds=[5])
    assert_measured(found["tail_probabilities"][0], migration(4))


def test_a_firm_that_starts_in_default_is_refused():
    with pytest.raises(ValueError, match=r"names\.0\.debt"):
        run("credit-loss", [FIRM | {"asset_value": 50}], {"type": "black_cox", "correlation": 0.3})
