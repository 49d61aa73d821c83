"""The plan of `book-price`: a chunk for each block of trades, and then the simulated groups'."""

from bisect import bisect_right
from functools import cached_property
from itertools import chain
from typing import Any, ClassVar, Self

from mcrisk.analyses.book_price.figures import BookFigures
from mcrisk.analyses.book_price.group_plan import GroupChoices, GroupPlan
from mcrisk.analyses.book_price.group_request import GroupRequest
from mcrisk.analyses.book_price.request import (
    SECONDS_PER_FLOW,
    SECONDS_PER_TRADE,
    BookPriceRequest,
)
from mcrisk.analyses.book_price.simulated_figures import add_groups, joined_diagnostics, summed
from mcrisk.analyses.price.model_plan import ModelTally
from mcrisk.books.stored_book import StoredBook
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.plan import Diagnostics, Headline, Mergeable, Plan
from mcrisk.schema.warning import JobWarning

RISK_PATHS, RISK_SECONDS = 2**17, 10.0
"""With `risk` and no size of its own, a run goes on to so many paths, or for so long by the cost
model. The value alone stops an autocallable at 4,096, with errors of 20–30% in its main vegas."""


class BookTally(Mergeable):
    """The figures of some blocks, and the sums of some groups' paths."""

    blocks: BookFigures | None = None
    groups: dict[int, ModelTally] = {}

    def merge(self, other: Self) -> Self:
        both = self.blocks and other.blocks and self.blocks.merge(other.blocks)
        groups = {
            number: self.groups[number].merge(tally) if number in self.groups else tally
            for number, tally in other.groups.items()
        }
        return type(self)(blocks=both or self.blocks or other.blocks, groups=self.groups | groups)

    @property
    def figures(self) -> BookFigures:
        """The blocks', which come first."""
        assert self.blocks is not None
        return self.blocks


class BookPricePlan(Plan[BookPriceRequest, BookTally]):
    """It holds the market and the trades, so a job outlives the uploads that it names.

    The groups take their chunks in turn, so a target for the book's value stops them all together.
    The chunks follow from the request alone, so any number of workers give the same bits.
    """

    tally_type: ClassVar = BookTally

    book: StoredBook
    """The plan's `request` has no trades."""
    block_seconds: list[float]
    """The cost model's time for each block."""
    groups: list[GroupChoices]
    warnings: list[JobWarning]

    @classmethod
    def make(cls, request: BookPriceRequest) -> Self:
        survey, plans = request.survey, []
        for group in request.group_requests:
            with group.group.naming_trades():
                plans.append(GroupPlan.make(group.independent(request.seed)))
        starts, reading = [0, *survey.block_ends], 0.0 if survey.only_block else SECONDS_PER_TRADE
        sizes = zip(
            starts, starts[1:], survey.flow_counts, survey.closed_form_seconds, strict=False
        )
        plan = cls(
            request=request.without_trades(),
            book=StoredBook.of(request),
            block_seconds=[
                reading * (end - first) + SECONDS_PER_FLOW * (flows + 1) + seconds
                for first, end, flows, seconds in sizes
            ],
            groups=[plan.choices for plan in plans],
            warnings=request.warnings,
        )
        plan._group_plans.update(enumerate(plans))
        return plan

    @cached_property
    def _group_plans(self) -> dict[int, GroupPlan]:
        """Those that this process has built."""
        return {}

    def _group_plan(self, number: int) -> GroupPlan:
        if number not in self._group_plans:
            book, choices = self.request, self.groups[number]
            group = self.book.group(number, book)
            request = GroupRequest.of(group, book.market_graph, choices.simulation, book.risk)
            self._group_plans[number] = GroupPlan.restored(request, choices)
        return self._group_plans[number]

    @cached_property
    def _group_chunks(self) -> list[int]:
        return [group.sampling.batching.chunks for group in self.groups]

    def _turn(self, chunk: int) -> tuple[int, list[int]]:
        """Of a chunk that follows the blocks: its number within its group, and the groups that
        have still to run their chunk of that number, its own first."""
        counts, chunk = self._group_chunks, chunk - len(self.block_seconds)

        def before(turn: int) -> int:
            return sum(min(count, turn) for count in counts)

        turn = bisect_right(range(max(counts) + 1), chunk, key=before) - 1
        running = [number for number, count in enumerate(counts) if count > turn]
        return turn, running[chunk - before(turn) :]

    @property
    def chunks(self) -> int:
        return len(self.block_seconds) + sum(self._group_chunks)

    @property
    def chunks_for_result(self) -> int:
        return len(self.block_seconds) + len(self.groups)

    @property
    def has_target(self) -> bool:
        return bool(self.groups) and super().has_target

    def seconds_before(self, chunk: int) -> float:
        seconds = sum(self.block_seconds[:chunk])
        if self.groups and chunk > len(self.block_seconds):
            turn, waiting = self._turn(chunk)
            is_waiting = set(waiting).__contains__
            for number, group in enumerate(self.groups):
                seconds += group.sampling.seconds_before(turn if is_waiting(number) else turn + 1)
        return seconds

    def simulate(self, chunk: int) -> BookTally:
        if chunk < len(self.block_seconds):
            block = self.book.block(chunk, self.request)
            return BookTally(blocks=BookFigures.of(block, self.request))
        turn, (number, *_) = self._turn(chunk)
        for other, plan in self._group_plans.items():
            if other != number:
                plan.release_arrays()
        return BookTally(groups={number: self._group_plan(number).simulate(turn)})

    def headline(self, tally: BookTally) -> Headline:
        groups = [self._group_plan(number).headline(sums) for number, sums in tally.groups.items()]
        paths = {number: group.paths for number, group in zip(tally.groups, groups, strict=True)}
        return Headline(
            min(paths.values(), default=0),
            summed([Estimate.exact(tally.figures.value), *(group.estimate for group in groups)]),
            all(group.settled for group in groups) and not self._risk_needs_more(paths),
            "value",
        )

    def _risk_needs_more(self, paths: dict[int, int]) -> bool:
        """Whether a run of the default size goes on for its risk, after these paths by group."""
        simulation = self.request.simulation
        if not self.request.risk or simulation.paths or simulation.target:
            return False
        seconds = sum(
            self.groups[number].sampling.seconds_before(self._group_chunks[number])
            * (count / simulation.max_paths)
            for number, count in paths.items()
        )
        return seconds < RISK_SECONDS and any(count < RISK_PATHS for count in paths.values())

    def report(self, tally: BookTally) -> tuple[dict[str, Any], Diagnostics]:
        groups = [self._group_plan(number).report(sums) for number, sums in tally.groups.items()]
        result = tally.figures.result(self.book.ids, self.request)
        add_groups(result, [figures for figures, _ in groups], self.request.table)
        if self.request.risk:
            risks = [
                result["risk"],
                *(trade.get("risk", ()) for trade in result["trades"].values()),
            ]
            result["quotes"] = self.request.quote_levels(dict.fromkeys(chain(*risks)))
        diagnostics = Diagnostics(
            paths=0,
            seed=self.request.seed,
            techniques=[],
            variance_reduction_factor=None,
            valuations=self.book.methods,
            warning_details=self.warnings,
        )
        return result, joined_diagnostics(diagnostics, groups)
