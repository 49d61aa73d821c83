"""What the requests that revalue a book in scenarios share: their checks and their cost."""

from abc import abstractmethod
from collections import defaultdict
from functools import cached_property
from typing import ClassVar

import numpy as np

from mcrisk.analyses.book_price.group_request import GroupRequest
from mcrisk.analyses.book_price.request import MEGABYTES_PER_FIGURE, SECONDS_PER_TRADE
from mcrisk.analyses.book_stress.closed_forms import ClosedFormRevaluation
from mcrisk.analyses.book_stress.failures import refuse_scenarios, require_in_range
from mcrisk.analyses.book_stress.pnl import first_of_each
from mcrisk.analyses.book_stress.simulated import revaluation_seconds
from mcrisk.books.request import BookRequest
from mcrisk.books.stored_book import StoredBook
from mcrisk.books.survey import BookSurvey
from mcrisk.marketdata.scenarios.scenarios import Scenarios
from mcrisk.montecarlo.applicability import WITHOUT_LEVELS
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal
from mcrisk.schema.request import Cost
from mcrisk.schema.simulation import Simulation
from mcrisk.schema.warning import JobWarning

_SECONDS_PER_FLOW, _SECONDS_PER_QUOTE = 2e-9, 2e-6
"""The cost model's times, in one scenario, to value a flow and to build a curve or fit again."""
_MEGABYTES_PER_FLOW = 1e-4
"""The program holds every block's sparse matrices at once."""
_TRIED_SCENARIOS = 3
"""For each sort of quote, such as `rate` or `vol`, this many are built while the request is
checked. Any other that fails does so in the job, with the same error."""
_ORDINARY_DIFFERENCE, _ORDINARY_RATIO = 0.005, 0.2
"""Moves up to these sizes seldom break a curve or a fit, so they are not tried in the check."""


class ScenarioRequest(BookRequest):
    """The base of `book-stress` and `book-var`."""

    reports_each_scenario: ClassVar[bool] = False
    """If not, only the largest moves matter, and a small one's P&L need not be resolved."""

    @abstractmethod
    def check_scenarios(self) -> None:
        """Refuse scenarios that cannot be made for this book, or that are too many."""

    @property
    @abstractmethod
    def listed_scenarios(self) -> Scenarios:
        """Those that the user gave or the history holds, as opposed to random ones."""

    @property
    @abstractmethod
    def revaluations(self) -> int:
        """In how many scenarios the book is valued, at the most."""

    @property
    @abstractmethod
    def usual_paths(self) -> int:
        """Of a simulated trade in each scenario, unless the request says."""

    @property
    def figure_count(self) -> int:
        """About how many estimates the result has."""
        return len(self.book)

    @property
    def trade_simulation(self) -> Simulation:
        """For the simulated trades. With a target, its paths are a pilot's."""
        simulation = self.simulation
        paths = simulation.paths or min(self.usual_paths, simulation.max_paths)
        return simulation.model_copy(update={"paths": paths, "target": None})

    @cached_property
    def group_requests(self) -> list[GroupRequest]:
        """One for each group of simulated trades."""
        groups = self.survey.groups
        return [GroupRequest.of(g, self.market_graph, self.trade_simulation) for g in groups]

    def check_survey(self, survey: BookSurvey) -> None:
        super().check_survey(survey)
        if self.simulation.estimate_bias:
            message = "is not available in scenarios; book-price estimates a book's bias"
            raise Refusal(message, "simulation", "estimate_bias")
        if (position := self.simulation.position_of("multilevel")) is not None:
            raise Refusal(WITHOUT_LEVELS, "simulation", "variance_reduction", position)
        if survey.is_complete:
            self.check_scenarios()

    def check(self) -> None:
        super().check()
        for group in self.group_requests:
            group.check()
        require_in_range(self, self.listed_scenarios)
        _ = self._warnings_of_largest_moves

    @cached_property
    def _warnings_of_largest_moves(self) -> list[JobWarning]:
        """Builds the curves and fits of the scenarios that move most, and refuses any that fail."""
        scenarios, today, warnings, failed = self.listed_scenarios, self.market_graph, [], []
        for number in _largest_moves(scenarios):
            market = scenarios.market(number, today)
            try:
                self.survey.needs.build(market)
            except Refusal:
                failed.append(number)
            warnings += scenarios.new_warnings(number, market, today)
        refuse_scenarios(self, scenarios, failed, self.survey.needs.build)
        return first_of_each(warnings)

    @property
    def uses_simulation(self) -> bool:
        """Whether the request's `simulation` has any effect."""
        return bool(self.survey.groups)

    @property
    def warnings(self) -> list[JobWarning]:
        unused = self.unused_options(self.uses_simulation)
        return super().warnings + unused + self._warnings_of_largest_moves

    @cached_property
    def stored_book(self) -> StoredBook:
        return StoredBook.of(self)

    @cached_property
    def costliest_block(self) -> ClosedFormRevaluation:
        """The program of the block whose closed forms take longest."""
        block = self.stored_book.block(int(np.argmax(self.survey.closed_form_seconds)), self)
        return ClosedFormRevaluation([block], self.market_graph, self.listed_scenarios.quotes)

    @cached_property
    def closed_form_seconds(self) -> float:
        """The cost model's time, in one scenario, for the market and the trades not simulated.

        The survey's time for a closed form includes building its graph, which scenarios do only
        once. So it gives only the blocks' proportions, and one block's program gives the scale.
        """
        survey = self.survey
        seconds = _SECONDS_PER_FLOW * (sum(survey.flow_counts) + len(self.book))
        seconds += _SECONDS_PER_QUOTE * len(survey.quote_ids)
        if longest := max(survey.closed_form_seconds):
            return max(
                self.costliest_block.seconds * sum(survey.closed_form_seconds) / longest, seconds
            )
        return seconds

    @cached_property
    def _group_path_costs(self) -> list[tuple[float, int]]:
        return [group.path_cost() for group in self.group_requests]

    def scenario_seconds(self, paths: int) -> float:
        """The same for the whole book, with its simulated trades on this many paths."""
        groups = zip(self.group_requests, self._group_path_costs, strict=True)
        simulated = sum(revaluation_seconds(group, cost[0], paths) for group, cost in groups)
        return self.closed_form_seconds + simulated

    def path_cost(self) -> tuple[float, int]:
        return 0.0, max((numbers for _, numbers in self._group_path_costs), default=0)

    def cost(self) -> Cost:
        seconds = self.scenario_seconds(self.trade_simulation.max_paths) * self.revaluations
        return Cost(
            SECONDS_PER_TRADE * len(self.book) + seconds,
            super().cost().megabytes
            + _MEGABYTES_PER_FLOW * sum(self.survey.flow_counts)
            + MEGABYTES_PER_FIGURE * self.figure_count,
        )


def _largest_moves(scenarios: Scenarios) -> list[int]:
    """The scenarios that move each sort of quote most, where that is more than ordinary."""
    sizes: dict[type, Floats] = defaultdict(lambda: np.ones(len(scenarios)))
    for quote, values in zip(scenarios.quotes, scenarios.values, strict=True):
        is_added = quote.moves_by_differences or not quote.value
        ordinary = _ORDINARY_DIFFERENCE if is_added else _ORDINARY_RATIO * abs(quote.value)
        sizes[type(quote)] = np.maximum(sizes[type(quote)], np.abs(values - quote.value) / ordinary)
    return sorted(
        {
            number
            for row in sizes.values()
            for number in np.argsort(-row, kind="stable")[:_TRIED_SCENARIOS].tolist()
            if row[number] > 1.0
        }
    )
