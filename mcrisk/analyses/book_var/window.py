"""A book's losses in the scenarios of a history's window, and the figures that they give."""

from collections.abc import Iterator
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np

from mcrisk.analyses.book_stress.pnl import Pnl, sampled
from mcrisk.analyses.book_var.request import BookVarRequest
from mcrisk.analyses.book_var.result import TailFigures, WorstDay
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

    value: Estimate
    """Of the book today."""
    total: Array
    """`[3, scenario]`: the P&L and its pair of errors."""
    kept: int
    worst: Pnl
    """In the `kept` worst scenarios, in the order of `worst_days`."""

    @classmethod
    def of(cls, value: Estimate, pnl: Pnl, kept: int) -> Self:
        worst = pnl.take(worst_days(-pnl.total[0], kept))
        return cls(value=value, total=pnl.total, kept=kept, worst=worst)

    def merge(self, other: Self) -> Self:
        both = self.of(self.value, self.worst.followed_by(other.worst), self.kept)
        return both.replace(total=np.hstack([self.total, other.total]))

    @property
    def losses(self) -> Floats:
        return 0.0 - self.total[0]


class WindowFigures:
    """Reads the figures of historical simulation from a whole window's losses."""

    def __init__(self, window: WindowLosses, request: BookVarRequest) -> None:
        self._window, self._request = window, request
        confidence = request.simulation.confidence
        self.measures = HistoricalMeasures(window.losses, confidence, request.horizon_days)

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

    def _loss_on(self, day: int) -> Estimate:
        """With the error of the simulated trades' paths."""
        return sampled(self._window.losses[day], *self._window.total[1:, day])

    def loss_at_var(self, level: float) -> Estimate:
        """On the VaR's own day."""
        losses = self._window.losses
        return self._loss_on(int(np.argmax(losses == empirical_var(losses, level))))

    def with_sampling_errors(self, tail: TailFigures, simulated: list[int]) -> TailFigures:
        """The figures with the error of the simulated trades' paths added to their own.

        The scenarios share those paths, so over a tail the errors are averaged, and do not cancel.
        """
        if not simulated:
            return tail
        levels, window, weights = self._request.levels, self._window, self.measures.tail_weights

        def widened(estimate: Estimate, errors: Floats) -> Estimate:
            return estimate.plus(sampled(0.0, *errors))

        at_var = [self.loss_at_var(level) for level in levels]
        of_es = [window.total[1:] @ weights(q, np.arange(len(window.losses))) for q in levels]
        of_trades = window.worst.trade_errors @ weights(levels[0], self._worst)
        contributions = list(tail.contributions)
        for position, errors in zip(simulated, of_trades.T, strict=True):
            contributions[position] = widened(contributions[position], errors)
        of_var = [np.array([loss.std_error, loss.ci[1] - loss.value]) for loss in at_var]
        return tail.replace(
            var=list(map(widened, tail.var, of_var)),
            es=list(map(widened, tail.es, of_es)),
            contributions=contributions,
        )

    def worst_days(self, dates: list[date]) -> list[WorstDay]:
        """Given the dates of the rows that the window spans."""
        rows, count = self._request.horizon_days, self._request.listed_days
        return [
            WorstDay(date=dates[day + rows], start_date=dates[day], loss=self._loss_on(day))
            for day in worst_days(self._window.losses, count).tolist()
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
