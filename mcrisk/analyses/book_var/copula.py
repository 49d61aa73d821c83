"""Monte Carlo VaR of a book: `var`'s copula and sampling, with the book as the exposure."""

from functools import cached_property
from typing import Self

import numpy as np
from pydantic import PrivateAttr

from mcrisk.analyses.book_stress.revaluation import Revaluation
from mcrisk.analyses.book_var.request import BookVarRequest
from mcrisk.analyses.book_var.result import TailFigures
from mcrisk.analyses.var.copula_fit import CopulaFit, fit_copula
from mcrisk.analyses.var.exposure import Exposure
from mcrisk.analyses.var.factors import CopulaFactors
from mcrisk.analyses.var.misfit import spread_ratio
from mcrisk.analyses.var.sampling import VarSampling, var_estimator
from mcrisk.graph import Node
from mcrisk.graph.pointwise import pointwise
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.marketdata.scenarios.changes import QuoteChanges
from mcrisk.marketdata.scenarios.scenarios import Scenarios
from mcrisk.montecarlo.auto import choose_techniques
from mcrisk.montecarlo.estimation.losses import LossGrid
from mcrisk.montecarlo.estimation.risk_measures import RELIABLE_TAIL_PATHS
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.loss_plan import BinnedLosses, LossPlan, resolution_warnings
from mcrisk.montecarlo.plan import Diagnostics, Headline
from mcrisk.montecarlo.sampling.twisting import Twist
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.record import Array, Record
from mcrisk.schema.request import Request

_COPIES_BY_TRADE = 3
"""Of each scenario's P&L, while it is worked out."""


class BookExposure(Exposure):
    """Each trade's loss, in full revaluation, given the changes of the quotes that have columns."""

    def __init__(self, revaluation: Revaluation, changes: QuoteChanges, table: QuoteTable) -> None:
        self._revaluation, self._changes, self._table = revaluation, changes, table

    def _scenarios(self, changes: Floats) -> Scenarios:
        return self._changes.applied(
            self._table, changes, lambda _: ("a scenario drawn from the copula", ("method",))
        )

    def totals(self, changes: Floats) -> Floats:
        """`[scenario]`: the whole book's loss, from `[quote, scenario]`."""
        return -self._revaluation.totals(self._scenarios(changes))

    def _by_trade(self, changes: Floats) -> Floats:
        return -self._revaluation.pnl(self._scenarios(changes)).trades

    def losses(self, returns: Node) -> Node:
        book = self._revaluation.book
        trades = len(book.stored.ids)
        nanoseconds = 1e9 * book.seconds / trades
        return pointwise(self._by_trade, returns, nanoseconds, (trades,), _COPIES_BY_TRADE * trades)

    def approximation(self, deviations: Floats) -> tuple[float, Floats, Floats]:
        """It only guides the sampling, so it is scaled from each quote's usual move in one row."""
        return 0.0, *self._slopes_and_curvatures

    @cached_property
    def _slopes_and_curvatures(self) -> tuple[Floats, Floats]:
        steps = self._changes.values.std(axis=1)
        up, down = self.totals(np.hstack([np.diag(steps), -np.diag(steps)])).reshape(2, -1)
        steps = np.where(steps > 0, steps, 1.0)
        return 0.5 * (up - down) / steps, np.diag(0.5 * (up + down) / steps**2)


class FittedCopula(Record):
    """A copula and marginals of one-row changes."""

    fit: CopulaFit
    changes: Array | None
    """`[quote, change]`, where the marginals are their empirical distributions."""

    @classmethod
    def of(cls, changes: QuoteChanges, request: BookVarRequest) -> Self:
        fit = fit_copula(changes.ids, changes.values, request.marginals, request.copula)
        return cls(fit=fit, changes=changes.values if request.marginals == "empirical" else None)

    def factors(self, days: int, exposure: Exposure) -> CopulaFactors:
        return CopulaFactors(self.fit, self.changes, days, exposure)


class CopulaDraws(LossPlan[Request]):
    """The chunks of random scenarios, within the plan of a book's VaR. It must be given the
    book's `exposure` before it simulates."""

    copula: FittedCopula
    days: int
    levels: list[float]
    twists: list[Twist]
    spread_ratio: float

    _exposure: BookExposure | None = PrivateAttr(None)

    @classmethod
    def make(cls, request: Request) -> Self:
        raise NotImplementedError("it is made by `for_book`")

    @classmethod
    def for_book(cls, book: BookVarRequest, exposure: BookExposure) -> Self:
        window = book.changes.last(book.window_changes)
        request, copula = Request(simulation=book.draws_simulation), FittedCopula.of(window, book)
        factors = copula.factors(book.horizon_days, exposure)
        fit = choose_techniques(VarSampling(request, exposure, factors, book.levels))
        return cls.sized_for(
            fit.estimator,
            request,
            fit.techniques,
            grid=LossGrid.around(fit.losses, fit.weights, book.levels, []),
            copula=copula,
            days=book.horizon_days,
            levels=book.levels,
            twists=fit.twists,
            spread_ratio=spread_ratio(exposure, factors, window.values, request.seed),
        )

    def simulate_book(self, chunk: int, exposure: BookExposure) -> BinnedLosses:
        self._exposure = exposure
        return self.simulate(chunk)

    @cached_property
    def estimator(self) -> Estimator:
        assert self._exposure is not None
        factors = self.copula.factors(self.days, self._exposure)
        return var_estimator(self._exposure, factors, self.techniques, self.twists)

    def headline(self, tally: BinnedLosses) -> Headline:
        """The first VaR with the draws' error alone, which is all that more of them shrink."""
        measures, level = self.measures(tally), self.levels[0]
        settled = measures.paths_beyond_var(level) >= RELIABLE_TAIL_PATHS
        return Headline(tally.losses.paths, measures.var(level), settled, "var.0")

    def report(self, tally: BinnedLosses) -> tuple[TailFigures, Diagnostics]:
        measures, levels, paths = self.measures(tally), self.levels, tally.losses.paths
        figures = TailFigures(
            var=[measures.var(level) for level in levels],
            es=[measures.es(level) for level in levels],
            contributions=measures.contributions(levels[0]),
            histogram=measures.histogram(),
        )
        factor = None
        if figures.var[0].std_error:
            factor = self.reduction_factor(measures.tail_at_var(levels[0]), paths)
        is_weighted = "importance" in self.techniques
        return figures, Diagnostics(
            paths=paths,
            seed=self.request.seed,
            techniques=self.techniques,
            variance_reduction_factor=factor,
            effective_sample_size=measures.effective_sample_size() if is_weighted else None,
            fit=self.copula.fit.model_dump(exclude_none=True),
            warning_details=resolution_warnings(measures, levels, {}),
        )
