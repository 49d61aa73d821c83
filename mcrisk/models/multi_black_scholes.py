"""Several correlated lognormal assets."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcrisk.graph import Node, constant, factor_loadings
from mcrisk.market.base import EXACT
from mcrisk.market.equity import EquityModel
from mcrisk.models.lognormal import LognormalMarket
from mcrisk.numerics.arrays import Floats
from mcrisk.schema import limits
from mcrisk.schema.base import require_length
from mcrisk.schema.correlation import Correlation, check_correlation, correlation_matrix
from mcrisk.schema.curves import Integral, Rate, curve_knots, rate_integral
from mcrisk.schema.errors import within
from mcrisk.schema.fields import NonNegative, Positive


class _Market(LognormalMarket["MultiBlackScholes"]):
    @property
    def spots(self) -> Node:
        return self.parameters.get("spots")

    @cached_property
    def _rate(self) -> Integral:
        return rate_integral(self.model.rate, self.parameters)

    @property
    def _yields(self) -> Node:
        if self.model.dividend_yields is None:
            return constant(np.zeros(self.model.assets))
        return self.parameters.get("dividend_yields")

    @cached_property
    def loadings(self) -> Node:
        correlation = self.parameters.get("correlation")
        return factor_loadings(correlation_matrix(correlation, self.model.assets))

    def _variances(self, first: int, times: Floats) -> Node:
        volatilities = self.parameters.get("volatilities")
        return (volatilities * volatilities)[:, None] * np.diff(times)

    def _knots(self) -> Sequence[float]:
        return curve_knots(self.model.rate)


class MultiBlackScholes(EquityModel):
    """dSᵢ = (r − qᵢ)·Sᵢ dt + σᵢ·Sᵢ dWᵢ, with correlated Wᵢ."""

    schemes: ClassVar = (EXACT,)
    market_type: ClassVar = _Market

    type: Literal["multi_black_scholes"]
    spots: Annotated[list[Positive], Field(min_length=1, max_length=limits.ASSETS)]
    """Today's prices."""
    volatilities: list[NonNegative]
    """Decimals per √year, one for each asset."""
    correlation: Correlation
    """A matrix, or one number for every pair. It may be singular."""
    rate: Rate
    """A continuously compounded decimal, or a curve."""
    dividend_yields: list[float] | None = None
    """Continuously compounded decimals, one for each asset; 0 if absent."""

    @property
    def assets(self) -> int:
        return len(self.spots)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_length("volatilities", self.volatilities, self.assets, "spots")
        if self.dividend_yields is not None:
            require_length("dividend_yields", self.dividend_yields, self.assets, "spots")
        with within("correlation"):
            check_correlation(self.correlation, self.assets)
        return self
