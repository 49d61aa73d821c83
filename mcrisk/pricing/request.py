"""The `price` request and its result."""

from functools import cached_property

from mcrisk.engine.tuning import check_techniques
from mcrisk.estimation.estimate import Estimate
from mcrisk.market.base import Setup
from mcrisk.models import AnyModel
from mcrisk.pricing.book import Book, Valuations
from mcrisk.products.portfolio import AnyProduct
from mcrisk.schema.record import Record
from mcrisk.schema.request import Request


class BookRequest(Request):
    """A product under a model."""

    model: AnyModel
    product: AnyProduct

    @cached_property
    def book(self) -> Book:
        return Book(self.model, self.product)

    @cached_property
    def setup(self) -> Setup:
        return Setup(self.model.scheme(self.simulation.scheme), self.simulation.steps_per_year)

    @cached_property
    def valuations(self) -> Valuations:
        return Valuations(self.book, self.setup)

    def check(self) -> None:
        self.valuations.integrand(False, False)
        if isinstance(self.simulation.variance_reduction, list):
            check_techniques(self.simulation.variance_reduction, self.valuations.integrand)


class PriceRequest(BookRequest):
    """Today's value of a product under a model."""


class PriceResult(Record):
    price: Estimate
    """Today's value, in the unit of the payoff."""
    trades: list[Estimate] | None = None
    """For a portfolio: each trade's value, its quantity included."""
