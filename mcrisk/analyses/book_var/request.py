"""The request of `book-var`."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PrivateAttr

from mcrisk.analyses.book_stress.scenario_request import ScenarioRequest
from mcrisk.analyses.var.marginals import require_student_fit
from mcrisk.analyses.var.request import MAX_COPULA_ASSETS, MAX_DAILY_DRAWS, TECHNIQUES
from mcrisk.analyses.var.returns import MIN_DAYS, date_warnings
from mcrisk.marketdata.histories.history import MAX_COLUMNS, History
from mcrisk.marketdata.histories.inline import InlineHistory
from mcrisk.marketdata.scenarios.changes import CompleteRows, QuoteChanges
from mcrisk.marketdata.scenarios.columns import Column, ColumnMatch, ColumnQuote
from mcrisk.marketdata.scenarios.scenarios import MAX_MOVES, Scenarios, outright_warnings
from mcrisk.montecarlo.estimation.batching import ceil_power, floor_power
from mcrisk.montecarlo.estimation.historical_measures import days_behind_contributions
from mcrisk.montecarlo.loss_plan import Levels
from mcrisk.montecarlo.replicated_plan import check_simulation
from mcrisk.schema.base import OBJECT, TEXT, by_shape
from mcrisk.schema.errors import Refusal, Refusals, within
from mcrisk.schema.fields import WHOLE
from mcrisk.schema.request import Cost
from mcrisk.schema.simulation import DEFAULT_TARGET, PathCount, Simulation
from mcrisk.schema.warning import JobWarning

MAX_DAYS = 10_000
"""In a window or a backtest: forty years."""
MAX_HORIZON_DAYS = 1_000
MAX_KEPT_LOSSES = 5_000_000
"""Trades times days in the tail, which are kept for the contributions: 40 MB."""
MAX_GAUSSIAN_COLUMNS, MAX_MONTE_CARLO_TRADES = 500, 50_000
"""A fit's time grows with the cube of the first. A tally has 128 numbers for each of the second."""
_LISTED_DAYS = (10, 100)
"""`worst_days` has the days of the first level's tail, within these bounds."""
_USUAL_PATHS = 4096
"""Of a simulated trade. They leave a barrier's daily loss an error of a few percent, well below
that of the window's few tail days."""
_USUAL_SECONDS, _FEWEST_USUAL_DRAWS = 30.0, 1024
"""With no size asked for, `monte_carlo` stops after this much work, but not before these draws."""
_BACKTEST_TAIL_DRAWS, _BACKTEST_DRAWS = 40, (2**10, 2**16)
"""A backtest's daily VaR by Monte Carlo has this many draws beyond it, which gives an error of
2.5% at 99%, well below that of the window."""
_STALE_DAYS = 14
"""A history that ends more calendar days than this before `as_of` is more than a holiday behind."""
_NAMED_IDS = 8

_Days = Annotated[int, Field(ge=1, le=MAX_DAYS), WHOLE]


class BookVarRequest(ScenarioRequest):
    """Value at risk and expected shortfall of a book, revalued in full under past or simulated
    changes of its quotes. No time passes, and a loss is positive."""

    history: Annotated[
        Annotated[InlineHistory, OBJECT] | Annotated[str, Field(max_length=200), TEXT],
        by_shape("the id of an uploaded history, or an object with dates and values"),
    ]
    """The id that `POST /v1/histories` gave, or a small history itself."""
    columns: Annotated[dict[str, ColumnQuote], Field(max_length=MAX_COLUMNS)] = {}
    """For each column whose header is not a quote's id, or an equity's or a pair's name."""
    method: Literal["historical", "filtered", "monte_carlo"] = "historical"
    """`filtered` scales past changes to today's volatility. `monte_carlo` draws from a copula."""
    window: Annotated[int, Field(ge=2, le=MAX_DAYS), WHOLE] = 500
    """How many of the latest changes are scenarios."""
    horizon_days: Annotated[int, Field(ge=1, le=MAX_HORIZON_DAYS), WHOLE] = 1
    """The rows of the history that one change spans. Longer changes overlap."""
    levels: Levels = [0.99]
    """Decimals. The first VaR is the headline figure."""
    decay: Annotated[float, Field(gt=0, le=1)] = 0.94
    """For `filtered`: the weight that a forecast of variance gives to the one before."""
    copula: Literal["gaussian", "student_t"] = "gaussian"
    """For `monte_carlo`: how the columns' one-row changes depend on each other."""
    marginals: Literal["empirical", "normal", "student_t"] = "empirical"
    """For `monte_carlo`: each column's own distribution."""
    inner_paths: PathCount = _USUAL_PATHS
    """For `monte_carlo`, whose `simulation` counts scenarios: the paths of a simulated trade."""
    backtest_days: _Days | None = None
    """Repeat the one-day VaR for this many last rows, and count the losses above it."""

    _history: History | None = PrivateAttr(None)

    def attach(self, uploads: Callable[..., Any]) -> None:
        missing = []
        try:
            super().attach(uploads)
        except Refusal as refusal:
            missing.append(refusal)
        sent = self.history
        self._history = uploads("history", sent) if isinstance(sent, str) else sent.as_history()
        if self._history is None:
            missing.append(Refusal("there is no such history; upload the file first", "history"))
        if missing:
            raise Refusals(missing)

    @property
    def whole_history(self) -> History:
        assert self._history is not None
        return self._history

    @cached_property
    def _match(self) -> ColumnMatch:
        return ColumnMatch(self.whole_history.names, self.columns, self.table)

    @cached_property
    def columns_in_use(self) -> list[Column]:
        return self._match.in_use(self.survey.quote_ids)

    @cached_property
    def quotes_without_history(self) -> list[str]:
        still = self.survey.quote_ids - {column.quote.id for column in self.columns_in_use}
        return [quote.id for quote in self.table.quotes if quote.id in still]

    @cached_property
    def _rows(self) -> CompleteRows:
        return CompleteRows(self.whole_history, self.columns_in_use, self.whole_market.as_of)

    @property
    def window_changes(self) -> int:
        """The one-row changes that the window's scenarios span."""
        return self.window + self.horizon_days - 1

    @property
    def _changes_needed(self) -> int:
        return max(self.window_changes, self.window + (self.backtest_days or 0))

    @cached_property
    def changes(self) -> QuoteChanges:
        """All that the window and the backtest need."""
        return self._rows.changes(self._changes_needed)

    def window_scenarios(self, changes: QuoteChanges) -> Scenarios:
        window = changes.last(self.window_changes)
        window = window.filtered(self.decay) if self.method == "filtered" else window
        return window.scenarios(self.table, self.horizon_days)

    @cached_property
    def listed_scenarios(self) -> Scenarios:
        return self.window_scenarios(self.changes)

    @property
    def listed_days(self) -> int:
        """The length of `worst_days`."""
        in_tail = round(self.window * (1.0 - self.levels[0]))
        return min(int(np.clip(in_tail, *_LISTED_DAYS)), self.window)

    @property
    def kept_days(self) -> int:
        """The worst days, on which each trade's loss is kept."""
        return days_behind_contributions(self.window, self.levels[0])

    @property
    def usual_paths(self) -> int:
        return _USUAL_PATHS

    @property
    def trade_simulation(self) -> Simulation:
        if self.method != "monte_carlo":
            return super().trade_simulation
        inner = {"paths": self.inner_paths, "target": None, "variance_reduction": "auto"}
        return self.simulation.model_copy(update=inner)

    @cached_property
    def draws_simulation(self) -> Simulation:
        """Under `monte_carlo`, for the scenarios. A slow book has a lower default cap on them."""
        simulation = self.simulation.model_copy(update={"scheme": None, "steps_per_year": None})
        if simulation.paths or simulation.target:
            return simulation
        affordable = floor_power(_USUAL_SECONDS / self.scenario_seconds(self.inner_paths))
        most = min(max(affordable, _FEWEST_USUAL_DRAWS), DEFAULT_TARGET.max_paths)
        return simulation.model_copy(
            update={"target": DEFAULT_TARGET.model_copy(update={"max_paths": most})}
        )

    @property
    def scenarios_per_forecast(self) -> int:
        """Those that each day of a backtest has to itself. `historical` days share theirs."""
        draws = ceil_power(np.clip(_BACKTEST_TAIL_DRAWS / (1.0 - self.levels[0]), *_BACKTEST_DRAWS))
        return {"historical": 0, "filtered": self.window, "monte_carlo": draws}[self.method]

    @property
    def revaluations(self) -> int:
        """Monte Carlo's own draws apart."""
        return self.window + (self.backtest_days or 0) * (1 + self.scenarios_per_forecast)

    def cost(self) -> Cost:
        cost = super().cost()
        if self.method != "monte_carlo":
            return cost
        simulation = self.draws_simulation
        seconds = self.scenario_seconds(self.inner_paths) * simulation.max_paths
        limit = simulation.goal and simulation.goal.max_seconds
        return Cost(cost.seconds + min(seconds, limit or seconds), cost.megabytes)

    def check_scenarios(self) -> None:
        if not self.columns_in_use:
            raise Refusal(self._why_no_column(), "history")
        self._check_rows()
        if (moves := len(self.columns_in_use) * self._changes_needed) > MAX_MOVES:
            message = f"times the columns in use is {moves:,}, and the limit is {MAX_MOVES:,}"
            raise Refusal(f"{message}; shorten it", "window")
        if (kept := self.kept_days * len(self.book)) > MAX_KEPT_LOSSES:
            raise Refusal(
                f"the first has {self.kept_days:,} days in or near its tail, which makes {kept:,} "
                f"losses by trade, and the limit is {MAX_KEPT_LOSSES:,}. Put a higher level first",
                "levels",
            )
        changes = self.changes.last(self.window_changes)  # which refuses a price of 0 or less
        if self.method == "monte_carlo":
            self._check_monte_carlo(changes)

    def _why_no_column(self) -> str:
        if not (ids := self.quotes_without_history):
            return "is of no use: the book depends on no quote, as all its trades have ended"
        return (
            f"has no column for any quote that the book depends on. Its columns are "
            f"{_some(self.whole_history.names)}, and those quotes are {_some(ids)}. Name a column "
            f"by its quote's id, or map it in `columns`"
        )

    def _check_rows(self) -> None:
        rows, as_of = self._rows, self.whole_market.as_of
        for field, asked, changes in (
            ("window", f"{self.window:,} changes over the horizon", self.window_changes),
            ("backtest_days", "that many days after a full window", self._changes_needed),
        ):
            if changes >= len(rows):
                raise Refusal(
                    f"is too long for the history: {asked} need {changes + 1:,} rows, and it has "
                    f"{len(rows):,} that hold every column in use and are not after {as_of}."
                    f"{rows.why_few()} Shorten it, or upload a longer history",
                    field,
                )

    def _check_monte_carlo(self, changes: QuoteChanges) -> None:
        simulation, columns = self.simulation, len(changes.ids)
        if self.survey.groups:  # these are then the simulated trades'
            simulation = simulation.model_copy(update={"scheme": None, "steps_per_year": None})
        check_simulation(simulation, TECHNIQUES, "VaR")
        most = MAX_GAUSSIAN_COLUMNS if self.copula == "gaussian" else MAX_COPULA_ASSETS
        for field, what, count, limit in (
            ("copula", "columns in use", columns, most),
            ("horizon_days", "days times columns", columns * self.horizon_days, MAX_DAILY_DRAWS),
            ("method", "trades", len(self.book), MAX_MONTE_CARLO_TRADES),
        ):
            if count > limit:
                message = f"is limited to {limit:,} {what} by Monte Carlo, and there are {count:,}"
                raise Refusal(f"{message}; use the method filtered", field)
        if self.window < MIN_DAYS:
            raise Refusal(f"must be at least {MIN_DAYS} for a copula to be fitted", "window")
        if self.marginals == "student_t":
            for id, row in zip(changes.ids, changes.values, strict=True):
                with within("marginals"):
                    require_student_fit(id, row)

    @property
    def uses_simulation(self) -> bool:
        """A history's own error takes the intervals' `confidence`."""
        is_confidence_alone = self.simulation == Simulation(
            seed=self.simulation.seed, confidence=self.simulation.confidence
        )
        return super().uses_simulation or self.method == "monte_carlo" or is_confidence_alone

    @property
    def warnings(self) -> list[JobWarning]:
        count, moved = self._changes_needed, set(self.changes.ids)
        return [
            *super().warnings,
            *self._match.warnings,
            *self._unused_options(),
            *self._rows.warnings(count),
            *date_warnings(self.changes.dates, self._rows.gaps_within(count)),
            *outright_warnings(self.table, self.survey.quote_ids, moved),
            *self._coverage_warnings(),
        ]

    def _unused_options(self) -> Iterator[JobWarning]:
        is_drawn = self.method == "monte_carlo"
        uses = {"decay": self.method == "filtered", "copula": is_drawn, "marginals": is_drawn}
        for field, is_used in (uses | {"inner_paths": is_drawn and self.survey.groups}).items():
            if not is_used and getattr(self, field) != type(self).model_fields[field].default:
                message = f"`{field}` had no effect on this book under the method {self.method}."
                yield JobWarning("option_not_used", f"{message} Leave it out.")

    def _coverage_warnings(self) -> Iterator[JobWarning]:
        last, as_of = self.changes.dates[-1], self.whole_market.as_of
        if (as_of - last).days > _STALE_DAYS:
            yield JobWarning(
                "history_ends_early",
                f"The last row with every column in use is of {last}, {(as_of - last).days:,} days "
                f"before as_of, so the scenarios hold no later change. Bring the history up to "
                f"date, unless that period is meant.",
            )
        if ids := self.quotes_without_history:
            yield JobWarning(
                "quotes_without_history",
                f"The book depends on quotes that have no column, so they stay still and their "
                f"risk is left out: {_some(ids)}. Add their columns, or map them in `columns`.",
                "var.0",
            )


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _NAMED_IDS:,} more" if len(names) > _NAMED_IDS else ""
    return ", ".join(name[:200] for name in names[:_NAMED_IDS]) + more
