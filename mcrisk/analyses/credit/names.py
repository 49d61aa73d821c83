"""The `names` and `dependence` of a credit portfolio."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcrisk.marketdata.correlation import Coefficient, Correlation
from mcrisk.marketdata.hazard import Hazard, Recovery
from mcrisk.schema.base import Spec, suggestion
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import WHOLE, NonNegative, Spot

MAX_NAMES = 100_000
_MAX_FACTORS = 100
_ROW_ROUNDING = 1e-3
_MAX_RATINGS = 50
Label = Annotated[str, Field(max_length=200)]
_Loadings = Annotated[list[Coefficient], Field(min_length=1, max_length=_MAX_FACTORS)]


class Name(Spec):
    """One obligor, or `count` alike. The dependence decides which of the last fields it needs."""

    name: Label | None = None
    """A label, for people."""
    count: Annotated[int, Field(ge=1, le=MAX_NAMES), WHOLE] = 1
    """How many alike obligors this entry stands for."""
    notional: Spot = 1.0
    """Of each of the `count`, in money."""
    recovery: Recovery = 0.4
    """The share of the notional that is recovered at default, as a decimal."""
    hazard: Hazard | None = None
    """A decimal per year, a curve, or CDS quotes."""
    loadings: _Loadings | None = None
    """On independent factors, where the dependence has no correlation."""
    asset_value: Spot | None = None
    """Under `merton` and `black_cox`: the firm's value today, in money."""
    asset_volatility: Annotated[float, Field(ge=1e-6, le=100)] | None = None
    """A decimal per √year."""
    drift: Annotated[float, Field(ge=-100, le=100)] | None = None
    """Of the asset value, a decimal per year."""
    debt: Spot | None = None
    """Under `merton` and `black_cox`: the default level, in money."""
    rating: Label | None = None
    """Under `rating_migration`: one of its `ratings`."""


_FIRM = ("asset_value", "asset_volatility", "drift", "debt")


class Dependence(Spec):
    name_fields: ClassVar[tuple[str, ...]]

    type: str
    correlation: Correlation | None = None
    """One number for every pair of obligors, or a matrix; if absent, each name has `loadings`."""

    def check_name(self, name: Name) -> None:
        needed = (*self.name_fields, *(("loadings",) if self.correlation is None else ()))
        for field in ("hazard", "loadings", "rating", *_FIRM):
            is_given, is_loadings = getattr(name, field) is not None, field == "loadings"
            if field in needed and not is_given:
                unless = ", unless the dependence has a correlation" if is_loadings else ""
                raise Refusal(f"is required under {self.type}{unless}", field)
            if is_given and field not in needed:
                beside = " beside a correlation" if is_loadings else ""
                raise Refusal(f"does not apply under {self.type}{beside}", field)
        if name.loadings and np.square(name.loadings).sum() > 1 + 1e-12:
            raise Refusal("their squares must sum to 1 at the most", "loadings")


class Copula(Dependence):
    name_fields: ClassVar = ("hazard",)

    type: Literal["gaussian", "student_t"]
    degrees_of_freedom: Annotated[float, Field(ge=1, le=1e6)] | None = None
    """For `student_t`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.type == "student_t") != (self.degrees_of_freedom is not None):
            raise Refusal("is required for student_t, and only for it", "degrees_of_freedom")
        return self


class Merton(Dependence):
    """A firm defaults at the horizon if its asset value is then under its debt."""

    name_fields: ClassVar = _FIRM

    type: Literal["merton"]


class BlackCox(Dependence):
    """A firm defaults when its asset value touches debt·exp(−barrier_growth·(horizon − t))."""

    name_fields: ClassVar = _FIRM

    type: Literal["black_cox"]
    barrier_growth: Annotated[float, Field(ge=-10, le=10)] = 0.0
    """A decimal per year."""


class RatingMigration(Dependence):
    """Ratings move once a year, and a default falls at its year's end."""

    name_fields: ClassVar = ("rating",)

    type: Literal["rating_migration"]
    ratings: Annotated[list[Label], Field(min_length=2, max_length=_MAX_RATINGS)]
    """From the best to default."""
    transition_matrix: Annotated[
        list[Annotated[list[NonNegative], Field(max_length=_MAX_RATINGS)]],
        Field(max_length=_MAX_RATINGS),
    ]
    """Over one year. A row within 0.001 of summing to 1 is rescaled."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        size, rows = len(self.ratings), self.transition_matrix
        if len(set(self.ratings)) < size:
            raise Refusal("a rating is repeated", "ratings")
        if len(rows) != size or any(len(row) != size for row in rows):
            raise Refusal(
                f"must have {size} rows of {size} entries, one for each rating", "transition_matrix"
            )
        for i, row in enumerate(rows):
            if abs(sum(row) - 1) > _ROW_ROUNDING + 1e-12:
                raise Refusal(
                    f"sums to {sum(row):.6g}, which is more than rounding away from 1",
                    "transition_matrix",
                    i,
                )
        if any(rows[-1][:-1]):
            raise Refusal(
                "the last rating is default, which no name leaves", "transition_matrix", size - 1
            )
        return self

    def check_name(self, name: Name) -> None:
        super().check_name(name)
        if name.rating not in self.ratings[:-1]:
            hint = suggestion(str(name.rating), self.ratings[:-1])
            raise Refusal(f"must be a rating above default; {hint}", "rating")


AnyDependence = Annotated[Copula | Merton | BlackCox | RatingMigration, Field(discriminator="type")]
Names = Annotated[list[Name], Field(min_length=1, max_length=MAX_NAMES)]
