"""Backward induction on the lattice, against normal integrals and its own differences."""

import numpy as np
import pytest
from scipy.stats import norm

from mcrisk.graph import constant, reshape
from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.program import Program, Tile
from mcrisk.valuation.future_values.gaussian_lattice import (
    STATES,
    continuation_values,
    zero_crossings,
)

DENSITY = norm.pdf(STATES) / norm.pdf(STATES).sum()


def slopes(output, weights, sources):
    found = adjoints({output: constant(weights)}, sources)
    tile = Tile(Program(found), 1, {})
    tile.run()
    return [tile[node][..., 0] for node in found]


@pytest.mark.parametrize("correlation", [0.0, 0.7, 0.99])
@pytest.mark.parametrize("strike", [0.0, 0.53, -1.27])
def test_one_date_gives_bachelier_s_formula(correlation, strike):
    steps, deviation = constant([[0.0, correlation], [0.0, 0.3]]), (1 - correlation**2) ** 0.5
    values = continuation_values(constant([STATES - strike]), np.ones(1), np.array([1, 0]), steps)
    d = (correlation * (STATES + 0.3) - strike) / deviation
    exact = np.exp(-0.3 * STATES - 0.045) * deviation * (d * norm.cdf(d) + norm.pdf(d))
    errors = values.value[1] - exact
    assert abs(DENSITY @ errors) < 4e-6  # 10⁻⁵ of the value at the money
    assert DENSITY @ np.abs(errors) < 2e-5


def test_the_adjoint_of_two_straddles_against_differences():
    nexts, shapes = np.array([1, 3, 3, 0, 2]), np.array([[1.0], [0.8], [1.1]]) * STATES
    steps = np.array([[0.8, 0.0, 0.0, 0.6, 0.9], [0.1, 0.0, 0.0, 0.2, 0.05]])
    weights = np.outer([1, 0, 0, 2, 3], DENSITY)

    def graph(strike, steps):
        inputs = constant(strike), constant(steps)
        payoffs = inputs[0] * -np.ones_like(shapes) + shapes
        return continuation_values(payoffs, np.array([1.0, -1.0]), nexts, inputs[1]), inputs

    def difference(by_strike, by_steps):
        up, down = (graph(0.4 + h * by_strike, steps + h * by_steps)[0] for h in (1e-3, -1e-3))
        return (weights * (up.value - down.value)).sum() / 2e-3

    values, inputs = graph(0.4, steps)
    by_strike, by_steps = slopes(values, weights, list(inputs))
    assert by_strike == pytest.approx(difference(1, 0), rel=3e-4, abs=2e-4)
    for place in np.ndindex(steps.shape):
        move = np.zeros_like(steps)
        move[place] = 1
        assert by_steps[place] == pytest.approx(difference(0, move), rel=3e-4, abs=2e-4)


@pytest.mark.parametrize("level", [0.5, 1.0, 1.37])
def test_a_crossing_and_its_slope(level):
    source = constant(level)
    table = reshape(np.exp(STATES) - source, 1, len(STATES))
    cell = np.searchsorted(STATES, np.log(level), side="right") - 1
    root = zero_crossings(table, np.array([0]), np.array([cell]))
    assert root.value[0] == pytest.approx(np.log(level), abs=1e-6)
    assert slopes(root, [1.0], [source])[0] == pytest.approx(1 / level, rel=1e-3)
