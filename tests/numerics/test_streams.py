import numpy as np
import pytest
from scipy import stats

from mcrisk.numerics.streams import Stream, keyed_words
from mcrisk.numerics.ziggurat import EDGES

LEVEL = 1e-4


def xoshiro256_plus_plus(state):
    """Blackman and Vigna's generator, in Python integers."""
    a, b, c, d = state

    def rotate(word, places):
        return (word << places | word >> 64 - places) % 2**64

    while True:
        yield (rotate((a + d) % 2**64, 23) + a) % 2**64
        shifted = (b << 17) % 2**64
        c ^= a
        d ^= b
        b ^= c
        a ^= d
        c ^= shifted
        d = rotate(d, 45)


def test_each_lane_is_xoshiro():
    states = keyed_words((1, "test"), 256).reshape(4, 64).T.tolist()
    for state, lane in zip(states, Stream((1, "test")).uniforms(20, 64).T, strict=True):
        words = xoshiro256_plus_plus(state)
        assert lane.tolist() == [((next(words) >> 12) + 0.5) / 2**52 for _ in lane]


def test_a_stream_depends_on_its_key_alone():
    keys = [(0, "paths", 0), (0, "paths", 1), (1, "paths", 0), (0, "pilot", 0)]
    draws = np.array([Stream(key).normals(40_000) for key in keys])
    np.testing.assert_array_equal(Stream(keys[0]).normals(40_000), draws[0])
    assert np.abs(np.corrcoef(draws) - np.eye(4)).max() < 4 / np.sqrt(40_000)


def test_normals_follow_the_law_into_the_tails():
    normals = Stream((1, "law")).normals(4_000_000)
    tail = np.geomspace(1e-5, 0.4, 30)
    edges = np.concatenate([[0], tail, [0.5], 1 - tail[::-1], [1]])
    counts = np.histogram(normals, stats.norm.ppf(edges))[0]
    assert stats.chisquare(counts, len(normals) * np.diff(edges)).pvalue > LEVEL


def test_the_layers_have_one_area_up_to_the_peak():
    density = stats.norm.pdf(EDGES)
    bottom = EDGES[1] * density[1] + stats.norm.sf(EDGES[1])
    np.testing.assert_allclose(EDGES[0] * density[1], bottom, rtol=1e-12)
    np.testing.assert_allclose(EDGES[1:-1] * np.diff(density[1:]), bottom, rtol=1e-9)


def test_moments_and_the_tail_beyond_the_layers():
    stream, block, rounds = Stream((1, "moments")), np.empty(2**16), 1000
    squares, far = 0.0, []
    for _ in range(rounds):
        stream.fill_normals(block)
        squares += np.square(block).sum()
        far.append(block[np.abs(block) > EDGES[1]])
    count, far, chance = rounds * len(block), np.concatenate(far), stats.norm.sf(EDGES[1])
    assert abs(squares / count - 1) < 4 * np.sqrt(2 / count)
    assert stats.binomtest(len(far), count, 2 * chance).pvalue > LEVEL
    assert stats.binomtest((far > 0).sum(), len(far)).pvalue > LEVEL
    assert stats.kstest(stats.norm.sf(np.abs(far)) / chance, "uniform").pvalue > LEVEL


@pytest.mark.parametrize("lag", [1, 64, 128], ids=["next lane", "next word", "next round"])
def test_pairs_of_normals_are_independent(lag):
    first, second = stats.norm.cdf(Stream((1, "pairs")).normals(2**18 // lag, 2, lag)).swapaxes(
        0, 1
    )
    counts = np.histogram2d(first.ravel(), second.ravel(), 16, [[0, 1], [0, 1]])[0]
    assert stats.chisquare(counts.ravel()).pvalue > LEVEL


def test_short_fills_are_complete_and_never_repeat():
    stream = Stream((1, "short"))
    parts = [np.full(size, np.nan) for size in range(260)]
    for part in parts:
        stream.fill_normals(part)
    normals = np.concatenate(parts)
    assert len(np.unique(normals)) == len(normals)
    assert stats.kstest(normals, "norm").pvalue > LEVEL
