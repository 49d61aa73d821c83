"""The backtest's revaluations: each past day's own loss, and the VaR from the window before it."""

from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcrisk.analyses.book_stress.revaluation import PlannedBook, Revaluation
from mcrisk.analyses.book_stress.slices import Slices
from mcrisk.analyses.book_var.backtest_statistics import Backtest
from mcrisk.analyses.book_var.copula import BookExposure, FittedCopula
from mcrisk.analyses.book_var.request import MAX_DAYS, BookVarRequest
from mcrisk.marketdata.scenarios.changes import QuoteChanges
from mcrisk.montecarlo.estimation.historical_measures import empirical_var
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Stream
from mcrisk.schema.record import Record

_FIT_SECONDS = {"gaussian": 0.01, "student_t": 0.2}
"""The cost model's time to fit one day's copula."""


class BacktestChunks(Record):
    """First the losses from one-row changes, and then any forecasts that need scenarios of their
    own. Under `historical` a day's VaR is a quantile of the earlier of those same losses."""

    first_change: int
    """Among the plan's changes, of the first loss."""
    losses: Slices
    shares_window: bool
    """Whether the losses go on with those of the main window, which is not revalued twice."""
    forecasts: Slices

    @classmethod
    def of(cls, request: BookVarRequest, book: PlannedBook) -> Self:
        days, draws = request.backtest_days or 0, request.scenarios_per_forecast
        is_historical = bool(days) and request.method == "historical"
        needed = days + request.window * is_historical
        shares_window = is_historical and request.horizon_days == 1
        fit = _FIT_SECONDS[request.copula] * (request.method == "monte_carlo")
        return cls(
            first_change=len(request.changes) - needed,
            losses=Slices.of(days if shares_window else needed, book.seconds, book.most_scenarios),
            shares_window=shares_window,
            forecasts=Slices.of(days * bool(draws), fit + book.seconds * (draws or 1), MAX_DAYS),
        )

    def daily_losses(
        self, chunk: int, changes: QuoteChanges, request: BookVarRequest, revaluation: Revaluation
    ) -> Floats:
        start, stop = (self.first_change + end for end in self.losses.bounds(chunk))
        return -revaluation.pnl(changes.part(start, stop).scenarios(request.table)).total[0]

    def daily_var(
        self, chunk: int, changes: QuoteChanges, request: BookVarRequest, revaluation: Revaluation
    ) -> Floats:
        found = []
        for day in range(*self.forecasts.bounds(chunk)):
            end = self.first_change + day
            window = changes.part(end - request.window, end)
            if request.method == "filtered":
                losses = -revaluation.totals(
                    window.filtered(request.decay).scenarios(request.table)
                )
            else:
                stream = Stream((request.seed, "backtest", day))
                exposure = BookExposure(revaluation, window, request.table)
                factors = FittedCopula.of(window, request).factors(1, exposure)
                losses = exposure.totals(
                    factors.sample_days(request.scenarios_per_forecast, stream)
                )
            found.append(empirical_var(losses, request.levels[0]))
        return np.array(found)

    def result(
        self,
        losses: Floats,
        var: Floats,
        window_losses: Floats,
        changes: QuoteChanges,
        request: BookVarRequest,
    ) -> Backtest | None:
        if not (days := request.backtest_days):
            return None
        level = request.levels[0]
        losses = np.append(losses, window_losses) if self.shares_window else losses
        if request.method == "historical":
            windows = sliding_window_view(losses[:-1], request.window)
            var = np.array([empirical_var(window, level) for window in windows])
        return Backtest.of(changes.dates[-days:], var + 0.0, losses[-days:] + 0.0, level)
