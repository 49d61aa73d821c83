import numpy as np
import pytest

from mcrisk.numerics.piecewise import look_up_segments


@pytest.mark.parametrize("count", [1, 40, 41, 48, 151])
def test_segments_are_those_of_a_sorted_search(count):
    random = np.random.default_rng(count)
    knots, segments = np.sort(random.normal(size=count)), random.normal(size=(count + 1, 2, 1))
    x = np.concatenate([knots, random.normal(size=200), [-9.0, 9.0]])
    pieces, found = np.empty(len(x), np.uint64), np.empty((2, len(x)))
    look_up_segments(knots, segments, x, pieces, found)
    assert np.array_equal(found.T, segments[np.searchsorted(knots, x, "right"), :, 0])
