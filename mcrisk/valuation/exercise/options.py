"""A request's `early_exercise` object: the method, and the sizes that it takes."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import WHOLE

_REGRESSIONS = ("longstaff_schwartz", "tsitsiklis_van_roy")


class EarlyExercise(Spec):
    """How a Bermudan or American product is valued."""

    method: Literal[
        "longstaff_schwartz", "tsitsiklis_van_roy", "random_tree", "stochastic_mesh"
    ] = "longstaff_schwartz"
    """A regression gives a lower bound; a tree or a mesh gives both bounds."""
    upper_bound: Literal["none", "additive_dual", "multiplicative_dual"] = "none"
    """With a dual the result adds both bounds. A tree and a mesh have their own."""
    regression_paths: Annotated[int, Field(ge=256, le=2**22), WHOLE] | None = None
    """Separate paths on which the rule is fitted, rounded up to a power of two; by default 16,384
    to 131,072, by the job's size and the number of dates."""
    branches: Annotated[int, Field(ge=2, le=10_000), WHOLE] | None = None
    """Branches at each node of a random tree; by default 32, or 20 where that costs too much."""
    mesh_size: Annotated[int, Field(ge=2, le=2048), WHOLE] | None = None
    """Nodes at each date of a stochastic mesh; by default 512."""
    outer_paths: Annotated[int, Field(ge=32, le=10**8), WHOLE] | None = None
    """The paths on which a dual measures its gap; by default 2,000 (additive) or 20,000
    (multiplicative), fewer if they are costly."""
    inner_paths: Annotated[int, Field(ge=2, le=10**6), WHOLE] | None = None
    """The paths that a dual branches off each outer path on each date; by default 1,024."""

    @property
    def regresses(self) -> bool:
        """Whether the method fits an exercise rule by regression."""
        return self.method in _REGRESSIONS

    @property
    def gives_bounds(self) -> bool:
        """Whether the result has a `lower_bound` and an `upper_bound`."""
        return self.upper_bound != "none" or not self.regresses

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.upper_bound != "none" and not self.regresses:
            raise Refusal(
                f"{self.method} has its own upper bound; leave this out, or use longstaff_schwartz",
                "upper_bound",
            )
        has_dual = self.upper_bound != "none"
        for name, applies, owner in (
            (
                "regression_paths",
                self.regresses,
                "a regression (longstaff_schwartz or tsitsiklis_van_roy)",
            ),
            ("branches", self.method == "random_tree", "random_tree"),
            ("mesh_size", self.method == "stochastic_mesh", "stochastic_mesh"),
            ("outer_paths", has_dual, "a dual upper_bound"),
            ("inner_paths", has_dual, "a dual upper_bound"),
        ):
            if getattr(self, name) is not None and not applies:
                raise Refusal(f"applies only to {owner}; leave it out", name)
        return self
