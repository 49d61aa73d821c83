"""The base of every family of trades that is valued on future dates."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcrisk.books.future_values.model_needs import ModelNeeds
from mcrisk.graph import Node, constant, gather, reshape, sum_by
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.models.cross_asset.paths import CrossAssetPaths
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.errors import Refusal
from mcrisk.valuation.future_values.rate_options import Rows
from mcrisk.valuation.pricer import add_up

SMALLER_REQUEST = "Use fewer dates, or send some of the netting sets at a time"
"""The remedy for any size that is past its limit."""
MAX_VALUES = 1_000_000
"""Of single coupons and options on single dates, each about a kilobyte of the graph."""


@dataclass
class Portfolios:
    """A book's trades, sorted into portfolios that are each summed, and where they are valued."""

    market: MarketGraph
    paths: CrossAssetPaths
    dates: Integers
    """Positions in the model's times, today first."""
    sizes: Node
    """`[trade]`: the quantities."""
    numbers: Integers
    """`[trade]`: its portfolio."""
    count: int
    is_smoothed: bool = False
    """Whether jumps are phased in, so that the values have pathwise derivatives."""
    reserved: int = 0
    """How much of `MAX_VALUES` the families have taken."""

    @property
    def times(self) -> Floats:
        return self.paths.model.times[self.dates]

    def reserve(self, starts: Floats | float, ends: Floats, weight: int = 1) -> None:
        """Before they are built: count a value for each date in each of some spans of time."""
        counts = np.searchsorted(self.times, ends) - np.searchsorted(self.times, starts)
        self.reserved += weight * int(counts.clip(0).sum())
        if self.reserved > MAX_VALUES:
            raise Refusal(
                f"the running coupons and the options would take over {MAX_VALUES:,} values on "
                f"these dates, which is the limit. {SMALLER_REQUEST}",
                "grid",
            )

    def summed(self, trades: Integers, parts: Sequence[Rows]) -> Node:
        """`[portfolio, date]`, from values of one unit of some trades, which the parts number."""
        shape = self.count, len(self.dates)
        size, found = self.count * len(self.dates), []
        for numbers, dates, values in parts:
            own = trades[numbers]
            places = self.numbers[own] * len(self.dates) + dates
            found.append(sum_by(places, values, size, gather(self.sizes, own)))
        return reshape(add_up(found), *shape) if found else constant(np.zeros(shape))


class Positions(ABC):
    """Some trades of one family. They are numbered by their positions in the book."""

    method: ClassVar[str] = "closed_form"
    """How their future values are found, as `diagnostics.valuations` says it."""

    @property
    @abstractmethod
    def payments(self) -> tuple[Integers, Floats]:
        """Each time at which cash may change hands, with its trade. Shares end at infinity."""

    @abstractmethod
    def add_needs(self, needs: ModelNeeds, quantities: Floats) -> None:
        """Say what the model must simulate. `quantities` are the whole book's."""


class ExactPositions(Positions):
    """A family whose future values need no regression."""

    @abstractmethod
    def deflated_values(self, portfolios: Portfolios) -> Node:
        """`[portfolio, date]`: in the reporting currency, after each date's payments."""
