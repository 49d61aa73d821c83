"""The factor model of which obligors have defaulted by the horizon.

An obligor of group g defaults if its latent variable (a·Z + b·ε)/s is below the group's threshold
c. Z are the common factors and ε the obligor's own shock, all independent standard normals; a is
the group's loadings, and b = √(1 − |a|²). The scale s is 1, or √(χ²/ν) under a Student t copula.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.linear_algebra import principal_components
from mcrisk.numerics.quantiles import gamma_from_normal
from mcrisk.numerics.vector import vector_normal_cdf

_NEGLIGIBLE_VARIANCE = 1e-12
"""A principal component with less variance is rounding, and makes no factor."""
_NEARLY_SINGULAR = 1e-6
"""A correlation matrix with an eigenvalue below this is not inverted."""


@dataclass(frozen=True, eq=False)
class FactorModel:
    """The groups' loadings and thresholds.

    Its methods take `factors[factor, path]`: the normal that drives s, if there is one, then Z.
    """

    counts: Integers
    """`[group]`: how many obligors each has."""
    loadings: Floats
    """`[group, common factor]`."""
    thresholds: Floats
    """`[group]`."""
    degrees_of_freedom: float | None = None
    """Of a Student t copula."""
    min_idiosyncratic: float = 1e-9
    """A floor on b, which is divided by."""

    @cached_property
    def idiosyncratic(self) -> Floats:
        """`[group]`: b, the weight of an obligor's own shock."""
        variances = 1.0 - (self.loadings**2).sum(axis=1)
        return np.sqrt(np.maximum(variances, self.min_idiosyncratic**2))

    @cached_property
    def groups(self) -> Integers:
        """`[obligor]`: the group that each belongs to."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @property
    def factor_count(self) -> int:
        """The common factors, and the scale's if there is one."""
        return self.loadings.shape[1] + bool(self.degrees_of_freedom)

    def only(self, groups: NDArray[Any]) -> Self:
        """The model of some of the groups, chosen by index or by mask."""
        return replace(
            self,
            counts=self.counts[groups],
            loadings=self.loadings[groups],
            thresholds=self.thresholds[groups],
        )

    def scale_and_common(self, factors: Floats) -> tuple[Floats, Floats]:
        """s as `[path]`, and Z as `[common factor, path]`."""
        nu = self.degrees_of_freedom
        if nu is None:
            return np.ones(factors.shape[1]), factors
        return np.sqrt(gamma_from_normal(0.5 * nu)(factors[0]) * (2.0 / nu)), factors[1:]

    @cached_property
    def coefficients(self) -> Floats:
        """`[s or common factor, group]`: the slopes of `shock_thresholds`, c/b and then −a/b."""
        return np.vstack([self.thresholds, -self.loadings.T]) / self.idiosyncratic

    def shock_thresholds(self, factors: Floats) -> Floats:
        """`[path, group]`: (s·c − a·Z)/b. Given the factors, an obligor defaults if ε is below."""
        return np.vstack(self.scale_and_common(factors)).T @ self.coefficients


def normal_probabilities(values: Floats) -> Floats:
    """Φ of each value. Of shock thresholds, it is the default probability given the factors."""
    probabilities = np.empty(values.shape)
    vector_normal_cdf(values.ravel(), probabilities.reshape(-1))
    return probabilities


def loadings_of_matrix(correlation: Floats) -> Floats:
    """Loadings A with A·Aᵀ + D = `correlation`, for a large diagonal D of idiosyncratic variances.

    Any D that leaves the rest positive semidefinite gives the same portfolio, but a large one
    gives fewer factors and better importance sampling. D is the largest multiple of each obligor's
    variance given all the others, 1/(R⁻¹)ᵢᵢ.
    """
    variances, vectors = principal_components(correlation)
    scales = np.ones(len(correlation))
    if variances[-1] > _NEARLY_SINGULAR:
        scales = (vectors**2 @ (1.0 / variances)) ** -0.5
        variances, vectors = principal_components(correlation / np.outer(scales, scales))
    common = variances - variances[-1]
    factors = max(int((common > _NEGLIGIBLE_VARIANCE * variances[0]).sum()), 1)
    return np.ascontiguousarray(scales[:, None] * vectors[:, :factors] * np.sqrt(common[:factors]))
