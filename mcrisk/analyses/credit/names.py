"""The `names` and `dependence` of a credit portfolio."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from mcrisk.marketdata.correlation import Coefficient, Correlation
from mcrisk.marketdata.hazard import Hazard, Recovery
from mcrisk.schema.base import Spec, suggestion
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import WHOLE, NonNegative, Spot
from mcrisk.schema.units import HAZARD, RATE, VOLATILITY

MAX_OBLIGORS = 100_000
"""In one portfolio, counts included."""
_MAX_FACTORS = 100
"""Loadings of one name. Vendors' models have a few dozen industries and regions."""
_MAX_RATINGS = 50
"""The agencies' scales have about twenty."""
_ROW_ROUNDING = 1e-3
"""Published transition matrices are rounded, so a row may miss 1 by this much."""
_ROUNDING = 1e-12
"""Of a sum in double precision."""
Label = Annotated[str, Field(max_length=200)]
_AssetVolatility = Annotated[float, Field(ge=1e-6, le=100)]
_Drift = Annotated[float, Field(ge=-100, le=100)]
_Loadings = Annotated[list[Coefficient], Field(min_length=1, max_length=_MAX_FACTORS)]


class Name(Spec):
    """One obligor, or `count` identical ones.

    The portfolio's dependence decides which of the fields from `hazard` on it must have.
    """

    name: Label | None = None
    """A label, which errors about this entry's quotes repeat."""
    count: Annotated[int, Field(ge=1, le=MAX_OBLIGORS), WHOLE] = 1
    """How many identical obligors this entry stands for."""
    notional: Spot = 1.0
    """Of each obligor, in money."""
    recovery: Recovery = 0.4
    """The share of the notional that is recovered at default, as a decimal."""
    hazard: Annotated[Hazard | None, HAZARD] = None
    """A decimal per year, a curve, or CDS quotes."""
    loadings: _Loadings | None = None
    """The weights on independent common factors, if the dependence has no `correlation`."""
    asset_value: Spot | None = None
    """Under `merton` and `black_cox`: the firm's value today, in money."""
    asset_volatility: Annotated[_AssetVolatility | None, VOLATILITY] = None
    """Under `merton` and `black_cox`: of the asset value, a decimal per √year."""
    drift: Annotated[_Drift | None, RATE] = None
    """Under `merton` and `black_cox`: of the asset value, a decimal per year."""
    debt: Spot | None = None
    """Under `merton` and `black_cox`: the default level, in money."""
    rating: Label | None = None
    """Under `rating_migration`: one of its `ratings`."""


FIRM_FIELDS = ("asset_value", "asset_volatility", "drift", "debt")


class Dependence(Spec):
    """A model of how a portfolio's defaults depend on each other."""

    name_fields: ClassVar[tuple[str, ...]]
    """The fields that each name needs under it."""

    type: str
    correlation: Correlation | None = None
    """One number for every pair of obligors, or a matrix; if absent, each name has `loadings`."""

    def check_name(self, name: Name) -> None:
        """Refuse a name that lacks a field which this model needs, or has one that it ignores."""
        needed = (*self.name_fields, *(("loadings",) if self.correlation is None else ()))
        for field in ("hazard", "loadings", "rating", *FIRM_FIELDS):
            is_given, is_loadings = getattr(name, field) is not None, field == "loadings"
            if field in needed and not is_given:
                unless = ", unless the dependence has a correlation" if is_loadings else ""
                raise Refusal(f"is required under {self.type}{unless}", field)
            if is_given and field not in needed:
                beside = " beside a correlation" if is_loadings else ""
                raise Refusal(f"does not apply under {self.type}{beside}; leave it out", field)
        if (variance := sum(loading**2 for loading in name.loadings or ())) > 1 + _ROUNDING:
            message = f"their squares sum to {variance:.6g}, and must sum to 1 at the most"
            raise Refusal(message, "loadings")


class Copula(Dependence):
    """Default times follow the names' hazards, joined by a Gaussian or Student t copula."""

    name_fields: ClassVar = ("hazard",)

    type: Literal["gaussian", "student_t"]
    degrees_of_freedom: Annotated[float, Field(ge=1, le=1e6)] | None = None
    """For `student_t`. The fewer, the likelier it is that many names default together."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.type == "student_t") != (self.degrees_of_freedom is not None):
            raise Refusal("is required for student_t, and only for it", "degrees_of_freedom")
        return self


class Merton(Dependence):
    """A firm defaults at the horizon if its asset value is then under its debt."""

    name_fields: ClassVar = FIRM_FIELDS

    type: Literal["merton"]


class BlackCox(Dependence):
    """A firm defaults when its asset value touches debt·exp(−barrier_growth·(horizon − t))."""

    name_fields: ClassVar = FIRM_FIELDS

    type: Literal["black_cox"]
    barrier_growth: Annotated[float, Field(ge=-10, le=10), RATE] = 0.0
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
            raise Refusal("a rating is repeated; list each once", "ratings")
        if len(rows) != size or any(len(row) != size for row in rows):
            raise Refusal(
                f"must have {size} rows of {size} entries, one for each rating", "transition_matrix"
            )
        for i, row in enumerate(rows):
            if abs(sum(row) - 1) > _ROW_ROUNDING + _ROUNDING:
                raise Refusal(
                    f"sums to {sum(row):.6g}, and must be within {_ROW_ROUNDING:g} of 1. Give "
                    "decimals (5% is 0.05), and share out any withdrawn ratings",
                    "transition_matrix",
                    i,
                )
        if any(rows[-1][:-1]):
            message = (
                "the last rating is default, which no name leaves: its row must be 0, ..., 0, 1"
            )
            raise Refusal(message, "transition_matrix", size - 1)
        return self

    def check_name(self, name: Name) -> None:
        super().check_name(name)
        if name.rating not in self.ratings[:-1]:
            hint = suggestion(str(name.rating), self.ratings[:-1])
            raise Refusal(f"must be a rating above default; {hint}", "rating")


AnyDependence = Annotated[Copula | Merton | BlackCox | RatingMigration, Field(discriminator="type")]
Names = Annotated[list[Name], Field(min_length=1, max_length=MAX_OBLIGORS)]
