"""The plan of `book-price`: each chunk is a block of trades."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, ClassVar, Self

from pydantic import PrivateAttr
from pydantic_core import from_json, to_json

from mcrisk.analyses.book_price.figures import BookFigures
from mcrisk.analyses.book_price.request import (
    SECONDS_PER_FLOW,
    SECONDS_PER_TRADE,
    BookPriceRequest,
)
from mcrisk.books.resolution import Block, blocks_of
from mcrisk.books.trades import TradeReader
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.plan import Diagnostics, Headline, Plan
from mcrisk.schema.warning import JobWarning


class BookPricePlan(Plan[BookPriceRequest, BookFigures]):
    """It holds the market and the trades, so a job outlives the uploads that it names.

    The blocks follow from the book alone, so the result has the same bits on any number of workers.
    """

    tally_type: ClassVar = BookFigures
    has_interim_results: ClassVar = False

    blocks: list[str]
    """Each block's trades as JSON text, so that a worker decodes only those that it values. The
    plan's `request` has none."""
    block_starts: list[int]
    """The position in the book of each block's first trade."""
    block_seconds: list[float]
    """The cost model's time for each block."""
    ids: list[str]
    methods: list[str]
    warnings: list[JobWarning]

    _only_block: Block | None = PrivateAttr(None)
    """A book of one block, as the request's check left it resolved."""

    @classmethod
    def make(cls, request: BookPriceRequest) -> Self:
        survey, book = request.survey, request.book
        bounds = list(pairwise([0, *survey.block_ends]))
        reading = 0.0 if survey.only_block else SECONDS_PER_TRADE
        settled = {"market": request.whole_market, "currency": request.reporting_currency}
        plan = cls(
            request=request.model_copy(update=settled | {"trades": []}),
            blocks=[to_json(book[first:end]).decode() for first, end in bounds],
            block_starts=[first for first, _ in bounds],
            block_seconds=[
                reading * (end - first) + SECONDS_PER_FLOW * (flows + 1) + seconds
                for (first, end), flows, seconds in zip(
                    bounds, survey.flow_counts, survey.closed_form_seconds, strict=True
                )
            ],
            ids=[trade["id"] for trade in book],
            methods=survey.methods,
            warnings=request.warnings,
        )
        plan._only_block = survey.only_block
        return plan

    @property
    def chunks(self) -> int:
        return len(self.blocks)

    @property
    def has_target(self) -> bool:
        return False

    def seconds_before(self, chunk: int) -> float:
        return sum(self.block_seconds[:chunk])

    def _block(self, chunk: int) -> Block:
        reader = TradeReader(from_json(self.blocks[chunk]))
        [unresolved] = blocks_of(reader, self.request.table, self.request.models)
        block = unresolved.resolve(reader.refuse)
        assert not reader.errors, "the request's check passed these trades"
        return replace(block, first=self.block_starts[chunk])

    def simulate(self, chunk: int) -> BookFigures:
        return BookFigures.of(self._only_block or self._block(chunk), self.request)

    def headline(self, tally: BookFigures) -> Headline:
        return Headline(0, Estimate.exact(tally.value), True)

    def report(self, tally: BookFigures) -> tuple[dict[str, Any], Diagnostics]:
        return tally.result(self.ids, self.request), Diagnostics(
            paths=0,
            seed=self.request.seed,
            techniques=[],
            variance_reduction_factor=None,
            valuations=self.methods,
            warning_details=self.warnings,
        )
