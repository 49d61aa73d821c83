"""Drawing from a mixture of shifted normals, with likelihood ratios as weights."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from mcrisk.montecarlo.sampling.design import Component
from mcrisk.montecarlo.sampling.directions import move_along
from mcrisk.montecarlo.sampling.subspace import Subspace
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.vector import vector_exp


class Mixture:
    def __init__(self, components: Sequence[Component]) -> None:
        self.directions = np.array([c.direction for c in components])
        columns = np.array([[c.probability, c.shift, c.scale] for c in components]).T[..., None]
        self.probabilities, self.shifts, self.scales = columns

    def log_ratios(self, positions: Floats) -> Floats:
        """ln(probability·density/standard density) of each component, from `[component, path]`
        positions along the directions."""
        standardised = (positions - self.shifts) / self.scales
        offsets = np.log(self.probabilities / self.scales)
        return offsets + 0.5 * (positions - standardised) * (positions + standardised)


class ImportanceShift:
    def __init__(self, components: Sequence[Component], subspace: Subspace) -> None:
        self._mixture = mixture = Mixture(components)
        self._directions = subspace.lift(mixture.directions.T).T.copy()
        self._overlaps = mixture.directions @ mixture.directions.T
        cuts = [NormalDist().inv_cdf(p) for p in np.cumsum(mixture.probabilities)[:-1]]
        self._bounds = np.array([-np.inf, *cuts, np.inf])[:, None]
        self.selectors = int(len(components) > 1)
        """How many normals, after the model's, choose the component."""

    def apply(self, normals: Floats, weights: Floats) -> None:
        mixture = self._mixture
        positions = self._directions @ normals[: self._directions.shape[1]]
        distances = mixture.shifts + (mixture.scales - 1.0) * positions
        if self.selectors:
            distances *= (self._bounds[:-1] < normals[-1]) & (normals[-1] <= self._bounds[1:])
        move_along(normals, self._directions, distances)
        positions += self._overlaps @ distances if self.selectors else distances
        logs = mixture.log_ratios(positions)
        vector_exp(logs.reshape(-1), positions.reshape(-1))
        weights /= positions.sum(axis=0)
