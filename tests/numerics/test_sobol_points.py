import numpy as np
import pytest
from scipy import special, stats
from scipy.stats import qmc

from mcrisk.numerics.normal import words_to_normals
from mcrisk.numerics.sobol import BITS, MAX_DIMENSIONS, _direction_numbers, fill_sobol_normals


def points(dimensions, count, first=0, replicates=1, rotation=0.0):
    """`[dimension, replicate, point]`."""
    seeds = np.random.default_rng(0).integers(2**64, size=(replicates, dimensions), dtype=np.uint64)
    out = np.empty((dimensions, replicates * count))
    fill_sobol_normals(out, np.arange(dimensions), first, seeds, np.full(seeds.shape, rotation))
    return special.ndtr(out).reshape(dimensions, replicates, count)


def test_direction_numbers_give_scipys_points():
    """In Gray-code order, point 2ᵏ⁺¹ − 1 is direction number k."""
    digits = (_direction_numbers()[:, :, None] >> np.arange(BITS)) & 1
    fractions = digits @ 0.5 ** np.arange(1, BITS + 1)
    engine = qmc.Sobol(MAX_DIMENSIONS, scramble=False)
    engine.random(1)
    for bit in range(16):
        engine.fast_forward(2**bit - 1)
        np.testing.assert_array_equal(fractions[:, bit], engine.random(1)[0])


@pytest.mark.parametrize("first", [0, 256, 2**31])
def test_every_coordinate_has_one_point_in_each_cell(first):
    cells = np.sort((points(MAX_DIMENSIONS, 256, first, replicates=2) * 256).astype(int))
    assert (cells == np.arange(256)).all()


@pytest.mark.parametrize("digits", range(11))
def test_the_first_two_coordinates_stay_a_net(digits):
    x, y = points(2, 1024, replicates=8)
    boxes = (x * 2**digits).astype(int) * 2 ** (10 - digits) + (y * 2 ** (10 - digits)).astype(int)
    assert (np.sort(boxes) == np.arange(1024)).all()


def test_a_replicate_extends_where_it_stopped():
    parts = [points(5, 64), points(5, 64, first=64), points(5, 128, first=128)]
    np.testing.assert_array_equal(np.concatenate(parts, axis=2), points(5, 256))


@pytest.mark.parametrize("rotation", [0.0, 0.375])
def test_each_point_is_uniform_over_scrambles(rotation):
    x, y = points(2, 4, replicates=20_000, rotation=rotation)
    assert min(x.min(), y.min()) > 0 and max(x.max(), y.max()) < 1
    for point in range(4):
        counts = np.histogram2d(x[:, point], y[:, point], 16, [[0, 1], [0, 1]])[0]
        assert stats.chisquare(counts.ravel()).pvalue > 1e-4


def test_short_runs_start_where_they_should():
    parts = [points(5, 4, first=first) for first in range(0, 256, 4)]
    np.testing.assert_array_equal(np.concatenate(parts, axis=2), points(5, 256))


@pytest.mark.parametrize("later", [2.0**-53, 2.0**-33, 2.0**-32 - 2.0**-53])
def test_words_become_normals_far_into_both_tails(later):
    lower = np.geomspace(1, 2**31, 50_001).astype(np.int64) - 1 - 2**31
    words = np.concatenate([lower, -1 - lower, np.arange(-(2**31), 2**31, 40_009)]).astype(np.int32)
    normals = np.empty(len(words))
    words_to_normals(words, later, normals, np.empty(len(words), np.uint64))
    exact = special.ndtri(0.5 + (words * 2.0**-32 + later))
    np.testing.assert_allclose(normals, exact, rtol=4e-11)
    np.testing.assert_allclose(normals[abs(exact) > 2.89], exact[abs(exact) > 2.89], rtol=1e-14)
