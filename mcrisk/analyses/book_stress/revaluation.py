"""A whole book revalued in scenarios: the one mechanism of stress tests, VaR and the backtest."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Self

import numpy as np

from mcrisk.analyses.book_price.group_plan import GroupPlan
from mcrisk.analyses.book_price.group_request import GroupRequest
from mcrisk.analyses.book_price.simulated_figures import joined_diagnostics
from mcrisk.analyses.book_stress.closed_forms import ClosedFormRevaluation
from mcrisk.analyses.book_stress.failures import refuse_scenarios, require_in_range
from mcrisk.analyses.book_stress.pnl import Pnl, first_of_each, means_with_errors, sampled
from mcrisk.analyses.book_stress.scenario_request import ScenarioRequest
from mcrisk.analyses.book_stress.simulated import GroupPaths, GroupRevaluation, pilot_report
from mcrisk.books.resolution import Block
from mcrisk.books.stored_book import StoredBook
from mcrisk.books.valuation import BlockValuation
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.scenarios.scenarios import Scenarios
from mcrisk.montecarlo.estimation.batching import ceil_power
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.plan import Diagnostics
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import ComputationError, Refusal
from mcrisk.schema.record import Record
from mcrisk.schema.warning import JobWarning

MAX_PNL_NUMBERS = 2**23
"""Trades times scenarios that are held at once: 64 MB."""
_MAX_PILOT_GROWTH, _MAX_PILOT_SECONDS = 8, 1.0
"""Toward a target, pilots grow by this factor while they are this short. Sobol points gain faster
than 1/√paths, so one small pilot would ask for far too many paths."""
_TARGET_MARGIN = 1.5
"""On the paths, since a pilot's variance is itself uncertain by a quarter."""


class PlannedBook(Record):
    """A book with all that its pilots decided. It is part of a job's plan."""

    stored: StoredBook
    groups: list[GroupPaths]
    closed_form_seconds: float
    diagnostics: Diagnostics
    """Of the trades' valuation, with the warnings of the book and its market."""

    @property
    def seconds(self) -> float:
        """The cost model's time for one scenario."""
        return self.closed_form_seconds + sum(group.seconds for group in self.groups)

    @property
    def paths(self) -> int:
        """On which a simulated trade is valued; 0 if there is none."""
        return min((group.batching.paths for group in self.groups), default=0)

    @property
    def simulated_positions(self) -> list[int]:
        """In the book, of the rows of `Pnl.trade_errors`."""
        return [position for group in self.stored.group_positions for position in group]

    @property
    def most_scenarios(self) -> int:
        """That may be revalued at once."""
        return max(MAX_PNL_NUMBERS // len(self.stored.ids), 1)


class Revaluation:
    """Builds every curve and fit again in each scenario, and values every trade on them.

    A scenario that cannot be valued ends the job with an error that names it.
    """

    def __init__(self, book: PlannedBook, request: ScenarioRequest) -> None:
        self.book, self._request = book, request
        self._closed_forms: ClosedFormRevaluation | None = None
        self._closed_form_value = 0.0

    @classmethod
    def planned(
        cls, request: ScenarioRequest, headline: Callable[[Self], Estimate] | None = None
    ) -> Self:
        """Run the pilots of the simulated trades. Given the `headline` figure with its sampling
        error, take as many paths as a target for it needs."""
        simulation, plans, reports = request.trade_simulation, [], []
        for group in request.group_requests:
            with group.group.naming_trades():
                plans.append(GroupPlan.make(group.independent(request.seed)))
                reports.append(pilot_report(plans[-1]))
        diagnostics = Diagnostics(
            paths=0,
            seed=request.seed,
            techniques=[],
            variance_reduction_factor=None,
            valuations=request.survey.methods,
            warning_details=request.warnings,
        )
        book = PlannedBook(
            stored=request.stored_book,
            groups=[GroupPaths.of(plan, simulation.max_paths) for plan in plans],
            closed_form_seconds=request.closed_form_seconds,
            diagnostics=_for_pnl(joined_diagnostics(diagnostics, reports)),
        )
        revaluation = cls(book, request)
        if len(book.stored.blocks) == 1:
            revaluation._closed_forms = request.costliest_block
        if plans and headline and request.simulation.target:
            revaluation._meet_target(plans, headline)
        return revaluation

    def _meet_target(
        self, plans: Sequence[GroupPlan], headline: Callable[[Self], Estimate]
    ) -> None:
        request, is_last = self._request, False
        target = request.simulation.target
        while target and not is_last:
            paths, figure, seconds = self.book.paths, headline(self), self.book.seconds
            most = float(target.max_paths)
            if target.max_seconds:
                most = min(most, paths * target.max_seconds / (seconds * request.revaluations))
            allowed = target.allowed_error(figure.value)
            shortfall = figure.std_error / allowed if allowed else math.inf
            if not figure.std_error or shortfall <= 1.0 or most < 2 * paths:
                return
            growth = min(_TARGET_MARGIN * min(shortfall, most) ** 2, most / paths)
            is_last = growth <= _MAX_PILOT_GROWTH or seconds > _MAX_PILOT_SECONDS
            paths = min(ceil_power(paths * (growth if is_last else _MAX_PILOT_GROWTH)), int(most))
            self.book = self.book.replace(groups=[GroupPaths.of(plan, paths) for plan in plans])
            self.__dict__.pop("_groups", None)

    def _blocks(self) -> Iterator[Block]:
        stored = self.book.stored
        return (stored.block(number, self._request) for number in range(len(stored.blocks)))

    @cached_property
    def _groups(self) -> list[GroupRevaluation]:
        request, groups = self._request, []
        for number, paths in enumerate(self.book.groups):
            group = self.book.stored.group(number, request)
            of_group = GroupRequest.of(group, request.market_graph, paths.simulation)
            groups.append(GroupRevaluation(of_group, paths))
        return groups

    def pnl(self, scenarios: Scenarios) -> Pnl:
        """Every call must move the same quotes."""
        request = self._request
        require_in_range(request, scenarios)
        if self._closed_forms is None:
            self._closed_forms = ClosedFormRevaluation(
                self._blocks(), request.market_graph, scenarios.quotes
            )
        today, trades = self._closed_forms.pnl(scenarios.values)
        self._closed_form_value = math.fsum(today.tolist())
        errors = np.zeros((2, len(self.book.simulated_positions), len(scenarios)))
        total, warnings, met = np.zeros((3, len(scenarios))), [], {}
        for number in range(len(scenarios) if self._groups else 0):
            market = scenarios.market(number, request.market_graph)
            try:
                changes, missing = zip(*(group.pnl(market) for group in self._groups), strict=True)
                figures, whole = self._summed(changes)
                if request.reports_each_scenario and (ids := list(chain(*missing))):
                    warnings.append(_few_crossings(scenarios.naming(number)[0], ids))
                trades[self.book.simulated_positions, number] = figures[0]
                errors[..., number], total[:, number] = figures[1:], whole
            except (Refusal, ComputationError) as error:
                trades[:, number], met[number] = np.nan, str(error)
            warnings += scenarios.new_warnings(number, market, request.market_graph)
        with np.errstate(all="ignore"):
            total[0] = trades.sum(axis=0)
        failed = np.flatnonzero(~np.isfinite(total[0])).tolist()
        refuse_scenarios(request, scenarios, failed, self._build, met)
        return Pnl(
            trades=trades, trade_errors=errors, total=total, warnings=first_of_each(warnings)
        )

    def totals(self, scenarios: Scenarios) -> Floats:
        """The whole book's P&L in any number of scenarios."""
        size = self.book.most_scenarios
        parts = (scenarios.part(first, first + size) for first in range(0, len(scenarios), size))
        return np.hstack([self.pnl(part).total[0] for part in parts])

    def _summed(self, groups: Sequence[Floats]) -> tuple[Floats, Floats]:
        """From each group's `[trade, replicate]`: every trade's mean with its errors, as
        `[3, trade]`, and then their sum's. Groups are independent."""
        confidence = self._request.simulation.confidence
        each = [means_with_errors(np.vstack([g.sum(axis=0), g]), confidence) for g in groups]
        sums = np.array([figures[:, 0] for figures in each])
        whole = np.append(sums[:, 0].sum(), np.linalg.norm(sums[:, 1:], axis=0))
        return np.hstack([figures[:, 1:] for figures in each]), whole

    def _build(self, market: MarketGraph) -> None:
        """Whatever the book needs of a market, so that a fault in it is found."""
        for block in self._blocks():
            BlockValuation(block, market)
        for group in self._groups:
            GroupRequest.of(group.request.group, market, group.request.simulation).check()

    @property
    def value(self) -> Estimate:
        """The book's value today. It is known once some scenario has been revalued."""
        value = Estimate.exact(self._closed_form_value)
        if not self._groups:
            return value
        return value.plus(sampled(*self._summed([group.today for group in self._groups])[1]))


def _few_crossings(scenario: str, ids: Sequence[str]) -> JobWarning:
    more = f" and {len(ids) - 1:,} more" if len(ids) > 1 else ""
    message = (
        f"In {scenario}, and maybe in others: few or no paths cross a jump in the payoff of the "
        f"trade {ids[0]!r}{more}, so its P&L may be off by far more than its error. Use more paths "
        f"or a larger shift, or ask `book-price` for the risk."
    )
    return JobWarning("few_paths", message)


def _for_pnl(diagnostics: Diagnostics) -> Diagnostics:
    """Those of today's values, less what says nothing of a P&L. A warning's figure would be one of
    `book-price`, so the message of one with a size names it instead."""
    warnings = [
        replace(warning, message=f"In today's {warning.figure}: {warning.message}", figure=None)
        if warning.figure and warning.size
        else replace(warning, figure=None)
        for warning in diagnostics.warning_details
    ]
    return diagnostics.replace(
        variance_reduction_factor=None, effective_sample_size=None, warning_details=warnings
    )


def target_warnings(request: ScenarioRequest, figure: str, estimate: Estimate) -> list[JobWarning]:
    """A warning if the paths that a pilot chose did not meet the request's target after all."""
    target = request.simulation.target
    if not (target and (target.std_error or target.relative_error)):
        return []
    allowed, error = target.allowed_error(estimate.value), estimate.std_error
    message = (
        f"The target was not reached: the simulated trades leave a standard error of {error:.3g}, "
        f"where {allowed:.3g} was wanted. Raise its caps, or give simulation.paths."
    )
    return [JobWarning("target_not_reached", message, figure, error)] if error > allowed else []
