"""Importance sampling: drawing from a mixture, with likelihood ratios as weights."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from mcrisk.montecarlo.sampling.design import Component
from mcrisk.montecarlo.sampling.directions import move_along
from mcrisk.montecarlo.sampling.subspace import Subspace
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.vector import vector_exp
from mcrisk.simulation.driver import Branch, Layout

_INSIDE = 1e-9
"""A forced normal stays this share of its tail inside either end, whatever the rounding."""


class Mixture:
    """A mixture of normal densities, each shifted and scaled along its own direction."""

    def __init__(self, components: Sequence[Component]) -> None:
        self.directions = np.array([c.direction for c in components])
        columns = np.array([[c.probability, c.shift, c.scale] for c in components]).T[..., None]
        self.probabilities, self.shifts, self.scales = columns

    def log_ratios(self, positions: Floats) -> Floats:
        """ln(probability·density/standard density) of each component.

        `positions` is `[component, path]`: how far each path lies along each direction.
        """
        standardised = (positions - self.shifts) / self.scales
        offsets = np.log(self.probabilities / self.scales)
        return offsets + 0.5 * (positions - standardised) * (positions + standardised)


class _ForcedBranch:
    """Makes a rare branch happen at least once on a share of the paths.

    A step is chosen in proportion to its chance, and its normal is drawn beyond its threshold. That
    multiplies the density by N/E[N], where N is the number of steps that take the branch.
    """

    def __init__(self, branch: Branch, share: float) -> None:
        self._branch, self._share = branch, share
        steps = len(branch.chances)
        self._rows = slice(branch.factor * steps, (branch.factor + 1) * steps)
        self._starts = np.cumsum(branch.chances) - branch.chances

    def force(self, normals: Floats, is_forced: Floats) -> None:
        """The selector, the last normal, chooses the step and the depth too, so that Sobol points
        stratify all three."""
        from scipy.special import ndtr, ndtri  # slow to import, and only a simulation needs them

        paths = np.flatnonzero(is_forced)
        places = ndtr(-normals[-1, paths]) * (self._branch.expected_count / self._share)
        steps = np.searchsorted(self._starts, places, side="right") - 1
        chances = self._branch.chances[steps]
        tails = (places - self._starts[steps]).clip(_INSIDE * chances, (1.0 - _INSIDE) * chances)
        normals[self._rows.start + steps, paths] = -ndtri(tails)

    def density_ratio(self, normals: Floats) -> Floats:
        """Its term in the mixture's density over the standard one."""
        counts = (normals[self._rows] > self._branch.thresholds[:, None]).sum(axis=0)
        return counts * (self._share / self._branch.expected_count)


class ImportanceSampler:
    """Turns standard normals into draws from an importance density, and weights them."""

    def __init__(
        self, components: Sequence[Component], layout: Layout, branch_share: float
    ) -> None:
        kept = 1.0 - branch_share
        mixture = Mixture([c.replace(probability=kept * c.probability) for c in components])
        self._mixture = mixture
        self._branch = None
        if layout.branch and branch_share:
            self._branch = _ForcedBranch(layout.branch, branch_share)
        self._directions = Subspace(layout).lift(mixture.directions.T).T.copy()
        self._overlaps = mixture.directions @ mixture.directions.T
        cuts = [NormalDist().inv_cdf(p) for p in np.cumsum(mixture.probabilities)[:-1]]
        last = NormalDist().inv_cdf(kept) if self._branch else np.inf
        self._bounds = np.array([-np.inf, *cuts, last])[:, None]
        self.selectors = int(len(components) > 1 or self._branch is not None)
        """How many normals, after the model's, choose the component."""

    def apply(self, normals: Floats, weights: Floats) -> None:
        """Move `normals[dimension, path]`, and multiply `weights` by the likelihood ratios."""
        mixture = self._mixture
        if self._branch:
            self._branch.force(normals, normals[-1] > self._bounds[-1])
        positions = self._directions @ normals[: self._directions.shape[1]]
        distances = mixture.shifts + (mixture.scales - 1.0) * positions
        if self.selectors:
            distances *= (self._bounds[:-1] < normals[-1]) & (normals[-1] <= self._bounds[1:])
        move_along(normals, self._directions, distances)
        positions += self._overlaps @ distances if self.selectors else distances
        logs = mixture.log_ratios(positions)
        vector_exp(logs.reshape(-1), positions.reshape(-1))
        ratios = positions.sum(axis=0)
        weights /= ratios + self._branch.density_ratio(normals) if self._branch else ratios
