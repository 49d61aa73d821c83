"""Stress scenarios and ladders: shifts of the quotes whose ids match a pattern."""

import fnmatch
import glob
import re
from collections.abc import Iterable, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from mcrisk.marketdata.quotes.ids import MAX_ID_LENGTH, canonical_id
from mcrisk.marketdata.quotes.quote import Quote
from mcrisk.marketdata.quotes.rates import Fixing
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.base import Spec, nearest_name, quotable
from mcrisk.schema.errors import Refusal

MAX_SHIFTS = 10_000
"""In one scenario: enough to move each quote of a large market by its own amount."""
MAX_LADDER_STEPS = 101
_MAX_COMPARISONS = 10_000_000
"""Different patterns times quotes: about two seconds of matching."""
_IDS_FOR_HINT = 2_000
"""The nearest id is sought among this many, which takes some hundredths of a second."""

_Pattern = Annotated[str, Field(min_length=1, max_length=MAX_ID_LENGTH)]
_Steps = Annotated[list[float], Field(min_length=1, max_length=MAX_LADDER_STEPS)]


def _require_one(add: object, multiply: object) -> None:
    if (add is None) == (multiply is None):
        raise Refusal("give add or multiply, one of the two", "add")


class Shift(Spec):
    """One move of some quotes."""

    quotes: _Pattern
    """A quote's id, in which `*` stands for any text, as in `rate/USD-SOFR/*`."""
    add: float | None = None
    """In the quote's own unit: 0.01 raises a rate by 100 basis points."""
    multiply: float | None = None
    """In place of `add`: 0.8 lowers a price by 20%."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_one(self.add, self.multiply)
        return self

    def __str__(self) -> str:
        move = f"× {self.multiply:g}" if self.add is None else f"{self.add:+g}"
        return f"{self.quotes} {move}"

    def applied_to(self, values: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):  # such a scenario is refused by name
            return values * (1.0 if self.multiply is None else self.multiply) + (self.add or 0.0)


class StressScenario(Spec):
    """A named market: today's, after some shifts."""

    name: Annotated[str, Field(min_length=1, max_length=200)]
    """Its key in the result."""
    shifts: Annotated[list[Shift], Field(max_length=MAX_SHIFTS)]
    """Applied in order."""


class LadderAxis(Spec):
    """Several sizes of one shift."""

    quotes: _Pattern
    """A quote's id, in which `*` stands for any text."""
    add: _Steps | None = None
    """The amounts, in the quote's own unit."""
    multiply: _Steps | None = None
    """In place of `add`: the factors."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_one(self.add, self.multiply)
        return self

    @property
    def shifts(self) -> list[Shift]:
        if self.add:
            return [Shift(quotes=self.quotes, add=amount) for amount in self.add]
        return [Shift(quotes=self.quotes, multiply=factor) for factor in self.multiply or ()]


def _matching(pattern: str, ids: Iterable[str]) -> list[str]:
    """Only `*` is special: a name may hold `?` or brackets."""
    expression = fnmatch.translate("*".join(map(glob.escape, pattern.split("*"))))
    return list(filter(re.compile(expression).match, ids))


def match_patterns(patterns: set[str], table: QuoteTable) -> dict[str, list[str]]:
    """The ids of the quotes that each pattern matches. Past fixings are never among them."""
    ids, wild = table.positions.keys(), {pattern for pattern in patterns if "*" in pattern}
    if len(wild) * len(ids) > _MAX_COMPARISONS:
        raise Refusal(
            f"have {len(wild):,} different patterns for a market of {len(ids):,} quotes, and the "
            f"limit on their product is {_MAX_COMPARISONS:,}. Give ids in full, or fewer patterns"
        )
    return {p: _matching(p, ids) if p in wild else [p] * (p in ids) for p in patterns}


def why_unmatched(pattern: str, table: QuoteTable) -> str:
    """The error for a pattern that matches no quote."""
    if _matching(pattern, (fixing.id for fixing in table.of_type(Fixing))):
        return f"{quotable(pattern)!r} matches only past fixings, and no scenario moves those"
    ids, mended = list(table.positions), (canonical_id(pattern, table.indices), f"{pattern}/*")
    nearest = next((other for other in mended if _matching(other, ids)), None)
    nearest = nearest or nearest_name(pattern, ids[:_IDS_FOR_HINT])
    hint = f"did you mean '{nearest}'?" if nearest else "in an id, * stands for any text"
    return f"{quotable(pattern)!r} matches no quote of the market; {hint}"


def shifted_values(
    quotes: Sequence[Quote], scenarios: Sequence[Sequence[Shift]], matches: dict[str, list[str]]
) -> Floats:
    """`[quote, scenario]`: these quotes after each scenario's shifts."""
    row_of = {quote.id: row for row, quote in enumerate(quotes)}
    rows = {
        pattern: np.array([row_of[id] for id in ids if id in row_of], np.int64)
        for pattern, ids in matches.items()
    }
    values = np.tile(np.array([quote.value for quote in quotes]), (len(scenarios), 1))
    for market, shifts in zip(values, scenarios, strict=True):
        for shift in shifts:
            market[rows[shift.quotes]] = shift.applied_to(market[rows[shift.quotes]])
    return values.T
