"""An importance density for a loss that any few of many sectors can bring about.

Five failed sectors of twenty are 15,504 modes, too many to list. But given that the loss is large,
the sectors fail almost independently, so a product of one small mixture for each sector covers all
the combinations at once: in it each sector is either calm or stressed, by its own coin.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.elementary import exp
from mcrisk.numerics.jit import kernel
from mcrisk.numerics.streams import Stream
from mcrisk.numerics.vector import vector_log
from mcrisk.schema.record import Array, Record


class SectorDensity(Record):
    """A density of the factors under which the sectors are independent mixtures of normals.

    The sectors are orthonormal directions among the factors. State 0 of each is calm.
    """

    shift: Array
    """`[factor]`: the mean across the sectors' directions, where the density is a unit normal."""
    probabilities: Array
    """`[state, sector]`."""
    means: Array
    """`[state, sector]`."""
    deviations: Array
    """`[state, sector]`."""

    def transform(self, normals: Floats, sectors: Floats, stream: Stream) -> Floats:
        """Draws from this density, made from standard `normals[factor, path]`."""
        positions = sectors @ normals
        uniforms = stream.uniforms(*positions.shape)
        means, deviations = self.means[0, :, None], self.deviations[0, :, None]
        for state, below in enumerate(np.cumsum(self.probabilities, axis=0)[:-1], 1):
            is_reached = uniforms > below[:, None]
            means = np.where(is_reached, self.means[state, :, None], means)
            deviations = np.where(is_reached, self.deviations[state, :, None], deviations)
        moves = means + (deviations - 1.0) * positions
        return normals + self.shift[:, None] + sectors.T @ moves

    def state_ratios(self, positions: Floats) -> Floats:
        """`[state, sector, path]`: probability times density, over the standard normal density."""
        ratios = np.empty((*self.means.shape, positions.shape[1]))
        _state_ratios(ratios, positions, self.probabilities, self.means, self.deviations)
        return ratios

    def log_ratios(self, factors: Floats, positions: Floats) -> Floats:
        """`[path]`: ln of this density over the standard one. `positions` are along the sectors."""
        by_sector = np.empty_like(positions)
        vector_log(self.state_ratios(positions).sum(axis=0).reshape(-1), by_sector.reshape(-1))
        return self.shift @ factors - 0.5 * self.shift @ self.shift + by_sector.sum(axis=0)


@kernel
def _state_ratios(
    out: Floats, positions: Floats, probabilities: Floats, means: Floats, deviations: Floats
) -> None:
    for state, sector in np.ndindex(means.shape):
        mean, precision = means[state, sector], 1.0 / deviations[state, sector]
        height, row, x = (
            probabilities[state, sector] * precision,
            out[state, sector],
            positions[sector],
        )
        for path in range(len(row)):
            score = (x[path] - mean) * precision
            # The floor keeps a logarithm finite where every state underflows.
            row[path] = height * exp(0.5 * (x[path] - score) * (x[path] + score)) + 1e-300


class SectorMixture(Record):
    """A mixture of sector densities. What their probabilities leave is the standard density's."""

    sectors: Array
    """`[sector, factor]`: orthonormal directions."""
    components: list[SectorDensity]
    probabilities: list[float]

    @classmethod
    def of(
        cls, sectors: Floats, components: Sequence[SectorDensity], probabilities: Floats
    ) -> Self:
        return cls(
            sectors=sectors, components=list(components), probabilities=probabilities.tolist()
        )

    def transform(self, normals: Floats, stream: Stream) -> Floats:
        """Draws from the mixture, made from standard `normals[factor, path]`."""
        uniforms, factors = stream.uniforms(normals.shape[1]), normals.copy()
        chosen: Integers = np.searchsorted(np.cumsum(self.probabilities), uniforms)
        for place, component in enumerate(self.components):
            paths = np.flatnonzero(chosen == place)
            factors[:, paths] = component.transform(normals[:, paths], self.sectors, stream)
        return factors

    def log_ratios(self, factors: Floats) -> Floats:
        """`[component, path]`: ln(probability·density/standard density), the standard one last."""
        positions = self.sectors @ factors
        rows = [component.log_ratios(factors, positions) for component in self.components]
        shares = np.append(self.probabilities, max(1.0 - sum(self.probabilities), 1e-300))
        return np.vstack([*rows, np.zeros(factors.shape[1])]) + np.log(shares)[:, None]
