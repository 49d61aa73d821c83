import numpy as np
import pytest

from mcrisk import graph as g
from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.implicit import NoRootError, root
from mcrisk.graph.program import Program, Tile

YEARS = np.arange(1.0, 5.0)
ANNUITIES = np.tril(np.ones((4, 4)))
PAR_RATES = np.array([0.02, 0.03, 0.035, 0.037])


def zero_rates(par_rates):
    """Bootstrapped from annual par bonds."""

    def residual(zeros):
        discounts = g.exp(-zeros * YEARS)
        return (1.0 - discounts) / (ANNUITIES @ discounts) - par_rates

    return root(residual, np.zeros(4))


def exact_zero_rates(par_rates):
    discounts = []
    for rate in par_rates:
        discounts.append((1 - rate * sum(discounts)) / (1 + rate))
    return -np.log(discounts) / YEARS


def exact_gradient(par_rates, weights):
    """By a complex step, which is exact to rounding."""
    return [(weights @ exact_zero_rates(par_rates + 1e-30j * e)).imag * 1e30 for e in np.eye(4)]


def run(outputs, width, inputs):
    tile = Tile(Program(outputs), width, inputs)
    tile.run()
    return [tile[node] for node in outputs]


def test_a_constant_root_and_its_adjoint_match_the_closed_form():
    quotes, weights = g.constant(PAR_RATES), np.array([1.0, -2.0, 0.5, 3.0])
    zeros = zero_rates(quotes)
    [risk] = adjoints({zeros: g.constant(weights)}, [quotes])
    assert zeros.value == pytest.approx(exact_zero_rates(PAR_RATES), abs=1e-15)
    assert risk.value == pytest.approx(exact_gradient(PAR_RATES, weights), rel=1e-9)


def test_the_adjoint_of_a_constant_root_sums_over_paths():
    quotes, seed = g.constant(PAR_RATES), g.path_input(4)
    weights = np.random.default_rng(1).normal(size=(4, 7))
    [risk] = run(adjoints({zero_rates(quotes): seed}, [quotes]), 7, {seed: weights})
    assert risk[:, 0] == pytest.approx(exact_gradient(PAR_RATES, weights.sum(axis=1)), rel=1e-9)


def test_each_scenario_on_the_path_axis_has_its_own_root_and_adjoint():
    shifts, seed = g.path_input(4), g.path_input(4)
    moves, weights = np.random.default_rng(2).normal(0.0, 0.005, (2, 4, 9))
    zeros = zero_rates(shifts + PAR_RATES)
    outputs = [zeros, *adjoints({zeros: seed}, [shifts])]
    found, risks = run(outputs, 9, {shifts: moves, seed: weights})
    for path, rates in enumerate(PAR_RATES + moves.T):
        assert found[:, path] == pytest.approx(exact_zero_rates(rates), abs=1e-15)
        assert risks[:, path] == pytest.approx(exact_gradient(rates, weights[:, path]), rel=1e-9)


def test_roots_chain_and_many_systems_are_solved_together():
    a = g.constant([[2.0, 81.0, 1e4]])
    square_root = root(lambda x: x * x / a - 1.0, np.ones((1, 3)))
    fourth_root = root(lambda x: x * x / square_root - 1.0, np.ones((1, 3)))
    [slopes] = adjoints({fourth_root: g.constant(np.ones((1, 3)))}, [a])
    assert fourth_root.value == pytest.approx(a.value**0.25, rel=1e-14)
    assert slopes.value == pytest.approx(0.25 * a.value**-0.75, rel=1e-10)


def test_damping_finds_a_root_that_full_steps_would_overshoot():
    assert root(lambda x: x / g.sqrt(1.0 + x * x), [3.0]).value == pytest.approx([0.0], abs=1e-15)


def test_a_failure_says_which_system_has_no_root_within_its_bounds():
    with pytest.raises(NoRootError) as failure:
        root(lambda x: x - np.array([[0.5, -1.0, 3.0]]), np.zeros((1, 3)), lower=0.0, upper=2.0)
    assert failure.value.unsolved.tolist() == [False, True, True]
    assert failure.value.residuals.tolist() == [[0.0, 1.0, -1.0]]


def test_a_scenario_without_a_root_is_nan_and_spares_the_others():
    a = g.path_input(2)
    squares = np.array([[4.0, -1.0, 9.0], [1.0, 1.0, 16.0]])
    [found] = run([root(lambda x: x * x - a, np.ones(2))], 3, {a: squares})
    np.testing.assert_allclose(found, [[2.0, np.nan, 3.0], [1.0, np.nan, 4.0]], rtol=1e-15)


def test_scenarios_near_and_far_from_the_first_are_all_solved():
    """Near ones end by chord steps, far ones by Newton's, and one that is NaN spares the rest."""
    squares = np.outer([1.0, 4.0, 9.0], [1.0, 1.02, 0.9, 400.0, 1e-4, np.nan, -1.0])
    for order in (slice(None), slice(None, None, -1)):
        a = g.path_input(3)
        roots = root(lambda x, a=a: x * x / a - 1.0, [1.0, 2.0, 3.0], lower=1e-9)
        [found] = run([roots], 7, {a: squares[:, order].copy()})
        expected = np.sqrt(np.where(squares > 0, squares, np.nan))[:, order]
        np.testing.assert_allclose(found, expected, rtol=1e-14)
