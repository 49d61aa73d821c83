"""The `positions` or `delta_gamma` of a VaR request."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from mcrisk.analyses.var.markets import Name
from mcrisk.products.equity import OneAssetProduct
from mcrisk.products.european import European
from mcrisk.products.multi_asset import Basket, Rainbow
from mcrisk.products.portfolio import AnyProduct, Position, positions
from mcrisk.schema import limits
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Refusal
from mcrisk.simulation.equity import EquityPaths

_ByAsset = Annotated[list[float], Field(max_length=limits.ASSETS, fail_fast=True)]


class RiskPosition(Spec):
    """A holding of one asset, or of a product on it."""

    asset: Name
    """One of the market's names."""
    quantity: float
    """Units held; negative if sold."""
    product: AnyProduct | None = None
    """Any product on this one asset, such as an option or a script; absent for the asset itself."""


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


@dataclass(frozen=True)
class Leg:
    """A single product in a position, which may be a portfolio of them."""

    owner: int
    """The position's place in the request."""
    position: Position
    table: int | None
    """The place of its table of values, which equal products on one asset share. None if it has a
    closed form."""


def legs_of(holdings: Sequence[RiskPosition]) -> list[Leg]:
    """The products that the positions hold, or a `Refusal` of one that VaR cannot revalue."""
    legs = []
    tables: dict[tuple[str, str], int] = {}
    for owner, holding in enumerate(holdings):
        place = ("positions", owner, "product")
        for own in positions(holding.product, holding.quantity, place) if holding.product else ():
            _check_product(own)
            product, table = own.product, None
            if not isinstance(product, European) or getattr(product, "exercises_early", False):
                table = tables.setdefault((holding.asset, product.model_dump_json()), len(tables))
            legs.append(Leg(owner, own, table))
    return legs


def _check_product(position: Position) -> None:
    product = position.product
    if product.needs is not EquityPaths or isinstance(product, Basket | Rainbow):
        raise Refusal(
            f"a position is on the price of one asset, and a {product.type} is not. Use book-var "
            "for rates, and for options on several assets",
            *position.location,
        )
    if isinstance(product, OneAssetProduct) and product.asset:
        message = "is not used here: the position's own asset names the underlying. Leave it out"
        raise Refusal(message, *position.location, "asset")
