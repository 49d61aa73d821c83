"""A book's models as functions of the quotes: their risk, and their numbers in scenarios."""

import numpy as np
import pytest

from mcrisk.calibration.equity_models import fit_model
from mcrisk.graph import concatenate, constant, reshape
from mcrisk.graph.adjoint import adjoints
from tests.support.option_markets import by_scenario, day, graph_of
from tests.support.smiles import quotes_of, ssvi

QUOTES = quotes_of(ssvi(), (91, 365, 730)) | {f"dividend/X/{day(100)}": 1.5}
each_model = pytest.mark.parametrize("name", ["black_scholes", "local_volatility", "heston"])


def numbers(market, name):
    found = fit_model(market.underlying("X"), name, 1.3).numbers.values()
    return concatenate([reshape(node, node.size) for node in found])


@each_model
def test_risk_agrees_with_a_bump_and_a_refit(name):
    """Heston misses these quotes, so Gauss–Newton's Hessian would not do."""
    graph, random = graph_of(QUOTES), np.random.default_rng(1)
    today = numbers(graph, name)
    weights = random.normal(size=len(today)) / (0.1 + np.abs(today.value))
    [risk] = adjoints({today: constant(weights)}, [graph.quotes])
    values = graph.quotes.value
    size = 3e-6 if name == "local_volatility" else 2e-4  # a table's entries have kinks
    for _ in range(3):
        step = size * values * random.normal(size=len(values))
        up, down = (numbers(graph.with_quotes(constant(values + s)), name) for s in (step, -step))
        assert risk.value @ step == pytest.approx(weights @ (up.value - down.value) / 2, rel=5e-3)


@each_model
def test_numbers_on_paths_are_those_of_each_market(name):
    graph = graph_of(QUOTES)
    scenarios = np.outer(graph.quotes.value, [1.0, 0.98, 1.03])
    found = by_scenario(graph, lambda market: numbers(market, name), scenarios)
    for path, quotes in enumerate(scenarios.T):
        alone = numbers(graph.with_quotes(constant(quotes)), name).value
        assert found[:, path] == pytest.approx(
            alone, rel=2e-3 if name == "local_volatility" else 1e-6
        )


def test_a_book_is_warned_once_that_heston_misses_its_quotes():
    graph = graph_of(QUOTES)
    for horizon in (1.0, 2.0):
        fit_model(graph.underlying("X"), "heston", horizon)
    assert [warning.code for warning in graph.warnings] == ["quotes_missed"]
