"""Factorisations and least squares that accept singular matrices."""

import numpy as np

from mcrisk.numerics.arrays import Floats

_ZERO_PIVOT = 1e-13  # per row of the matrix; a smaller pivot is rounding error
_ZERO_ENTRY = 1e-9  # of a unit vector, as where some variables are independent of the others


def correlation_root(correlation: Floats) -> Floats:
    """A matrix L with L·Lᵀ = correlation: Cholesky's if it exists, else one column per rank."""
    try:
        root = np.linalg.cholesky(correlation)
        if root.diagonal().min() ** 2 > _ZERO_PIVOT * len(root):
            return root.astype(np.float64)
    except np.linalg.LinAlgError:
        pass
    variances, vectors = principal_components(correlation)
    kept = variances > _ZERO_PIVOT * len(variances)
    return vectors[:, kept] * np.sqrt(variances[kept])


def principal_components(covariance: Floats) -> tuple[Floats, Floats]:
    """Variances, largest first, and their unit vectors as columns. A vector's first entry that is
    more than rounding is positive, so a small move of the covariance flips no sign."""
    if len(covariance) == 1:  # a one-factor model's, for which NumPy's calls would slow a small job
        return np.maximum(covariance[0], 0.0), np.ones((1, 1))
    variances, vectors = np.linalg.eigh(covariance)
    leading = vectors[(np.abs(vectors) > _ZERO_ENTRY).argmax(axis=0), np.arange(len(vectors))]
    return np.maximum(variances[::-1], 0.0), (vectors * np.sign(leading))[:, ::-1].copy()


def regression_slopes(regressors: Floats, responses: Floats) -> Floats:
    """Slopes `[response, regressor]` of a fit with an intercept; samples run along the last axis.

    Regressors are standardised, and a constant or collinear one adds nothing.
    """
    centred = regressors - regressors.mean(axis=1, keepdims=True)
    sizes = np.abs(centred).max(axis=1)
    varies = sizes > 1e-12 * np.abs(regressors).max(axis=1)
    scales = np.where(varies, sizes, np.inf)
    targets = responses - responses.mean(axis=1, keepdims=True)
    slopes = np.linalg.lstsq((centred / scales[:, None]).T, targets.T, rcond=1e-7)[0]
    return slopes.T / scales
