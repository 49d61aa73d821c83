import numpy as np
import pytest
from scipy.special import ndtr

from mcrisk.graph import concatenate, exp, normal_cdf, path_input, reshape, scan
from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.program import Program, Tile


def run(outputs, node, values):
    tile = Tile(Program(outputs), values.shape[-1], {node: values})
    tile.run()
    return tile


@pytest.mark.parametrize("seed", range(20))
def test_reused_memory_never_changes_a_value(seed):
    generator = np.random.default_rng(seed)
    start = generator.normal(size=(6, 16))
    pairs = [(path_input(6), start)]
    for _ in range(60):
        (a, x), (b, y) = (pairs[i] for i in generator.integers(len(pairs), size=2))
        order, cut = generator.integers(-6, 6, size=6), int(generator.integers(1, 6))
        pairs.append(
            [
                (a - 0.5 * b, x - 0.5 * y),
                (a[order], x[order]),
                (reshape(reshape(a, 2, 3), 6), x),
                (concatenate([a[cut:], b[:cut]]), np.vstack([x[cut:], y[:cut]])),
                (concatenate([a, b])[cut : cut + 6], np.vstack([x, y])[cut : cut + 6]),
            ][generator.integers(5)]
        )
    kept = [pairs[i] for i in generator.integers(len(pairs), size=6)]
    tile = run([node for node, _ in kept], pairs[0][0], start)
    for node, expected in kept:
        np.testing.assert_array_equal(tile[node], expected)


def test_only_an_output_can_be_read():
    start = path_input(2)
    inner = start * 2.0
    with pytest.raises(KeyError):
        run([inner + 1.0], start, np.ones((2, 16)))[inner]


def test_a_step_is_right_when_one_path_leaves_the_short_forms_range():
    def step(_, x):
        return exp(0.08 * x) * normal_cdf(x)

    values = np.random.default_rng(1).uniform(-3, 3, size=(24, 16))
    values[[2, 9, 17], [3, 0, 15]] = -4.2, 30.0, -12.0
    x = path_input(24)
    history = scan(step, [0.0], x=x)[0]
    expected = np.exp(0.08 * values) * ndtr(values)
    np.testing.assert_allclose(run([history], x, values)[history][1:], expected, rtol=1e-11)


@pytest.mark.parametrize("index", [slice(3, 5), np.array([7, 2, 7])])
def test_a_sparse_adjoint_starts_afresh_on_each_run(index):
    rows, values = path_input(40), np.empty((40, 16))
    (adjoint,) = adjoints({rows[index]: rows[index]}, [rows])
    tile = Tile(Program([adjoint]), 16, {rows: values})
    for seed in range(2):
        values[:] = np.random.default_rng(seed).normal(size=values.shape)
        tile.run()
        expected = np.zeros_like(values)
        np.add.at(expected, index, values[index])
        np.testing.assert_allclose(tile[adjoint], expected)
