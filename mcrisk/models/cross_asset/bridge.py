"""A short rate's state on reset dates that fall between the model's steps.

Given x and I at both ends of a step, their values inside it are normal: a mean that is linear in
those four numbers, plus a residual. A few further normals for each step give the residuals, so no
reset date needs a step of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mcrisk.models.cross_asset.gaussians import Gaussians, Term, noise_covariances, transitions
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.fields import SAME_TIME

MAX_NORMALS = 3
"""For each step and currency. That many resets, the largest, get their exact joint distribution."""
_NEGLIGIBLE = 1e-3
"""A residual variance below this share of the step's variance of x is left out."""
_MOST_SCALING = 100.0
"""Of a reset's residual variance. One that the normals hardly reach is not blown up from noise."""


@dataclass(frozen=True)
class Resets:
    """The moments at which one currency's coupons read its short rate."""

    times: Floats
    is_overnight: NDArray[np.bool_]
    """A compounded coupon reads I at its start, and a term rate reads x at its fixing."""
    sizes: Floats
    """Roughly the money that one unit of the state moves."""

    @staticmethod
    def joined(parts: Sequence["Resets"]) -> "Resets":
        columns = zip(*((part.times, part.is_overnight, part.sizes) for part in parts), strict=True)
        return Resets(*map(np.concatenate, columns))

    @property
    def keys(self) -> NDArray[np.complex128]:
        """Equal for resets that read the same number."""
        return np.asarray(self.times + 1j * self.is_overnight, np.complex128)


class Bridge:
    """What each reset reads, as a function of the states around it and of the residual normals.

    Beyond the `MAX_NORMALS` largest in a step, a reset keeps its own variance, and takes its
    correlation with the others through those largest.
    """

    def __init__(self, mean_reversion: float, times: Floats, resets: Resets) -> None:
        self._reversion, is_simulated = mean_reversion, resets.times < times[-1]
        self._keys, which = np.unique(resets.keys[is_simulated], return_inverse=True)
        sizes = np.bincount(which, np.abs(resets.sizes[is_simulated]), len(self._keys)).astype(
            float
        )
        self._steps = (np.searchsorted(times, self._keys.real - SAME_TIME) - 1).clip(0)
        lengths = np.diff(times)[self._steps]
        self._elapsed = (self._keys.real - times[self._steps]).clip(0.0, lengths)
        rows, self._read = np.arange(len(self._keys)), self._keys.imag.astype(np.int64)

        # The regression of the noise up to the reset on the noise of the whole step.
        self._with_own_state = noise_covariances(mean_reversion, self._elapsed)[rows, self._read]
        rest = transitions(mean_reversion, lengths - self._elapsed)
        self._with_step = np.einsum("nij,nj->ni", rest, self._with_own_state)
        whole = noise_covariances(mean_reversion, lengths)
        self._on_end = np.linalg.solve(whole, self._with_step[..., None])[..., 0]
        carried = np.einsum("ni,nij->nj", self._on_end, transitions(mean_reversion, lengths))
        self._on_start = transitions(mean_reversion, self._elapsed)[rows, self._read] - carried
        self._on_normals = self._factorised(sizes, _NEGLIGIBLE * lengths)
        self.normals = len(self._on_normals)
        """How many further normals each step takes."""

    def _residual_covariances(self, first: Integers, second: Integers) -> Floats:
        """Of pairs of resets in one step, for σ = 1."""
        in_order = self._elapsed[first] <= self._elapsed[second]
        early, late = np.where(in_order, first, second), np.where(in_order, second, first)
        between = transitions(self._reversion, self._elapsed[late] - self._elapsed[early])
        onward = between[np.arange(len(late)), self._read[late]]
        explained = self._on_end[first] * self._with_step[second]
        return np.asarray((onward * self._with_own_state[early] - explained).sum(axis=1))

    def _factorised(self, sizes: Floats, negligible: Floats) -> Floats:
        """`[normal, reset]`: a pivoted Cholesky factor of each step's residuals, cut short."""
        rows = np.arange(len(sizes))
        variances = self._residual_covariances(rows, rows).clip(0.0)
        last_of_step = np.searchsorted(self._steps, self._steps, side="right") - 1
        factor, left = np.zeros((0, len(rows))), variances
        while len(factor) < MAX_NORMALS and (counts := left > negligible).any():
            pivots = np.lexsort((sizes * sizes * left, counts, self._steps))[last_of_step]
            shared = self._residual_covariances(rows, pivots) - (factor * factor[:, pivots]).sum(0)
            column = shared / np.sqrt(np.where(counts, left, np.inf)[pivots])
            factor, left = np.vstack([factor, column]), left - column * column
        reached = np.maximum(variances - left, variances / _MOST_SCALING)
        return np.asarray(factor * np.sqrt(variances / np.maximum(reached, 1e-300)))

    def read(self, resets: Resets, driver: int, first_normal: int) -> Gaussians:
        """What these resets read. `first_normal` numbers the first of its normals as a driver."""
        rows = np.searchsorted(self._keys, resets.keys)
        starts = self._steps[rows]
        ends = (
            Term(driver, starts, self._on_start[rows]),
            Term(driver, starts + 1, self._on_end[rows]),
        )
        found = Gaussians(len(rows), ends)
        for number, loadings in enumerate(self._on_normals, first_normal):
            found += Gaussians.of(number, starts + 1, loadings[rows])
        return found
