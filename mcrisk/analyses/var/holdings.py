"""The `positions` or `delta_gamma` of a VaR request."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from mcrisk.analyses.var.markets import Name
from mcrisk.products.portfolio import AnyProduct
from mcrisk.schema import limits
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Refusal

_ByAsset = Annotated[list[float], Field(max_length=limits.ASSETS, fail_fast=True)]


class RiskPosition(Spec):
    """A holding of one asset, or of a European option on it."""

    asset: Name
    """One of the market's names."""
    quantity: float
    """Units held; negative if sold."""
    product: AnyProduct | None = None
    """A European vanilla, forward, straddle or digital on the asset; absent for the asset
    itself."""


class DeltaGamma(Spec):
    """The loss is −(theta·h + delta·ΔS + ½·ΔSᵀ·gamma·ΔS), over the market's assets in order."""

    theta: float = 0.0
    """Money per year."""
    delta: _ByAsset
    """Money per unit of each asset's price."""
    gamma: Annotated[list[_ByAsset], Field(max_length=limits.ASSETS)] | None = None
    """Money per squared unit of price, `[asset][asset]`; 0 if absent."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        size = len(self.delta)
        if self.gamma is not None and [len(row) for row in self.gamma] != [size] * size:
            raise Refusal(f"must have {size} rows of {size} entries, as delta has", "gamma")
        return self
