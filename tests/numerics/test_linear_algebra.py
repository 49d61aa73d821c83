"""Factorisations."""

import numpy as np

from mcrisk.numerics.linear_algebra import principal_components


def test_principal_components_move_little_when_some_variables_are_independent():
    rng = np.random.default_rng(0)
    is_linked = np.equal.outer(*[np.arange(8) % 2] * 2)
    roots = rng.normal(size=(8, 8)) * is_linked
    covariance = roots @ roots.T
    variances, vectors = principal_components(covariance)
    assert np.allclose(vectors * variances @ vectors.T, covariance)
    for scales in 1.0 + 1e-6 * rng.normal(size=(20, 8)):
        _, moved = principal_components(covariance * np.outer(scales, scales))
        assert np.allclose(moved, vectors, atol=1e-3)
