"""Which column of a history belongs to which quote."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from mcrisk.marketdata.quotes.fx import FxQuote
from mcrisk.marketdata.quotes.ids import MAX_ID_LENGTH, canonical_id, read_pair, read_quote
from mcrisk.marketdata.quotes.quote import Quote
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.schema.base import Spec, quotable, suggestion
from mcrisk.schema.errors import Refusal, Refusals
from mcrisk.schema.warning import JobWarning

_MAX_FAULTS = 20
"""Each hint searches all the columns, and one mistake is usually repeated."""
_NAMED_IN_WARNING = 10


class ColumnQuote(Spec):
    """The quote whose past values a column holds."""

    quote: Annotated[str, Field(min_length=1, max_length=MAX_ID_LENGTH)]
    """Its id, or the name of an equity or a pair."""
    scale: Annotated[float, Field(ge=1e-12, le=1e12)] = 1.0
    """Multiplies the column: 0.01 for rates in percent, and 0.0001 for basis points."""


@dataclass(frozen=True)
class Column:
    """A column of a history, and the quote of today's market that it moves."""

    name: str
    quote: Quote
    scale: float
    is_inverted: bool
    """Whether it holds a pair the other way round from the market's, as USDEUR for EURUSD."""


class ColumnMatch:
    """Finds each column's quote: by `mapping` if that has the column, else by the column's name."""

    def __init__(
        self, names: Sequence[str], mapping: Mapping[str, ColumnQuote], table: QuoteTable
    ) -> None:
        self._table, self._equities = table, {quote.name: quote for quote in table.equities}
        self._quoted = {quote.subject(): quote for quote in table.quotes}
        self._mapped: list[Column] = []
        self._named: list[Column] = []
        self._not_quoted: list[str] = []
        self._read_mapping(names, mapping)
        for name in names:
            if name not in mapping:
                with contextlib.suppress(Refusal):
                    self._named += self._column(name, name, 1.0)

    def _read_mapping(self, names: Sequence[str], mapping: Mapping[str, ColumnQuote]) -> None:
        known, refusals = set(names), []
        for name, target in mapping.items():
            try:
                if name not in known:
                    raise Refusal(f"the history has no such column; {suggestion(name, names)}")
                if not (found := self._column(name, target.quote, target.scale)):
                    self._not_quoted.append(target.quote)
                self._mapped += found
            except Refusal as refusal:
                field = ["quote"] * (name in known)
                refusals.append(Refusal(str(refusal), quotable(name), *field))
                if len(refusals) == _MAX_FAULTS:
                    break
        if refusals:
            raise Refusals(refusals, "columns")

    def _column(self, name: str, text: str, scale: float) -> list[Column]:
        """The column, if the market has the quote that `text` names. A malformed id is refused."""
        if text in self._equities:
            return [Column(name, self._equities[text], scale, False)]
        try:
            id = f"fx/{read_pair(text.replace('/', '', 1))}"
        except Refusal:
            if "/" not in text:
                return []
            id = canonical_id(text, self._table.indices)
        named = read_quote(id, 1.0, self._table.indices)
        if (quote := self._quoted.get(named.subject())) is None:
            return []
        is_inverted = isinstance(named, FxQuote) and f"/{named.pair}" not in quote.id
        return [Column(name, quote, scale, is_inverted)]

    def in_use(self, ids: set[str]) -> list[Column]:
        """The columns of these quotes, in the market's order. A mapped column takes the place of
        one that has its quote's name."""
        mapped = {column.quote.id for column in self._mapped}
        named = [column for column in self._named if column.quote.id not in mapped]
        chosen: dict[str, Column] = {}
        for column in self._mapped + named:
            id = column.quote.id
            if id in ids and (first := chosen.setdefault(id, column)) is not column:
                message = f"{first.name!r} and {column.name!r} are both columns of {id}"
                raise Refusal(f"{message}. Map exactly one column to that quote", "columns")
        return [chosen[quote.id] for quote in self._table.quotes if quote.id in chosen]

    @property
    def warnings(self) -> list[JobWarning]:
        shown = ", ".join(self._not_quoted[:_NAMED_IN_WARNING])
        message = (
            f"`columns` maps {len(self._not_quoted):,} of the history's columns to quotes that "
            f"the market does not have, so they were not used: {shown}. Check those ids."
        )
        return [JobWarning("option_not_used", message)] if self._not_quoted else []
