"""Several correlated lognormal assets."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from mcrisk.graph import Node, constant, factor_loadings, stack
from mcrisk.marketdata.correlation import Correlation, check_correlation, correlation_matrix
from mcrisk.marketdata.curves import Rate, RateCurve, curve_knots, rate_integral
from mcrisk.models.carry import CarryModel, CarryProcess
from mcrisk.models.lognormal import SCHEMES, LognormalProcess
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.linear_algebra import correlation_root
from mcrisk.schema import limits
from mcrisk.schema.base import require_length
from mcrisk.schema.errors import within
from mcrisk.schema.fields import NonNegative, Spot
from mcrisk.schema.units import RATE, VOLATILITY

Assets = TypeVar("Assets", bound="CorrelatedAssets")


class CorrelatedProcess(CarryProcess[Assets]):
    """Prices whose factors are combined by a root of the correlation matrix."""

    @cached_property
    def spots(self) -> Node:
        return self.parameters.get("spots")

    def _yield_integrals(self, times: Floats) -> Node:
        yields = self.model.dividend_yields
        if yields is None:
            return constant(np.zeros((self.model.assets, len(times))))
        if not any(isinstance(one, RateCurve) for one in yields):
            return self.parameters.get("dividend_yields")[:, None] * times
        return stack(
            [
                rate_integral(one, self.parameters, ("dividend_yields", asset))(times)
                for asset, one in enumerate(yields)
            ]
        )

    @cached_property
    def loadings(self) -> Node:
        correlation = self.parameters.get("correlation")
        return factor_loadings(correlation_matrix(correlation, self.model.assets))


class CorrelatedAssets(CarryModel):
    """The fields that every model of several correlated prices has."""

    greek_fields: ClassVar = {"delta": ("spots",), "vega": ("volatilities",), "rho": ("rate",)}

    spots: Annotated[list[Spot], Field(min_length=1, max_length=limits.ASSETS)]
    """Today's prices."""
    correlation: Correlation
    """A matrix, or one number for every pair. It may be singular."""
    dividend_yields: Annotated[
        Annotated[list[Rate], Field(max_length=limits.ASSETS)] | None, RATE
    ] = None
    """Continuously compounded decimals or curves, one for each asset; 0 if absent."""

    def knots(self) -> Sequence[float]:
        return curve_knots(self.rate, *(self.dividend_yields or ()))

    @property
    def assets(self) -> int:
        return len(self.spots)

    def greek_shape(self, greek: str) -> tuple[int, ...]:
        return () if greek == "rho" else (self.assets,)

    def without_derivative(self) -> dict[str, str]:
        matrix = correlation_matrix(constant(self.correlation), self.assets).value
        singular = correlation_root(matrix).shape[1] < self.assets
        return {"correlation": "the matrix is singular"} if singular else {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.dividend_yields is not None:
            require_length("dividend_yields", self.dividend_yields, self.assets, "spots")
        with within("correlation"):
            check_correlation(self.correlation, self.assets)
        return self


class MultiBlackScholesProcess(
    CorrelatedProcess["MultiBlackScholes"], LognormalProcess["MultiBlackScholes"]
):
    """Correlated prices, each with a constant volatility."""

    def variances(self, first: int, times: Floats) -> Node:
        volatilities = self.parameters.get("volatilities")
        return (volatilities * volatilities)[:, None] * np.diff(times)


class MultiBlackScholes(CorrelatedAssets):
    """dSᵢ = (r − qᵢ)·Sᵢ dt + σᵢ·Sᵢ dWᵢ, with correlated Wᵢ."""

    schemes: ClassVar = SCHEMES
    has_deterministic_volatility: ClassVar = True
    process_type: ClassVar = MultiBlackScholesProcess

    type: Literal["multi_black_scholes"]
    volatilities: Annotated[list[NonNegative], Field(max_length=limits.ASSETS), VOLATILITY]
    """Decimals per √year, one for each asset."""

    @property
    def asset_ranks(self) -> list[int]:
        yields = self.dividend_yields or [0.0] * self.assets
        traits = [
            (volatility, *(one.zero_rates + one.times if isinstance(one, RateCurve) else [one]))
            for volatility, one in zip(self.volatilities, yields, strict=True)
        ]
        ranks = {trait: rank for rank, trait in enumerate(sorted(set(traits)))}
        return [ranks[trait] for trait in traits]

    @model_validator(mode="after")
    def _check_volatilities(self) -> Self:
        require_length("volatilities", self.volatilities, self.assets, "spots")
        return self
