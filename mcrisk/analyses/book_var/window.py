"""A book's losses in the scenarios of a history's window, and the figures that they give."""

from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from mcrisk.analyses.book_stress.pnl import Pnl, sampled
from mcrisk.analyses.book_var.request import BookVarRequest
from mcrisk.analyses.book_var.result import TailFigures, WorstDay
from mcrisk.marketdata.scenarios.changes import QuoteChanges
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimation.historical_measures import (
    HistoricalMeasures,
    empirical_var,
    worst_days,
)
from mcrisk.montecarlo.plan import Mergeable
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.record import Array
from mcrisk.schema.warning import JobWarning


class WindowLosses(Mergeable):
    """The book's P&L in successive scenarios, and each trade's in only the worst of them. So its
    size does not grow with the trades times the scenarios."""

    total: Array
    """`[2, scenario]`: the P&L and its error."""
    kept: int
    worst: Pnl
    """In the `kept` worst scenarios, in the order of `worst_days`."""

    @classmethod
    def of(cls, pnl: Pnl, kept: int) -> Self:
        return cls(total=pnl.total, kept=kept, worst=pnl.take(worst_days(-pnl.total[0], kept)))

    def merge(self, other: Self) -> Self:
        both = self.of(self.worst.followed_by(other.worst), self.kept)
        return both.replace(total=np.hstack([self.total, other.total]))

    @property
    def losses(self) -> Floats:
        return 0.0 - self.total[0]


class WindowFigures:
    """Reads the figures of historical simulation from a whole window's losses."""

    def __init__(self, window: WindowLosses, request: BookVarRequest) -> None:
        self._window, self._request = window, request
        self._confidence = request.simulation.confidence
        self.measures = HistoricalMeasures(window.losses, self._confidence, request.horizon_days)

    @cached_property
    def _worst(self) -> Integers:
        return worst_days(self._window.losses, self._window.kept)

    def tail(self) -> TailFigures:
        measures, levels, trades = self.measures, self._request.levels, self._window.worst.trades
        return TailFigures(
            var=[measures.var(level) for level in levels],
            es=[measures.es(level) for level in levels],
            contributions=measures.contributions(
                levels[0], lambda days: [-trades[:, days]], self._worst
            ),
            histogram=measures.histogram(),
        )

    def var_sampling_error(self, level: float) -> float:
        """What the simulated trades' paths add: the error of the loss on the VaR's own day."""
        day = np.argmin(np.abs(self._window.losses - empirical_var(self._window.losses, level)))
        return float(self._window.total[1, day])

    def with_sampling_errors(self, tail: TailFigures, simulated: list[int]) -> TailFigures:
        """The figures with the error of the simulated trades' paths added to their own.

        The scenarios share those paths, so over a tail the errors are averaged, and do not cancel.
        """
        if not simulated:
            return tail
        measures, levels, errors = self.measures, self._request.levels, self._window.total[1]

        def widened(estimate: Estimate, error: float) -> Estimate:
            return estimate.plus(sampled(0.0, float(error), self._confidence))

        of_es = [errors @ measures.tail_weights(q, np.arange(len(errors))) for q in levels]
        of_trades = self._window.worst.trade_errors @ measures.tail_weights(levels[0], self._worst)
        contributions = list(tail.contributions)
        for position, error in zip(simulated, of_trades, strict=True):
            contributions[position] = widened(contributions[position], error)
        return tail.replace(
            var=list(map(widened, tail.var, map(self.var_sampling_error, levels))),
            es=list(map(widened, tail.es, of_es)),
            contributions=contributions,
        )

    def worst_days(self, changes: QuoteChanges) -> list[WorstDay]:
        request, losses, errors = self._request, self._window.losses, self._window.total[1]
        dates = changes.last(request.window_changes).dates
        return [
            WorstDay(
                date=dates[day + request.horizon_days],
                start_date=dates[day],
                loss=sampled(losses[day], errors[day], self._confidence),
            )
            for day in worst_days(losses, request.listed_days)
        ]

    def warnings(self) -> Iterator[JobWarning]:
        """For each level that is too high for the window's days to bound its VaR."""
        request, days = self._request, self.measures.independent_days
        worth = f", worth {days:,.0f} separate ones," * (request.horizon_days > 1)
        for place, level in enumerate(request.levels):
            if not self.measures.bounds_var(level):
                yield JobWarning(
                    "short_history",
                    f"The window's {request.window:,} scenarios{worth} are too few to bound the "
                    f"VaR and ES at {level:g}: the truth may well be beyond their worst. The upper "
                    f"end of each interval assumes an exponential tail. Lengthen the window, or "
                    f"lower the level.",
                    f"var.{place}",
                )
