"""The `book-cva` request: the graph that follows from its fields, its last checks and its cost."""

from dataclasses import replace
from functools import cached_property

from mcrisk.analyses.book_cva.exposure import BookExposure, BookValues
from mcrisk.analyses.book_cva.fields import BookCvaFields
from mcrisk.analyses.book_cva.netting_sets import BookNettingSets
from mcrisk.analyses.book_cva.sizes import rows_at_once, tile_bytes
from mcrisk.analyses.book_price.group_request import GroupRequest
from mcrisk.analyses.cva.plan import with_time_limit
from mcrisk.books.future_values.positions import SMALLER_REQUEST
from mcrisk.books.trades import TradeReader
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling.sampler import drawing_nanoseconds
from mcrisk.schema import limits
from mcrisk.schema.errors import Refusal, RequestError
from mcrisk.schema.request import Cost
from mcrisk.schema.simulation import DEFAULT_TARGET, Simulation

_VALUE_TARGET = DEFAULT_TARGET.model_copy(update={"max_paths": 2**17})
"""For today's value of trades that `book-price` simulates. They run while the job is planned."""
_ROWS_WITH_SHARES, _ROWS_WITH_RISK = 1.5, 3.0
_WITH_BRANCHES = 2.0
_SECONDS_PER_REGRESSION, _BYTES_PER_FLOW, _BYTES_PER_VALUE = 0.3, 300, 1000
"""The cost model's, as measured on books of swaps and of barrier options."""


class BookCvaRequest(BookCvaFields):
    """Exposure profiles, CVA, DVA and FVA of netting sets of dated trades, on common paths."""

    @cached_property
    def sets(self) -> BookNettingSets:
        """The netting sets, under the fitted model."""
        return BookNettingSets(self)

    @cached_property
    def exposure(self) -> BookExposure:
        """The graph of every figure, before any regression is fitted."""
        return BookExposure(BookValues(self.sets))

    @cached_property
    def simulated_groups(self) -> list[tuple[int, GroupRequest]]:
        """The held trades that `book-price` simulates, in groups, each with its netting set."""
        simulation = Simulation(target=_VALUE_TARGET, confidence=self.simulation.confidence)
        portfolios, found = self.sets.portfolios, []
        for group in self.survey.groups:
            numbers = {int(portfolios[trade.position]) for trade in group.trades}
            for number in sorted(n for n in numbers if n < len(self.netting_sets)):
                own = replace(
                    group, trades=[t for t in group.trades if portfolios[t.position] == number]
                )
                found.append((number, GroupRequest.of(own, self.market_graph, simulation)))
        return found

    def check(self) -> None:
        with self.locating_new_trades():
            super().check()
            if self.risk:
                self._check_risk()
            for _, group in self.simulated_groups:
                group.check()
            if self._rows > limits.NUMBERS_PER_PATH:
                raise Refusal(
                    f"one path would hold over {limits.NUMBERS_PER_PATH:,} numbers, which is the "
                    f"limit. {SMALLER_REQUEST}",
                    "grid",
                )

    @cached_property
    def _rows(self) -> int:
        """The numbers that a path holds. An adjoint sweep keeps more of them."""
        sweeps = _ROWS_WITH_RISK if self.risk else _ROWS_WITH_SHARES
        return int(self._branching * sweeps * rows_at_once(self.exposure.integrand.program))

    @property
    def _branching(self) -> float:
        """By how much the paths' branches multiply their time and memory."""
        return _WITH_BRANCHES if self.risk and self.sets.regressed_collateral else 1.0

    def cost(self) -> Cost:
        integrand, values = self.exposure.integrand, self.exposure.values
        simulation = with_time_limit(self.simulation, integrand)
        drawing = drawing_nanoseconds(integrand.driver.layout, Design(sobol="brownian_bridge"))
        nanoseconds = drawing + integrand.program.path_nanoseconds * (2 + self.risk)
        nanoseconds *= self._branching
        seconds, goal = 1e-9 * nanoseconds * simulation.max_paths, simulation.goal
        seconds = min(seconds, goal.max_seconds) if goal and goal.max_seconds else seconds
        flows, kept = sum(self.survey.flow_counts), values.portfolios.reserved
        kept *= 1 + bool(self.sets.drifts)
        return Cost(
            seconds + _SECONDS_PER_REGRESSION * len(values.regressed),
            super().cost().megabytes
            + (_BYTES_PER_FLOW * flows + _BYTES_PER_VALUE * kept + tile_bytes(self._rows)) / 2**20,
        )

    def _check_risk(self) -> None:
        sets, reader = self.sets, TradeReader(self.book)
        if sets.model.correlation_is_singular:
            raise Refusal(
                "needs correlations that can move either way, but their matrix is singular, as it "
                "is with a correlation of ±1. Move those quotes a little toward 0",
                "risk",
            )
        for trade in self.exposure.values.regressed:
            if sets.portfolios[trade.position] in sets.regressed_collateral and trade.value_jumps:
                message = (
                    "has a value that jumps along a path, at a barrier, a trigger or an early "
                    "exercise, and a regression gives that no derivative under collateral. Ask for "
                    "`risk` without this trade, and move quotes on one seed for its own"
                )
                reader.refuse(trade.position, Refusal(message))
        if reader.errors:
            raise RequestError(reader.errors)
