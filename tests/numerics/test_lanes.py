import numba
import numpy as np
import pytest

from mcrisk.numerics.lanes import find_large
from mcrisk.numerics.matrices import RowMixer


@numba.njit
def large_places(values, limit):
    places = np.empty(len(values), np.uint64)
    return places[: find_large(values, limit, places)]


@pytest.mark.parametrize("size", [0, 7, 64, 200])
@pytest.mark.parametrize("limit", [0.0, 1.5, 9.0])
def test_large_values_are_found_in_order(size, limit):
    values = np.random.default_rng(0).normal(size=size)
    assert large_places(values, limit).tolist() == np.flatnonzero(abs(values) > limit).tolist()


@pytest.mark.parametrize("shape", [(1, 5), (2, 2), (6, 6), (7, 20), (20, 7), (400, 400)])
@pytest.mark.parametrize("width", [5, 8, 72])
@pytest.mark.parametrize("keep", [np.copy, np.tril, np.triu, np.zeros_like])
def test_mixing_rows_is_a_matrix_product(shape, width, keep):
    generator = np.random.default_rng(0)
    matrix, rows = keep(generator.normal(size=shape)), generator.normal(size=(shape[1], width))
    expected = matrix @ rows
    out = rows if shape[0] == shape[1] else np.full_like(expected, np.nan)
    RowMixer(matrix).apply(rows, out)
    np.testing.assert_allclose(out, expected, atol=1e-12)
