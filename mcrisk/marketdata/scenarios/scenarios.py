"""A set of scenarios, each of which gives other values to the same quotes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from mcrisk.graph import constant
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.quote import Quote
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.errors import Location, Refusal
from mcrisk.schema.warning import JobWarning

MAX_MOVES = 5_000_000
"""Quotes that move times scenarios, in one request: 40 MB of numbers."""

Naming = Callable[[int], tuple[str, Location]]
"""From a scenario's number: what an error calls it, and the field of the request that made it."""


@dataclass(frozen=True)
class Scenarios:
    """Quotes that are not listed keep today's values."""

    quotes: list[Quote]
    values: Floats
    """`[quote, scenario]`."""
    naming: Naming

    def __len__(self) -> int:
        return self.values.shape[1]

    def take(self, numbers: Integers) -> Self:
        """Some of the scenarios, under the same names."""
        values = self.values[:, numbers]
        return replace(self, values=values, naming=lambda place: self.naming(int(numbers[place])))

    def part(self, start: int, stop: int) -> Self:
        return self.take(np.arange(start, min(stop, len(self))))

    def widest(self, count: int) -> Self:
        """Those that lie furthest from the rest, in the quotes' own standard deviations."""
        offsets = self.values - self.values.mean(axis=1, keepdims=True)
        scores = offsets / np.maximum(offsets.std(axis=1, keepdims=True), np.finfo(float).tiny)
        return self.take(np.argsort(-(scores**2).sum(axis=0), kind="stable")[:count])

    def market(self, scenario: int, today: MarketGraph) -> MarketGraph:
        """One scenario, whose curves and fits are constants."""
        return today.with_moved(self.quotes, constant(self.values[:, scenario]))

    def new_warnings(
        self, scenario: int, market: MarketGraph, today: MarketGraph
    ) -> list[JobWarning]:
        """Those of a scenario's curves and fits, under its name, unless today's have the like."""
        known, name = {warning.code for warning in today.warnings}, self.naming(scenario)[0]
        return [
            JobWarning(warning.code, f"In {name}, and maybe in others: {warning.message}")
            for warning in market.warnings
            if warning.code not in known
        ]

    def values_by_id(self, scenario: int) -> dict[str, float]:
        values = self.values[:, scenario].tolist()
        return {quote.id: value for quote, value in zip(self.quotes, values, strict=True)}

    def refusal(self, scenario: int, cause: str) -> Refusal:
        name, location = self.naming(scenario)
        return Refusal(f"{name} cannot be valued: {cause}", *location)

    def out_of_range(self, as_of: int) -> NDArray[np.bool_]:
        """Which scenarios give some quote a value that no market may have, such as a negative
        volatility. A quote's range is an interval, so its extremes are tried first."""
        found = np.array(~np.isfinite(self.values).all(axis=0))
        for quote, row in zip(self.quotes, self.values, strict=True):
            if not all(_is_in_range(quote, end, as_of) for end in (row.min(), row.max())):
                found |= [not _is_in_range(quote, value, as_of) for value in row.tolist()]
        return found


def _is_in_range(quote: Quote, value: float, as_of: int) -> bool:
    try:
        replace(quote, value=value).check(as_of)
    except Refusal:
        return False
    return True


def outright_warnings(table: QuoteTable, used: set[str], moved: set[str]) -> Iterator[JobWarning]:
    """For each spot rate that is `moved` while its outrights, which are `used`, all stay still."""
    for currencies, outrights in table.outrights.items():
        spot, ids = table.spots.get(currencies), {outright.id for outright in outrights}
        if spot and spot.id in moved and ids & used and not ids & moved:
            yield JobWarning(
                "outrights_not_moved",
                f"{spot.id} moves while its outrights stay still, so forward rates do not follow "
                f"it, and the move is read as one in interest rates. Move "
                f"fx_forward/{outrights[0].pair}/* with it.",
            )
