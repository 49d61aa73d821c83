"""A book as a job's plan holds it, so that the job outlives the upload that it names."""

from dataclasses import replace
from itertools import pairwise
from typing import Self

from pydantic import PrivateAttr
from pydantic_core import from_json, to_json

from mcrisk.books.request import BookRequest
from mcrisk.books.resolution import Block, blocks_of
from mcrisk.books.trades import TradeReader
from mcrisk.schema.record import Record


class StoredBook(Record):
    """The trades of a request that has passed its checks, in blocks."""

    blocks: list[str]
    """Each block's trades as JSON text, so that a worker decodes only those that it values."""
    block_starts: list[int]
    """The position in the book of each block's first trade."""
    ids: list[str]
    methods: list[str]
    """How each trade is valued."""

    _only_block: Block | None = PrivateAttr(None)
    """A book of one block, as the request's check left it resolved."""

    @classmethod
    def of(cls, request: BookRequest) -> Self:
        survey, book = request.survey, request.book
        bounds = list(pairwise([0, *survey.block_ends]))
        stored = cls(
            blocks=[to_json(book[first:end]).decode() for first, end in bounds],
            block_starts=[first for first, _ in bounds],
            ids=[trade["id"] for trade in book],
            methods=survey.methods,
        )
        stored._only_block = survey.only_block
        return stored

    def block(self, number: int, request: BookRequest) -> Block:
        """One block, resolved against the request's market."""
        if self._only_block:
            return self._only_block
        reader = TradeReader(from_json(self.blocks[number]))
        [unresolved] = blocks_of(reader, request.table, request.models)
        block = unresolved.resolve(reader.refuse)
        assert not reader.errors, "the request's check passed these trades"
        return replace(block, first=self.block_starts[number])
