"""The loss of a portfolio under a copula, against quadrature."""

import numpy as np
import pytest

from tests.analyses.credit.reference import (
    NAMES,
    assert_measured,
    copula,
    loss_distribution,
    run,
    size,
    var_and_es,
    warning_codes,
    without_loadings,
)
from tests.support.pricing import assert_close, label

TECHNIQUES = ["auto", [], ["importance"], ["sobol"], ["stratified"], ["antithetic"]]


@pytest.mark.parametrize("degrees", [None, 4])
@pytest.mark.parametrize("techniques", [*TECHNIQUES, ["importance", "stratified"]], ids=label)
def test_tails_var_and_es_with_atoms(techniques, degrees):
    levels, masses = [0.99, 0.5], loss_distribution(NAMES, 1.5, degrees)
    fields = {"horizon": 1.5, "loss_thresholds": [5, 0.5, 0, 14], "levels": levels}
    found = run("credit-loss", NAMES, copula(degrees), techniques, **fields)
    truths = [masses[5:].sum(), masses[1:].sum(), 1, 0]
    for estimate, truth in zip(found["tail_probabilities"], truths, strict=True):
        assert_measured(estimate, truth)
    for level, var, es in zip(levels, found["var"], found["es"], strict=True):
        assert_close(var, var_and_es(masses, level)[0])
        assert_measured(es, var_and_es(masses, level)[1])
    assert_measured(found["expected_loss"], masses @ np.arange(len(masses)))
    assert sum(c["value"] for c in found["contributions"]) == pytest.approx(found["es"][0]["value"])


@pytest.mark.parametrize("techniques", ["auto", []], ids=label)
@pytest.mark.parametrize("level", [0.8, 0.95, 0.98])
def test_contributions(level, techniques):
    # With a size of 14 for one entry, the masses's index holds its defaults and the others' loss.
    found = run("credit-loss", NAMES, copula(), techniques, levels=[level])
    var, tail = var_and_es(loss_distribution(NAMES), level)[0], 1 - level
    for name, estimate in zip(NAMES, found["contributions"], strict=True):
        masses = loss_distribution(
            NAMES, size=lambda other, name=name: 14 if other is name else size(other)
        )
        defaults, rest = np.divmod(np.arange(len(masses)), 14)
        own = defaults * size(name)
        above, at = masses * (own + rest > var), masses * (own + rest == var)
        assert_measured(estimate, (above + at * (tail - above.sum()) / at.sum()) @ own / tail, 0.2)


@pytest.mark.parametrize(("degrees", "precision"), [(None, 0.02), (12, 0.03)])
def test_one_in_ten_million(degrees, precision):
    names = [name | {"count": 15 * name["count"], "hazard": name["hazard"] / 20} for name in NAMES]
    masses = loss_distribution(names, 1, degrees, nodes=241)
    var, es = var_and_es(masses, 1 - 1e-7)
    fields = {"paths": 100_000, "loss_thresholds": [var], "levels": [1 - 1e-7]}
    found = run("credit-loss", names, copula(degrees), **fields)
    assert_measured(found["tail_probabilities"][0], masses[var:].sum(), precision, bias=0.003)
    assert_measured(found["es"][0], es, bias=0.001)


@pytest.mark.parametrize("paths", [2000, 4000, 8000])
def test_a_far_threshold_does_not_starve_the_es(paths):
    """Much of the ES lies between VaR and the threshold, where no component aims."""
    names = [{"count": 50, "recovery": 0, "hazard": 0.01, "loadings": [0.55]}]
    masses = loss_distribution(names, nodes=241)
    found = run("credit-loss", names, copula(), paths=paths, loss_thresholds=[30])
    assert_measured(found["es"][0], var_and_es(masses, 0.99)[1], precision=0.02)
    assert_measured(found["tail_probabilities"][0], masses[30:].sum(), precision=0.1)


def test_opposite_loadings_give_two_ways_to_lose():
    names = [{"count": 30, "recovery": 0, "hazard": 0.001, "loadings": [a]} for a in (0.6, -0.6)]
    found = run("credit-loss", names, copula(), loss_thresholds=[20])
    assert_measured(found["tail_probabilities"][0], loss_distribution(names, nodes=241)[20:].sum())


@pytest.mark.parametrize("degrees", [None, 5])
@pytest.mark.parametrize("correlation", [0, 0.36])
@pytest.mark.parametrize("form", ["number", "matrix", "two factors"])
def test_every_form_of_one_correlation(form, correlation, degrees):
    a, matrix = correlation**0.5, np.where(np.eye(8), 1, correlation).tolist()
    masses = loss_distribution([name | {"loadings": [a]} for name in NAMES], 1, degrees)
    names, dependence = {
        "number": (without_loadings(NAMES), copula(degrees, correlation=correlation)),
        "matrix": (without_loadings(NAMES), copula(degrees, correlation=matrix)),
        "two factors": ([n | {"loadings": [0.6 * a, -0.8 * a]} for n in NAMES], copula(degrees)),
    }[form]
    found = run("credit-loss", names, dependence, loss_thresholds=[9])
    assert_measured(found["tail_probabilities"][0], masses[9:].sum())


@pytest.mark.parametrize("degrees", [None, 4])
def test_a_correlation_of_one_orders_the_defaults(degrees):
    dependence = copula(degrees, correlation=1)
    found = run("credit-loss", without_loadings(NAMES), dependence, loss_thresholds=[13, 10, 1])
    for estimate, hazard in zip(found["tail_probabilities"], [0.01, 0.03, 0.06], strict=True):
        assert_measured(estimate, -np.expm1(-hazard))


@pytest.mark.parametrize("correlation", [-0.3, -0.8])
def test_negative_correlation(correlation):
    a, name = (-correlation) ** 0.5, {"count": 1, "recovery": 0, "hazard": 0.05}
    masses = loss_distribution([name | {"loadings": [a]}, name | {"loadings": [-a]}], nodes=241)
    dependence = copula(correlation=correlation)
    found = run("credit-loss", [name | {"count": 2}], dependence, loss_thresholds=[2, 1])
    assert_measured(found["tail_probabilities"][0], masses[2], 0.1)
    assert_measured(found["tail_probabilities"][1], masses[1:].sum())


@pytest.mark.parametrize("degrees", [None, 1, 4])
@pytest.mark.parametrize("hazard", [1e-7, 0.05, 2])
def test_one_name_beside_some_that_cannot_lose(hazard, degrees):
    names = [{"hazard": hazard, "recovery": 0}, {"hazard": 0}, {"hazard": 0.5, "recovery": 1}]
    found = run("credit-loss", names, copula(degrees, correlation=0.3), loss_thresholds=[1, 1.1])
    assert_measured(found["tail_probabilities"][0], -np.expm1(-hazard))
    assert_measured(found["es"][0], min(-np.expm1(-hazard) / 0.01, 1))
    for estimate in (found["tail_probabilities"][1], *found["contributions"][1:]):
        assert_measured(estimate, 0)


@pytest.mark.parametrize("name", [{"hazard": 0}, {"hazard": 0.1, "recovery": 1}], ids=str)
def test_a_portfolio_that_cannot_lose(name):
    found = run("credit-loss", [name], copula(correlation=0.3), loss_thresholds=[0.1])
    for estimate in (*found["tail_probabilities"], *found["var"], *found["es"]):
        assert estimate["value"] == 0


def test_a_loss_reached_on_every_path_is_not_called_certain():
    names = [{"count": 100, "hazard": 0.12, "recovery": 0}]
    found = run("credit-loss", names, copula(correlation=0), [], loss_thresholds=[0.5])
    low, high = found["tail_probabilities"][0]["ci"]
    assert low <= -np.expm1(-12) <= high


@pytest.mark.parametrize("techniques", ["auto", []], ids=label)
@pytest.mark.parametrize("degrees", [1, 3, 6])
@pytest.mark.parametrize(("hazard", "chance"), [(1e-320, 0), (1e-260, 0), (650, 1), (720, 1)])
def test_a_name_all_but_certain_to_default_or_to_survive(hazard, chance, degrees, techniques):
    names, dependence = [{"hazard": hazard, "recovery": 0}], copula(degrees, correlation=0.3)
    found = run("credit-loss", names, dependence, techniques, 1024, loss_thresholds=[1])
    assert found["tail_probabilities"][0]["value"] == pytest.approx(chance, abs=1e-12)


@pytest.mark.parametrize(
    ("techniques", "level", "is_warned"),
    [(["importance"], 0.1, True), (["importance"], 0.999, False), ("auto", 0.1, False)],
)
def test_importance_asked_for_in_vain_is_warned_of(techniques, level, is_warned):
    names = [{"count": 100, "hazard": 0.3, "loadings": [0.3]}]
    codes = warning_codes("credit-loss", names, copula(), techniques, 1024, levels=[level])
    assert ("technique_unused" in codes) == is_warned
