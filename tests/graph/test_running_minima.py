"""Minima over runs of rows, and their adjoints, against plain NumPy."""

import numpy as np

from mcrisk.graph import path_input
from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.program import Program, Tile
from mcrisk.graph.running_minima import sum_of_trailing_minima


def by_definition(rows):
    return np.array(
        [sum(rows[j : k + 1].min(axis=0) for j in range(k + 1)) for k in range(len(rows))]
    )


def test_the_sums_and_their_adjoint_follow_the_definition_where_rows_tie_too():
    values, seeds, move = np.random.default_rng(1).normal(size=(3, 7, 300))
    values[4], move[4] = values[2], move[2]
    rows, seed = path_input(7), path_input(7)
    sums = sum_of_trailing_minima(rows)
    (adjoint,) = adjoints({sums: seed}, [rows])
    tile = Tile(Program([sums, adjoint]), 300, {rows: values, seed: seeds})
    tile.run()
    np.testing.assert_allclose(tile[sums], by_definition(values), atol=1e-12)
    slopes = (by_definition(values + 1e-7 * move) - by_definition(values)) / 1e-7
    np.testing.assert_allclose((tile[adjoint] * move).sum(0), (slopes * seeds).sum(0), atol=1e-5)
