"""Normal variables that are linear in the states of the cross-asset model's drivers.

A driver has the state x, where dx = −a·x dt + σ(t) dW from x = 0, and its integral I = ∫x dt.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.analytic.mean_reversion import decay_integral, squared_decay_integral
from mcrisk.graph import constant
from mcrisk.numerics.arrays import Floats, Integers


def bond_slopes(mean_reversion: float, terms: Floats) -> Floats:
    """B(τ) = (1 − e^(−aτ))/a, by which a bond's log price falls with x. τ may be negative."""
    return decay_integral(constant(mean_reversion), terms).value


def transitions(mean_reversion: float, lengths: Floats) -> Floats:
    """`[length, 2, 2]`: the matrices that take (x, I) to its mean that much later."""
    matrices = np.zeros((len(lengths), 2, 2))
    matrices[:, 0, 0], matrices[:, 1, 1] = np.exp(-mean_reversion * lengths), 1.0
    matrices[:, 1, 0] = bond_slopes(mean_reversion, lengths)
    return matrices


def noise_covariances(mean_reversion: float, lengths: Floats) -> Floats:
    """`[length, 2, 2]`: the covariance of (x, I) after that long, for σ = 1."""
    matrices = np.empty((len(lengths), 2, 2))
    matrices[:, 0, 0] = bond_slopes(2.0 * mean_reversion, lengths)
    matrices[:, 0, 1] = matrices[:, 1, 0] = 0.5 * bond_slopes(mean_reversion, lengths) ** 2
    matrices[:, 1, 1] = squared_decay_integral(constant(mean_reversion), lengths).value
    return matrices


@dataclass(frozen=True)
class Term:
    """One driver's part in each of several variables."""

    driver: int
    dates: Integers
    """`[variable]`: a position in the model's times."""
    loadings: Floats
    """`[variable, 2]`: on x and on I at that date."""


@dataclass(frozen=True)
class Gaussians:
    """An array of normal variables with mean 0. They can be added, scaled and indexed."""

    size: int
    terms: tuple[Term, ...] = ()

    @staticmethod
    def of(
        driver: int, dates: Integers, on_x: ArrayLike, on_integral: ArrayLike = 0.0
    ) -> "Gaussians":
        loadings = np.empty((len(dates), 2))
        loadings[:, 0], loadings[:, 1] = on_x, on_integral
        return Gaussians(len(dates), (Term(driver, dates, loadings),))

    def __add__(self, other: "Gaussians") -> "Gaussians":
        merged: dict[tuple[int, bytes], Term] = {}
        for term in (*self.terms, *other.terms):
            key = term.driver, term.dates.tobytes()
            like = merged.get(key)
            merged[key] = replace(term, loadings=like.loadings + term.loadings) if like else term
        return Gaussians(self.size, tuple(term for term in merged.values() if term.loadings.any()))

    def __sub__(self, other: "Gaussians") -> "Gaussians":
        return self + other * -1.0

    def __mul__(self, factors: ArrayLike) -> "Gaussians":
        column = np.asarray(factors, np.float64)[..., None]
        return replace(
            self, terms=tuple(replace(t, loadings=t.loadings * column) for t in self.terms)
        )

    def __getitem__(self, rows: Integers) -> "Gaussians":
        terms = tuple(Term(t.driver, t.dates[rows], t.loadings[rows]) for t in self.terms)
        return Gaussians(len(rows), terms)
