import numpy as np
import pytest
from scipy import special

from mcrisk.numerics.elementary import EXP_NEAR_ZERO, exp_near_zero
from mcrisk.numerics.linear_algebra import correlation_root, regression_slopes
from mcrisk.numerics.normal import NORMAL_CDF_NEAR_ZERO, normal_cdf_near_zero, uniforms_to_normals
from mcrisk.numerics.vector import vector_exp, vector_log, vector_normal_cdf


def apply(kernel, x):
    x = np.array(x, dtype=float)
    out = np.empty_like(x)
    kernel(x, out)
    return out


def ulps(found, expected):
    return np.max(np.abs(found - expected) / np.spacing(np.abs(expected)))


def test_exp_over_its_whole_range():
    x = np.concatenate([np.linspace(-708, 709.78, 100_001), np.linspace(-1, 1, 10_001)])
    assert ulps(apply(vector_exp, x), np.exp(x)) <= 3


def test_log_over_its_whole_range_and_near_one():
    near = np.geomspace(1e-16, 0.5, 10_001)
    x = np.concatenate([np.geomspace(2.3e-308, 1e308, 100_001), 1 + near, 1 - near])
    assert ulps(apply(vector_log, x), np.log(x)) <= 3


@pytest.mark.parametrize(
    ("kernel", "x", "expected"),
    [
        (vector_exp, [-np.inf, -1e300, -800, 0, 710, np.inf], [0, 0, 0, 1, np.inf, np.inf]),
        (vector_log, [-np.inf, -1, 0, 1, np.inf], [np.nan, np.nan, -np.inf, 0, np.inf]),
        (vector_normal_cdf, [-np.inf, -1e300, -40, 40, np.inf], [0, 0, 0, 1, 1]),
    ],
    ids=["exp", "log", "normal_cdf"],
)
def test_limits_and_nan_keep_their_meaning(kernel, x, expected):
    np.testing.assert_array_equal(apply(kernel, [*x, np.nan]), [*expected, np.nan])


def test_the_short_forms_within_their_ranges():
    x = np.linspace(-1, 1, 4001)
    short = [exp_near_zero(point) for point in EXP_NEAR_ZERO * x]
    assert ulps(short, np.exp(EXP_NEAR_ZERO * x)) <= 2
    short = [normal_cdf_near_zero(point) for point in NORMAL_CDF_NEAR_ZERO * x]
    np.testing.assert_allclose(short, special.ndtr(NORMAL_CDF_NEAR_ZERO * x), rtol=0, atol=1e-15)


def test_normal_cdf_into_the_far_tail():
    # SciPy's ndtr loses x² ulps in the tail. On this grid x² is exact, so erfcx·exp loses none.
    x = np.arange(-37 * 1024, 9 * 1024) / 1024
    tail = 0.5 * special.erfcx(np.abs(x) / np.sqrt(2)) * np.exp(-0.5 * x * x)
    assert ulps(apply(vector_normal_cdf, x), np.where(x > 0, 1 - tail, tail)) <= 16


def test_normal_quantile_in_both_tails():
    lower, upper = np.geomspace(2.3e-308, 0.5, 50_001), 1 - np.geomspace(2.0**-53, 0.5, 10_001)
    uniforms = np.concatenate([lower, upper, np.linspace(0.001, 0.999, 50_001)])
    np.random.default_rng(0).shuffle(uniforms)
    normals = uniforms.copy()
    uniforms_to_normals(normals)
    assert ulps(normals, special.ndtri(uniforms)) <= 12


@pytest.mark.parametrize(("rho", "rank"), [(0.3, 4), (1.0, 1), (-1 / 3, 3)])
def test_correlation_root_has_one_column_per_rank(rho, rank):
    correlation = rho + (1 - rho) * np.eye(4)
    root = correlation_root(correlation)
    assert root.shape == (4, rank)
    np.testing.assert_allclose(root @ root.T, correlation, atol=1e-14)


def test_regression_survives_constant_collinear_and_badly_scaled_regressors():
    a, b = np.random.default_rng(0).normal(size=(2, 200))
    regressors, response = np.array([a, 2 * a, np.ones(200), 1e-30 * b]), 3 * a - b + 7
    slopes = regression_slopes(regressors, response[None])[0]
    np.testing.assert_allclose(response - slopes @ regressors, 7, atol=1e-12)


def test_exp_has_the_same_bits_whatever_its_neighbours():
    small = np.linspace(-EXP_NEAR_ZERO, EXP_NEAR_ZERO, 20_000)
    mixed = small.copy()
    mixed[700::3000] = 5.0
    found, is_small = apply(vector_exp, mixed), mixed < 5
    np.testing.assert_array_equal(found[is_small], apply(vector_exp, small)[is_small])
    assert ulps(found, np.exp(mixed)) <= 3
