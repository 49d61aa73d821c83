import numpy as np
import pytest

from mcrisk import graph as g
from mcrisk.graph.adjoint import JumpError, adjoints
from mcrisk.graph.exponential_sums import exponential_sums
from mcrisk.graph.program import Program, Tile

PATHS = 19  # leaves a remainder after any vector width


def evaluate(nodes, inputs):
    tile = Tile(Program(nodes), PATHS, inputs)
    tile.run()
    return [tile[node] for node in nodes]


def two_state_step(level, variance, rate, shock):
    root = g.sqrt(g.maximum(variance, 0.0))
    return level * g.exp(rate + 0.3 * root * shock), variance + 0.1 * rate * g.normal_cdf(shock)


def two_state_scan(p, x):
    levels, variances = g.scan(two_state_step, [p[:, 0], x[:, 0] * x[:, 1]], rate=p[0], shock=x)
    return levels + variances


def correlated(p, x):
    off_diagonal = 0.1 * (p[:, :3] + g.transpose(p[:, :3])) * (1 - np.eye(3))
    return g.factor_loadings(off_diagonal + np.eye(3)) @ x


# `p` is shared by all paths and `x` varies by path. Both are 3 by 4, and positive.
FUNCTIONS = {
    "arithmetic": lambda p, x: (p + x) * x / (p * p + 1) - 2 / x,
    "functions": lambda p, x: g.exp(p * x) + g.log(x + p) * g.sqrt(x) + g.normal_cdf(x - p),
    "kinks": lambda p, x: g.maximum(p, x) * g.minimum(x, 1.0) + g.absolute(x - p),
    "where": lambda p, x: g.where(g.kink(x, p), x * x, p * x),
    "broadcasting": lambda p, x: p[0, 0] * x + p[1] * x[:, :1] + p[:, 2:3] + x[0],
    "repeated index": lambda p, x: (p * x)[np.array([2, 0, 2]), np.array([1, 1, 1])],
    "one row by two names": lambda p, x: (p * x)[np.array([-1, 0, 2])],
    "mask": lambda p, x: (p * x)[np.array([True, False, True])] * x[:1][np.array([True])],
    "strided index": lambda p, x: (p * x)[:, np.array([0, 2])] * x[::-1, 1::2],
    "arranging": lambda p, x: g.concatenate([g.transpose(x), g.reshape(p * x, 4, 3)]),
    "stack": lambda p, x: g.stack([p[0], x[1], p[2, 2]]) * x,
    "reductions": lambda p, x: g.total(p * x) * g.greatest(x + p) + g.least(x * p),
    "tied extremes": lambda p, x: g.greatest(g.stack([p * x, p * x])),
    "running total": lambda p, x: g.running_total(p * x) * g.running_total(p),
    "tile mean": lambda p, x: x / g.tile_mean(p * x * x),
    "matrix product": lambda p, x: (p @ g.transpose(x)) * (p[:, 0] @ x)[:3],
    "outer product": lambda p, x: p[:, :1] @ x[:1],
    "factor loadings": correlated,
    "smooth function": lambda p, x: g.smooth_function(np.arctan2, p[0], p[1]) * x,
    "scan": two_state_scan,
    "exponential sums": lambda p, x: exponential_sums(x[0], np.array([0, 2, 2, 3]), p[0], p[1] - 1),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_adjoints_match_central_differences(name):
    function, random = FUNCTIONS[name], np.random.default_rng(0)
    shared, by_path = random.uniform(0.5, 1.5, (3, 4)), random.uniform(0.5, 1.5, (3, 4, PATHS))
    p, x = g.constant(shared), g.path_input(3, 4)
    output = function(p, x)
    seed, seeds = g.path_input(*output.shape), random.normal(size=(*output.shape, PATHS))
    p_bar, x_bar = evaluate(adjoints({output: seed}, [p, x]), {x: by_path, seed: seeds})

    def objective(p_move, x_move):
        (values,) = evaluate([function(g.constant(shared + p_move), x)], {x: by_path + x_move})
        return np.sum(seeds * values)

    for _ in range(3):
        dp, dx = 1e-6 * random.normal(size=(3, 4)), 1e-6 * random.normal(size=by_path.shape)
        by_p, by_x = objective(dp, 0) - objective(-dp, 0), objective(0, dx) - objective(0, -dx)
        assert np.sum(p_bar[..., 0] * dp) == pytest.approx(by_p / 2, rel=1e-6, abs=1e-12)
        assert np.sum(x_bar * dx) == pytest.approx(by_x / 2, rel=1e-6, abs=1e-12)


def test_a_held_or_unused_source_has_no_adjoint():
    p, unused, x = g.constant(2.0), g.constant(3.0), g.path_input()
    assert adjoints({g.stop_gradient(p) * x: g.path_input()}, [p, unused]) == [None, None]


@pytest.mark.parametrize(
    "digital",
    [
        lambda x: g.exceeds(x, 1.0),
        lambda x: x * (1.0 - g.exceeds(1.0, x)),
        lambda x: g.where(g.exceeds(x, 1.0), 1.0, 0.0),
        lambda x: g.where(g.exceeds(x, 1.0) * g.exceeds(2.0, x), x, 0.0),
    ],
)
def test_a_jump_refuses_to_differentiate_however_it_is_written(digital):
    x = g.path_input()
    assert Program([digital(x)]).jumps
    with pytest.raises(JumpError, match="indicator"):
        adjoints({digital(x): g.path_input()}, [x])


def test_a_jump_that_is_held_fixed_or_does_not_move_with_the_source_is_no_obstacle():
    p, x, seed = g.constant(2.0), g.path_input(), g.path_input()
    held = p * g.stop_gradient(g.exceeds(p * x, 1.0))
    assert not Program([held]).jumps
    paths = np.linspace(-1.0, 2.0, PATHS)
    for value, level in ((held, 0.5), (p * g.exceeds(x, 1.0), 1.0)):
        (found,) = evaluate(adjoints({value: seed}, [p]), {x: paths, seed: np.ones(PATHS)})
        assert found.item() == (paths > level).sum()


def growth_step(level, move):
    return level * g.exp(move)


@pytest.mark.parametrize("outlier", [0.0, 0.34, 0.35, -30.0])
def test_scan_is_exact_whether_or_not_an_exponent_is_large(outlier):
    moves = np.random.default_rng(0).uniform(-0.1, 0.1, (2, 6, PATHS))
    moves[1, 3, 7] = outlier
    move = g.path_input(2, 6)
    (history,) = evaluate(g.scan(growth_step, [2.0], move=move), {move: moves})
    np.testing.assert_array_equal(history[:, 0], 2.0)
    np.testing.assert_allclose(history[:, 1:], 2 * np.exp(moves.cumsum(axis=1)), rtol=1e-14)
