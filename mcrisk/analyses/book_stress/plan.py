"""The plan of `book-stress`: each chunk revalues the whole book in some of the scenarios."""

from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from mcrisk.analyses.book_stress.pnl import Pnl
from mcrisk.analyses.book_stress.request import BookStressRequest
from mcrisk.analyses.book_stress.revaluation import PlannedBook, Revaluation, target_warnings
from mcrisk.analyses.book_stress.slices import Slices
from mcrisk.marketdata.scenarios.scenarios import Scenarios
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.plan import Diagnostics, Headline, Mergeable, Plan
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.record import Array

Json = dict[str, Any]


class StressTally(Mergeable):
    """Today's value, and the P&L in successive scenarios."""

    value: Estimate
    pnl: Pnl
    """With no trades, unless the result lists them."""

    def merge(self, other: Self) -> Self:
        return self.replace(pnl=self.pnl.followed_by(other.pnl))


class BookStressPlan(Plan[BookStressRequest, StressTally]):
    """It holds the market and the trades, so a job outlives the uploads that it names."""

    tally_type: ClassVar = StressTally
    has_interim_results: ClassVar = False

    book: PlannedBook
    quote_ids: list[str]
    values: Array
    """`[quote, scenario]`, of those quotes."""
    slices: Slices

    @classmethod
    def make(cls, request: BookStressRequest) -> Self:
        scenarios = request.listed_scenarios

        def todays_value(revaluation: Revaluation) -> Estimate:
            revaluation.pnl(scenarios.part(0, 1))
            return revaluation.value

        revaluation = Revaluation.planned(request, todays_value)
        book = revaluation.book
        plan = cls(
            request=request.without_trades(),
            book=book,
            quote_ids=[quote.id for quote in scenarios.quotes],
            values=scenarios.values,
            slices=Slices.of(len(scenarios), book.seconds, book.most_scenarios),
        )
        plan.__dict__["_revaluation"] = revaluation
        return plan

    @cached_property
    def _revaluation(self) -> Revaluation:
        return Revaluation(self.book, self.request)

    @property
    def chunks(self) -> int:
        return self.slices.chunks

    @property
    def has_target(self) -> bool:
        """A target has already set the number of paths, and every scenario is wanted."""
        return False

    def seconds_before(self, chunk: int) -> float:
        return self.slices.seconds_before(chunk)

    def simulate(self, chunk: int) -> StressTally:
        table = self.request.table
        quotes = [table.quotes[table.positions[id]] for id in self.quote_ids]
        scenarios = Scenarios(quotes, self.values, self.request.naming)
        pnl = self._revaluation.pnl(scenarios.part(*self.slices.bounds(chunk)))
        if not self.request.lists_trades:
            pnl = pnl.replace(trades=pnl.trades[:0], trade_errors=pnl.trade_errors[:, :0])
        return StressTally(value=self._revaluation.value, pnl=pnl)

    def headline(self, tally: StressTally) -> Headline:
        return Headline(self.book.paths, tally.value, True, "value")

    def _ladder(self, figures: Floats) -> list[Any]:
        return np.array(_estimates(figures)).reshape(self.request.shape).tolist()

    def report(self, tally: StressTally) -> tuple[Json, Diagnostics]:
        request, pnl, ids = self.request, tally.pnl, self.book.stored.ids
        trades = np.zeros((3, *pnl.trades.shape))  # [figure or error, trade, scenario]
        if request.lists_trades:
            trades[0], trades[1:, self.book.simulated_positions] = pnl.trades, pnl.trade_errors
        result: Json = {"value": tally.value.model_dump(mode="json"), "currency": request.currency}
        if request.scenarios:
            figures: list[Json] = [{"pnl": total} for total in _estimates(pnl.total)]
            for number, scenario in enumerate(figures if request.lists_trades else ()):
                scenario["trades"] = dict(zip(ids, _estimates(trades[..., number]), strict=True))
            names = [scenario.name for scenario in request.scenarios]
            result["scenarios"] = dict(zip(names, figures, strict=True))
        else:
            result["pnl"] = self._ladder(pnl.total)
            if request.lists_trades:
                ladders = map(self._ladder, trades.swapaxes(0, 1))
                result["trades"] = dict(zip(ids, ladders, strict=True))
        diagnostics = self.book.diagnostics
        warnings = diagnostics.warning_details + pnl.warnings
        warnings += target_warnings(request, "value", tally.value)
        return result, diagnostics.replace(paths=self.book.paths, warning_details=warnings)


def _estimates(figures: Floats) -> list[Json]:
    """As JSON values, from `[3, figure]`: making objects of a million would outlast the job."""
    return [
        {"value": value, "std_error": error, "ci": [value - reach, value + reach]}
        for value, error, reach in (figures.T + 0.0).tolist()
    ]
