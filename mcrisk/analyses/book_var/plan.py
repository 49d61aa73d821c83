"""The plan of `book-var`. Its chunks revalue the whole book: in the window's scenarios, then in
the backtest's, and last in any random ones, which a target may cut short."""

from bisect import bisect_right
from functools import cached_property
from itertools import accumulate
from typing import ClassVar, Self

import numpy as np

from mcrisk.analyses.book_stress.pnl import sampled
from mcrisk.analyses.book_stress.revaluation import PlannedBook, Revaluation, target_warnings
from mcrisk.analyses.book_stress.slices import Slices
from mcrisk.analyses.book_var.backtest import BacktestChunks
from mcrisk.analyses.book_var.copula import BookExposure, CopulaDraws
from mcrisk.analyses.book_var.request import BookVarRequest
from mcrisk.analyses.book_var.result import BookVarResult, TailFigures
from mcrisk.analyses.book_var.window import WindowFigures, WindowLosses
from mcrisk.analyses.var.misfit import misfit_warnings
from mcrisk.marketdata.scenarios.changes import QuoteChanges
from mcrisk.marketdata.scenarios.scenarios import Scenarios
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.loss_plan import BinnedLosses
from mcrisk.montecarlo.plan import Diagnostics, Headline, Mergeable, Plan
from mcrisk.schema.record import Array

_SECONDS_PER_KEPT_LOSS = 1e-6
"""A chunk should take this long for each number of its tally: ten times the cost of storing it."""
_PILOT_SCENARIOS = 16
"""Toward a target, the worst of this many large moves stands in for the VaR's own scenario."""


class BookLosses(Mergeable):
    """What the chunks so far have found."""

    window: WindowLosses | None = None
    daily_losses: Array = np.zeros(0)
    daily_var: Array = np.zeros(0)
    """These two are the backtest's."""
    draws: BinnedLosses | None = None

    def merge(self, other: Self) -> Self:
        window = self.window and other.window and self.window.merge(other.window)
        draws = self.draws and other.draws and self.draws.merge(other.draws)
        return type(self)(
            window=window or self.window,
            daily_losses=np.append(self.daily_losses, other.daily_losses),
            daily_var=np.append(self.daily_var, other.daily_var),
            draws=draws or self.draws or other.draws,
        )


class BookVarPlan(Plan[BookVarRequest, BookLosses]):
    """It holds the market, the trades and the changes, so a job outlives the uploads it names."""

    tally_type: ClassVar = BookLosses

    book: PlannedBook
    changes: QuoteChanges
    columns: dict[str, str]
    """The quote of each column in use."""
    quotes_without_history: list[str]
    window: Slices
    backtest: BacktestChunks
    draws: CopulaDraws | None

    @classmethod
    def make(cls, request: BookVarRequest) -> Self:
        def worst_loss(revaluation: Revaluation) -> Estimate:
            total = revaluation.pnl(request.listed_scenarios.widest(_PILOT_SCENARIOS)).total
            return sampled(*total[:, total[0].argmin()])

        is_drawn = request.method == "monte_carlo"
        revaluation = Revaluation.planned(request, None if is_drawn else worst_loss)
        book, changes = revaluation.book, request.changes
        exposure = BookExposure(revaluation, changes.last(request.window_changes), request.table)
        tally_seconds = _SECONDS_PER_KEPT_LOSS * request.kept_days * len(request.book)
        plan = cls(
            request=request.without_trades().model_copy(update={"history": "", "columns": {}}),
            book=book,
            changes=changes,
            columns={column.name: column.quote.id for column in request.columns_in_use},
            quotes_without_history=request.quotes_without_history,
            window=Slices.of(request.window, book.seconds, book.most_scenarios, tally_seconds),
            backtest=BacktestChunks.of(request, book),
            draws=CopulaDraws.for_book(request, exposure) if is_drawn else None,
        )
        plan.__dict__.update(_revaluation=revaluation, _exposure=exposure)
        return plan

    @cached_property
    def _revaluation(self) -> Revaluation:
        return Revaluation(self.book, self.request)

    @cached_property
    def _exposure(self) -> BookExposure:
        window = self.changes.last(self.request.window_changes)
        return BookExposure(self._revaluation, window, self.request.table)

    @cached_property
    def _scenarios(self) -> Scenarios:
        return self.request.window_scenarios(self.changes)

    @property
    def _stages(self) -> list[Slices | CopulaDraws]:
        fixed = [self.window, self.backtest.losses, self.backtest.forecasts]
        return [*fixed, *([self.draws] if self.draws else [])]

    @cached_property
    def _first_chunks(self) -> list[int]:
        """Of each stage, and then the number of chunks."""
        return [0, *accumulate(stage.chunks for stage in self._stages)]

    @property
    def chunks(self) -> int:
        return self._first_chunks[-1]

    @property
    def chunks_for_result(self) -> int:
        return self._first_chunks[-2] + 1 if self.draws else self.chunks

    @property
    def has_target(self) -> bool:
        """In historical simulation a target has already set the simulated trades' paths."""
        return self.draws is not None and super().has_target

    def seconds_before(self, chunk: int) -> float:
        starts = zip(self._stages, self._first_chunks, strict=False)
        return sum(stage.seconds_before(max(chunk - first, 0)) for stage, first in starts)

    def simulate(self, chunk: int) -> BookLosses:
        stage = bisect_right(self._first_chunks, chunk) - 1
        chunk, inputs = chunk - self._first_chunks[stage], (self.changes, self.request)
        if stage == 0:
            pnl = self._revaluation.pnl(self._scenarios.part(*self.window.bounds(chunk)))
            value, kept = self._revaluation.value, self.request.kept_days
            return BookLosses(window=WindowLosses.of(value, pnl, kept))
        if stage == 1:
            losses = self.backtest.daily_losses(chunk, *inputs, self._revaluation)
            return BookLosses(daily_losses=losses)
        if stage == 2:
            return BookLosses(daily_var=self.backtest.daily_var(chunk, *inputs, self._revaluation))
        assert self.draws is not None
        return BookLosses(draws=self.draws.simulate_book(chunk, self._exposure))

    def headline(self, tally: BookLosses) -> Headline:
        if self.draws and tally.draws:
            return self.draws.headline(tally.draws)
        assert tally.window is not None
        figures, level = WindowFigures(tally.window, self.request), self.request.levels[0]
        return Headline(self.request.window, figures.measures.var(level), True, "var.0")

    def _tail(self, tally: BookLosses, window: WindowFigures) -> tuple[TailFigures, Diagnostics]:
        """The method's own figures, and the book's diagnostics with those of its scenarios."""
        request, book = self.request, self.book.diagnostics
        if not (self.draws and tally.draws):
            missed = target_warnings(request, "var.0", window.loss_at_var(request.levels[0]))
            warnings = [*book.warning_details, *window.warnings(), *missed]
            return window.tail(), book.replace(warning_details=warnings)
        tail, drawn = self.draws.report(tally.draws)
        fit = request.window_changes, request.copula, request.marginals
        misfit = misfit_warnings(self.draws.spread_ratio, *fit, tail.var[0])
        return tail, drawn.replace(
            scheme=book.scheme,
            steps=book.steps,
            valuations=book.valuations,
            warning_details=[*book.warning_details, *drawn.warning_details, *misfit],
        )

    def report(self, tally: BookLosses) -> tuple[BookVarResult, Diagnostics]:
        request, window = self.request, tally.window
        assert window is not None
        figures = WindowFigures(window, request)
        dates = self.changes.last(request.window_changes).dates
        tail, diagnostics = self._tail(tally, figures)
        tail = figures.with_sampling_errors(tail, self.book.simulated_positions)
        result = BookVarResult(
            var=tail.var,
            es=tail.es,
            currency=request.reporting_currency,
            contributions=dict(zip(self.book.stored.ids, tail.contributions, strict=True)),
            worst_days=figures.worst_days(dates),
            quotes_without_history=self.quotes_without_history,
            histogram=tail.histogram,
            backtest=self.backtest.result(
                tally.daily_losses, tally.daily_var, window.losses, self.changes, request
            ),
            value=window.value,
            first_date=dates[0],
            last_date=dates[-1],
        )
        return result, diagnostics.replace(
            fit=(diagnostics.fit or {}) | {"columns": self.columns},
            warning_details=diagnostics.warning_details + window.worst.warnings,
        )
