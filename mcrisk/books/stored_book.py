"""A checked book as a plan holds it: in pieces of JSON text, of which a worker reads only those
that it values."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, Self

from pydantic import PrivateAttr
from pydantic_core import from_json, to_json

from mcrisk.books.request import BookRequest
from mcrisk.books.resolution import Block, blocks_of
from mcrisk.books.simulated_groups import GroupCollector, SimulatedGroup
from mcrisk.books.trades import TradeReader
from mcrisk.schema.record import Record


class StoredBook(Record):
    """The blocks of a book, and its groups of simulated trades."""

    ids: list[str]
    methods: list[str]
    """How each trade is valued."""
    blocks: list[str]
    block_starts: list[int]
    """The position in the book of each block's first trade."""
    groups: list[str]
    group_positions: list[list[int]]
    """In the book, of each group's trades."""

    _only_block: Block | None = PrivateAttr(None)
    """A book of one block, as the request's check left it resolved."""

    @classmethod
    def of(cls, request: BookRequest) -> Self:
        survey, book = request.survey, request.book
        bounds = list(pairwise([0, *survey.block_ends]))
        positions = [[trade.position for trade in group.trades] for group in survey.groups]
        stored = cls(
            ids=[trade["id"] for trade in book],
            methods=survey.methods,
            blocks=[to_json(book[first:end]).decode() for first, end in bounds],
            block_starts=[first for first, _ in bounds],
            groups=[to_json([book[place] for place in group]).decode() for group in positions],
            group_positions=positions,
        )
        stored._only_block = survey.only_block
        return stored

    def block(self, number: int, request: BookRequest) -> Block:
        """A block, resolved against the request's market."""
        if self._only_block:
            return self._only_block
        [block] = resolved_blocks(from_json(self.blocks[number]), request)
        return replace(block, first=self.block_starts[number])

    def group(self, number: int, request: BookRequest) -> SimulatedGroup:
        """A group, resolved against the request's market."""
        trades, collector = from_json(self.groups[number]), GroupCollector()
        for block in resolved_blocks(trades, request):
            collector.add(block, self.group_positions[number], trades)
        [group] = collector.groups()
        return group


def resolved_blocks(trades: list[Any], request: BookRequest) -> Iterator[Block]:
    """The blocks of trades that have passed the request's check."""
    reader = TradeReader(trades)
    for unresolved in blocks_of(reader, request.table, request.models):
        yield unresolved.resolve(reader.refuse)
    assert not reader.errors, "the request's check passed these trades"
