"""Several trades on the same paths."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field

from mcrisk.products import SingleProduct
from mcrisk.schema import limits
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Location, Refusal
from mcrisk.simulation.product import Product


class Trade(Spec):
    """A quantity of a product."""

    product: "AnyProduct"
    """What is valued."""
    quantity: float = 1.0
    """Units held; negative if sold."""


class Portfolio(Spec):
    """Several trades on the same paths. The result lists each trade's value too, its quantity
    included."""

    type: Literal["portfolio"]
    trades: Annotated[list[Trade], Field(min_length=1, max_length=limits.TRADES)]
    """All are valued on the same paths."""


AnyProduct = Annotated[SingleProduct | Portfolio, Field(discriminator="type")]
Trade.model_rebuild()


@dataclass(frozen=True)
class Position:
    """A single product within any nested portfolios, and the quantity that is held in all."""

    product: Product[Any]
    quantity: float
    location: Location
    """Where the product stands in the request."""


def positions(product: AnyProduct, quantity: float, location: Location) -> Iterator[Position]:
    """The single products that make up a product."""
    if not isinstance(product, Portfolio):
        yield Position(product, quantity, location)
        return
    if location.count("trades") >= limits.NESTING:
        raise Refusal(
            f"portfolios may be nested {limits.NESTING} deep at the most. List the inner trades "
            "directly.",
            *location,
        )
    for i, trade in enumerate(product.trades):
        inner = (*location, "trades", i, "product")
        yield from positions(trade.product, quantity * trade.quantity, inner)
