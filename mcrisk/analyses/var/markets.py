"""The `market` object of a VaR request."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mcrisk.marketdata.correlation import Correlation, check_correlation
from mcrisk.marketdata.curves import Rate
from mcrisk.marketdata.histories.history import MAX_COLUMNS
from mcrisk.schema import limits
from mcrisk.schema.base import LIST, OBJECT, Spec, by_shape, require_length
from mcrisk.schema.errors import Refusal, within
from mcrisk.schema.fields import NonNegative, Positive, Spot
from mcrisk.schema.units import VOLATILITY

Name = Annotated[str, Field(min_length=1, max_length=200)]
_ByName = Annotated[
    Annotated[list[NonNegative], Field(max_length=MAX_COLUMNS), LIST]
    | Annotated[dict[str, NonNegative], Field(max_length=MAX_COLUMNS), OBJECT],
    by_shape("a list, or an object of names"),
]
DEFAULT_MAX_LOG_RETURN = math.log(10.0)
"""With t tails eˣ has no mean, so a price may at most grow or shrink tenfold."""


class ParametricMarket(Spec):
    """Normal or Student t returns. Over the horizon h they have mean 0 and standard deviation
    volatility·√h."""

    type: Literal["normal", "student_t"]
    names: Annotated[list[Name], Field(min_length=1, max_length=limits.ASSETS)]
    """The assets, as positions name them."""
    spots: Annotated[list[Spot], Field(max_length=limits.ASSETS)]
    """Today's prices."""
    volatilities: Annotated[
        list[Annotated[float, Field(ge=0, le=100)]], Field(max_length=limits.ASSETS), VOLATILITY
    ]
    """Decimals per √year. Options are valued with them too."""
    correlation: Correlation
    """Of the returns: a matrix, or one number for every pair."""
    rate: Rate = 0.0
    """For valuing options: a continuously compounded decimal, or a curve."""
    shocks: Literal["log", "linear"] = "log"
    """A return X takes the price S to S·eˣ, or to S·(1 + X)."""
    degrees_of_freedom: Annotated[float, Field(gt=2, le=1e6)] | None = None
    """For `student_t`. The fewer, the heavier the tails."""
    max_log_return: Positive | None = None
    """With t tails eˣ has no mean, so a log return is capped at ± this; by default ln 10."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.names)) < len(self.names):
            raise Refusal("a name is repeated; list each asset once", "names")
        require_length("spots", self.spots, len(self.names), "names")
        require_length("volatilities", self.volatilities, len(self.names), "names")
        with within("correlation"):
            check_correlation(self.correlation, len(self.names))
        if (self.type == "student_t") != (self.degrees_of_freedom is not None):
            raise Refusal("is required for student_t, and only for it", "degrees_of_freedom")
        if self.max_log_return and not (self.type == "student_t" and self.shocks == "log"):
            raise Refusal(
                "applies only to student_t with log shocks; leave it out", "max_log_return"
            )
        return self


class HistoryMarket(Spec):
    """Daily log returns fitted to an uploaded history, with days drawn independently."""

    type: Literal["history"]
    history: Annotated[str, Field(max_length=200)]
    """The id that `POST /v1/histories` gave."""
    copula: Literal["gaussian", "student_t", "empirical"] = "empirical"
    """How the assets' daily returns depend on each other."""
    marginals: Literal["empirical", "normal", "student_t"] = "empirical"
    """Each asset's own distribution. With both `empirical`, this is historical simulation."""
    volatilities: Annotated[_ByName | None, VOLATILITY] = None
    """For valuing options, as decimals: by name, or one for each of the history's names or assets.
    By default, the history's own."""
    rate: Rate = 0.0
    """For valuing options: a continuously compounded decimal, or a curve."""


AnyMarket = Annotated[ParametricMarket | HistoryMarket, Field(discriminator="type")]
