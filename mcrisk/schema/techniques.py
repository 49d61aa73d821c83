"""The variance reduction techniques that a request may name, and which of them combine."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import WHOLE

_MAX_STRATA, _MAX_DIRECTIONS = 4096, 4
"""A tile holds a path in every stratum, and a grid of more directions would be too coarse."""

_PlainName = Literal["antithetic", "control_variates", "weighted", "conditional", "multilevel"]
TechniqueName = Literal[_PlainName, "moment_matching", "stratified", "sobol", "importance"]


class PlainTechnique(Spec):
    """A technique that has no options."""

    type: _PlainName


class MomentMatching(Spec):
    """Adjust each group of paths so that it has some of the model's moments exactly."""

    type: Literal["moment_matching"] = "moment_matching"
    moments: Annotated[int, Field(ge=1, le=2), WHOLE] = 1
    """1 matches the forwards or discount factors; 2 also each Brownian motion's variance."""


class Stratified(Spec):
    """Stratified sampling along the directions that matter most to the payoff."""

    type: Literal["stratified"] = "stratified"
    allocation: Literal["proportional", "optimal"] = "proportional"
    """`optimal` puts more paths where a pilot run finds more variance (Neyman allocation)."""
    directions: Annotated[int, Field(ge=1, le=_MAX_DIRECTIONS), WHOLE] = 1
    """How many directions are stratified together."""
    strata: Annotated[int, Field(ge=2, le=_MAX_STRATA), WHOLE] | None = None
    """The number along each direction. By default there are as many as the run's size allows."""

    @property
    def cells(self) -> int:
        """The strata in all that were asked for, or 1."""
        return int((self.strata or 1) ** self.directions)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cells > _MAX_STRATA:
            message = f"makes {self.cells:,} strata in {self.directions} directions"
            raise Refusal(f"{message}, and the limit is {_MAX_STRATA:,}; use fewer", "strata")
        return self


class Sobol(Spec):
    """Scrambled Sobol points, in independent replicates."""

    type: Literal["sobol"] = "sobol"
    construction: Literal["principal_components", "brownian_bridge"] | None = None
    """How points become paths; by default principal components, of up to 32 dates."""


class Importance(Spec):
    """Importance sampling: draw where the payoff is large, and weight by the likelihood ratio."""

    type: Literal["importance"] = "importance"
    fit: Literal["mode", "least_squares"] = "least_squares"
    """`mode` centres on the maximum of payoff × density; `least_squares` minimises variance."""
    family: Literal["mean", "mean_and_scale", "mixture"] = "mean"
    """What is fitted: a drift, a drift and a variance along it, or a drift for each mode."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fit == "mode" and self.family == "mean_and_scale":
            raise Refusal("a mode gives no scale; use the fit 'least_squares'", "family")
        return self


Technique = Annotated[
    PlainTechnique | MomentMatching | Stratified | Sobol | Importance, Field(discriminator="type")
]

_NOT_WITH_IMPORTANCE = (
    "{0} corrects a sample drawn from the pricing measure, and importance sampling draws from "
    "another; use control_variates with importance"
)
_NOT_WITH_LEVELS = (
    "{0} ties a group's paths together, with a bias that would differ from level to level; use "
    "control_variates with multilevel"
)
_CONFLICTS = {
    ("sobol", "stratified"): "Sobol points already stratify every coordinate; use one of the two",
    ("moment_matching", "weighted"): "both make the sample reproduce the forwards, so the "
    "second would find nothing to correct; use one of the two",
    ("moment_matching", "importance"): _NOT_WITH_IMPORTANCE,
    ("weighted", "importance"): _NOT_WITH_IMPORTANCE,
    ("moment_matching", "multilevel"): _NOT_WITH_LEVELS,
    ("weighted", "multilevel"): _NOT_WITH_LEVELS,
    ("stratified", "multilevel"): "strata are fitted to a payoff, and a level's correction varies "
    "in other directions; use sobol with multilevel",
}


def check_combination(techniques: list[Technique]) -> None:
    """Refuse a technique that is named twice, and a pair that does not work together."""
    names = [technique.type for technique in techniques]
    for position, name in enumerate(names):
        if name in names[:position]:
            raise Refusal(f"{name} is named twice; keep one", "variance_reduction", position)
    for (first, second), reason in _CONFLICTS.items():
        if first in names and second in names:
            message = f"{first} and {second} do not combine: {reason.format(first)}"
            raise Refusal(message, "variance_reduction")
