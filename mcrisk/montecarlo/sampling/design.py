"""A sampling design: the techniques in use, with whatever a pilot fitted for them."""

from typing import Literal, Self

import numpy as np

from mcrisk.numerics.arrays import Floats
from mcrisk.schema.record import Record

Construction = Literal["principal_components", "brownian_bridge"]
DEFAULT_CONSTRUCTION: Construction = "principal_components"


class Component(Record):
    """A normal density that differs from the standard one along a single direction."""

    probability: float
    direction: list[float]
    """A unit vector, in the coordinates of `Subspace`."""
    shift: float
    scale: float = 1.0

    @classmethod
    def at(cls, probability: float, mean: Floats) -> Self:
        """A unit normal density with this mean."""
        shift = float(np.linalg.norm(mean))
        direction = mean / shift if shift > 0 else np.eye(1, len(mean))[0]
        return cls(probability=probability, direction=direction.tolist(), shift=shift)


class Strata(Record):
    """The directions along which paths are stratified, and how they are shared out."""

    direction: list[float]
    """A unit vector, in the coordinates of `Subspace`."""
    allocation: list[float] = [1.0]
    """The share of the paths that each of some equally likely slices of that direction gets."""
    further_directions: list[list[float]] = []
    """Unit vectors at right angles to it, and to each other."""
    count: int | None = None
    """Strata along each direction. By default a group has as many in all as it has paths."""

    @property
    def cells(self) -> int:
        """The strata in all that were asked for, or 1."""
        return int((self.count or 1) ** (1 + len(self.further_directions)))


class Design(Record):
    """The variance reduction techniques of a run, with their fitted parameters."""

    antithetic: bool = False
    sobol: Construction | None = None
    directions: list[list[float]] | None = None
    """Unit vectors among the construction's leading normals, which Sobol's first coordinates drive
    in their place."""
    strata: Strata | None = None
    density: list[Component] | None = None
    """The importance density, a mixture."""
    branch_share: float = 0.0
    """With a density: the share of the paths that are made to take the model's rare branch."""
    rotate: bool = False
    """Shift strata and Sobol points at random, modulo 1 (a Cranley–Patterson rotation). A jump that
    always fell in the same cell would give every replicate the same answer, and an error of 0."""

    conditional: bool = False
    moment_matching: bool = False
    matches_variances: bool = False
    """With moment matching: the Brownian motions' means and variances are matched first."""
    weighted: bool = False
    slopes: list[list[float]] | None = None
    """For each part of the payoff, the coefficient of each of its controls."""
    baselines: list[float] | None = None
    """For each part, a usual value. Only the excess over it is weighted, so that a payoff which
    is almost always the same number does not inherit the weights' noise."""
    checked_means: list[int] = []
    """The positions of the model's known means that the run estimates too, as a check on itself."""

    def without_controls(self) -> Self:
        """The same paths and weights, with no control variates."""
        return self.replace(slopes=None)

    @property
    def has_weights(self) -> bool:
        """Whether the paths' weights differ."""
        return bool(self.density or self.strata or self.weighted)

    @property
    def couples_paths(self) -> bool:
        """Whether a path's value depends on the others in its tile."""
        return self.moment_matching or self.weighted

    @property
    def techniques(self) -> list[str]:
        """The names of those in use, as the diagnostics give them."""
        in_use = {
            "antithetic": self.antithetic,
            "sobol": self.sobol,
            "importance": self.density,
            "stratified": self.strata,
            "conditional": self.conditional,
            "moment_matching": self.moment_matching,
            "weighted": self.weighted,
            "control_variates": self.slopes,
        }
        return [name for name, used in in_use.items() if used]
