"""The `cva` request and its result."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from mcrisk.analyses.cva.agreement import Agreement
from mcrisk.analyses.cva.bumps import finite_differences
from mcrisk.analyses.cva.collateral import Collateral
from mcrisk.analyses.cva.defaults import NEVER_DEFAULTS, Defaults, Party, WrongWay
from mcrisk.analyses.cva.exposure import Exposure, ExposureCalculator
from mcrisk.analyses.cva.pfe import DEFAULT_PFE_LEVELS, ExcessDrift, PfeLevels
from mcrisk.analyses.greeks.methods import choose_scheme
from mcrisk.analyses.greeks.sensitivities import model_inputs
from mcrisk.analyses.price.request import ModelRequest
from mcrisk.graph import Node
from mcrisk.graph.program import Program
from mcrisk.marketdata.bumps import FiniteDifference
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.numerics.arrays import Floats
from mcrisk.products.portfolio import Portfolio, Position, Trade, positions
from mcrisk.schema import limits
from mcrisk.schema.errors import Location, Refusal, within
from mcrisk.schema.fields import SAME_TIME, WHOLE, Schedule, schedule_times
from mcrisk.schema.record import Record
from mcrisk.simulation.scheme import Setup
from mcrisk.valuation.exercise.options import EarlyExercise
from mcrisk.valuation.future_values.swaptions import suits_lattice
from mcrisk.valuation.pricer import check_path_size

MAX_GRID_DATES = 1000  # weekly for twenty years
MAX_REGRESSIONS = 400  # all are fitted while the job is planned, on one worker
_INNER_PATHS = 128  # the bias, of order one over this, is then about 1%
_MAX_NESTED_SECONDS = 0.1  # for one outer path; a chunk has many, and must end in seconds


@contextmanager
def _located_in_trades() -> Iterator[None]:
    """The trades are read as one `product`, which is no field of this request."""
    try:
        yield
    except Refusal as refusal:
        if refusal.location[:1] == ("product",):
            refusal.location = refusal.location[1:] or ("trades",)
        raise


class CvaRequest(ModelRequest):
    """Exposure profiles, CVA and DVA of one netting set."""

    trades: Annotated[list[Trade], Field(min_length=1, max_length=limits.TRADES)]
    """One netting set. A swaption is settled by entering its swap."""
    grid: Schedule
    """The exposure dates: years or dates, or a count spaced evenly up to the last maturity."""
    counterparty: Party
    """The other side's credit, for CVA."""
    own: Party | None = None
    """Our own credit, for DVA. If absent, we never default."""
    collateral: Collateral | None = None
    """The margin agreement. If absent, no collateral is held."""
    wrong_way: WrongWay | None = None
    """Ties the counterparty's default to the market. If absent, they are independent."""
    pfe_levels: PfeLevels = DEFAULT_PFE_LEVELS
    """The quantiles of exposure that are reported, as decimals."""
    excess_drifts: Annotated[list[ExcessDrift], Field(max_length=limits.ASSETS)] | None = None
    """For `ee` and `pfe` in the real world: what it adds to each asset's rate of growth, or to the
    short rate's drift, as a decimal per year. Discounted figures stay risk-neutral."""
    sensitivities: bool = False
    """Add those of CVA to each point of the counterparty's hazard and each number of the model."""
    valuation: Literal["auto", "regression", "nested"] = "auto"
    """How future values are found. `auto` takes a closed form if there is one, a lattice for a
    swaption under Hull–White or Vasicek, and else regression."""
    regression_paths: Annotated[int, Field(ge=256, le=2**20), WHOLE] | None = None
    """Separate paths on which values and exercise rules are fitted, rounded up to a power of two;
    by default 8,192 or more. If it is given, no swaption is valued on a lattice."""
    inner_paths: Annotated[int, Field(ge=2, le=2**16), WHOLE] | None = None
    """Under `nested`, the paths from each outer path and date; by default 128."""

    @property
    def exercise_options(self) -> EarlyExercise:
        return EarlyExercise(regression_paths=self.regression_paths)

    @cached_property
    def _portfolio(self) -> Portfolio:
        return Portfolio.model_construct(type="portfolio", trades=self.trades)

    @cached_property
    def _positions(self) -> list[Position]:
        return list(positions(self._portfolio, 1.0, ("product",)))

    @cached_property
    def last_payment(self) -> float:
        """The time of the netting set's last cash flow."""
        return max(p.product.last_payment for p in self._positions)

    @cached_property
    def times(self) -> Floats:
        """The exposure dates, in years and in order."""
        if not 0 < (self.grid if isinstance(self.grid, int) else len(self.grid)) <= MAX_GRID_DATES:
            raise Refusal(f"must have 1 to {MAX_GRID_DATES:,} dates", "grid")
        if self.last_payment <= SAME_TIME:
            raise Refusal("all expire today, so there is no exposure", "trades")
        if isinstance(self.grid, int):
            return schedule_times(self.grid, self.last_payment)
        return np.sort(self.grid)

    @cached_property
    def pricer(self) -> ExposureCalculator:
        correlation = self.wrong_way.correlation if self.wrong_way else 0.0
        with within("counterparty"):
            counterparty = self.counterparty.credit(self.model)
        with within("own"):
            own = self.own.credit(self.model) if self.own else NEVER_DEFAULTS
        defaults = Defaults(counterparty, own, correlation, self.times)
        named = isinstance(self.simulation.variance_reduction, list)
        agreement = Agreement(self.times, defaults, self.collateral)
        inner_paths = self.inner_paths or _INNER_PATHS
        return ExposureCalculator(
            self.model,
            self._portfolio,
            agreement,
            self.wrong_way,
            np.array(self.excess_drifts) if any(self.excess_drifts or ()) else None,
            named,
            self.valuation,
            inner_paths,
            self._uses_lattice(len(agreement.valuation_times)),
        )

    def _uses_lattice(self, times: int) -> bool:
        if self.valuation != "auto" or self.regression_paths:
            return False
        jumps = bool(self.collateral and self.collateral.minimum_transfer)
        is_bumped = self.sensitivities and jumps
        return suits_lattice(self.model, self.setup, self._positions, times, is_bumped)

    @cached_property
    def setup(self) -> Setup:
        if not self.sensitivities:
            return super().setup
        return Setup(choose_scheme(self.model, self.simulation), self.simulation.steps_per_year)

    @property
    def exposure(self) -> Exposure:
        """The graph of the exposure before any fit, which shows how each trade will be valued."""
        exposure = self.valuations.under(False, False)
        assert isinstance(exposure, Exposure)
        return exposure

    @cached_property
    def regressed(self) -> list[Location]:
        """Where in the request the trades that are valued by regression stand."""
        methods = self.exposure.netted.methods
        return [place for place, method in methods.items() if method == "regression"]

    @cached_property
    def sources(self) -> dict[Location, Node]:
        """The model's numbers that have sensitivities."""
        return model_inputs(self.exposure.paths)

    @cached_property
    def differences(self) -> list[FiniteDifference]:
        """The finite differences behind the sensitivities. There are none if an adjoint can be
        used: every value is from a closed form or a lattice, and only their exercise jumps."""
        exposure = self.exposure
        is_exact = exposure.netted.is_exact
        if not self.sensitivities or (is_exact and not Program([exposure.cva]).jumps):
            return []
        return finite_differences(self.model, self.sources)

    def check_inputs(self) -> None:
        with _located_in_trades():
            if self.wrong_way and self.wrong_way.asset >= self.model.variables:
                message = f"the model's assets are numbered 0 to {self.model.variables - 1}"
                raise Refusal(message, "wrong_way", "asset")
            if self.excess_drifts is not None:
                self._check_drifts(len(self.excess_drifts))
            if self.inner_paths and self.valuation != "nested":
                raise Refusal("applies only to the valuation 'nested'", "inner_paths")
            last_time = float(self.pricer.agreement.grid[-1])  # a trade's own fault comes first
            with within("grid"):
                self.model.check_horizon(last_time)
            if self.valuation == "nested":
                self._check_nesting()
            super().check_inputs()

    def check(self) -> None:
        with _located_in_trades():
            super().check()
            self._check_cost()

    def _check_cost(self) -> None:
        if self.regression_paths and not (self.regressed or self.pricer.exercisable):
            raise Refusal("is given, but no trade needs a regression", "regression_paths")
        valuations = 1 + 2 * len(self.differences)
        if len(self.regressed) * valuations > MAX_REGRESSIONS:
            raise Refusal(
                f"would need {len(self.regressed) * valuations:,} regressions, those for "
                f"sensitivities included, and the limit is {MAX_REGRESSIONS}",
                "trades",
            )
        program = self.exposure.integrand.program
        check_path_size(valuations * program.rows)
        if 1e-9 * valuations * program.path_nanoseconds > _MAX_NESTED_SECONDS:
            raise Refusal(
                f"one path would take over {_MAX_NESTED_SECONDS:g} s; use fewer dates, trades or "
                "inner_paths",
                "valuation" if self.valuation == "nested" else "trades",
            )

    def _check_drifts(self, count: int) -> None:
        if count != self.model.variables:
            message = f"needs one entry for each asset or rate of the model: {self.model.variables}"
            raise Refusal(f"{message}, not {count}", "excess_drifts")
        if self.valuation == "nested":
            message = "would move the inner paths too; use the valuation 'auto' or 'regression'"
            raise Refusal(message, "excess_drifts")

    def _check_nesting(self) -> None:
        if self.simulation.estimate_bias:
            raise Refusal(
                "is not supported with the valuation 'nested'. Leave it out",
                "simulation",
                "estimate_bias",
            )
        techniques = self.simulation.variance_reduction
        for position, technique in enumerate(techniques if isinstance(techniques, list) else []):
            if technique.type == "moment_matching":
                message = "would rescale the inner paths too; use weighted or sobol"
                raise Refusal(message, "simulation", "variance_reduction", position)


class Profile(Record):
    """Exposure after each time's payments and after collateral, in money."""

    times: list[float]
    """In years."""
    ee: list[Estimate]
    """Expected exposure, undiscounted: risk-neutral, unless there are `excess_drifts`."""
    discounted_ee: list[Estimate]
    """Expected exposure, discounted along each path."""
    discounted_ene: list[Estimate]
    """The same of what we owe, as a positive amount."""
    pfe: list[list[Estimate]]
    """For each of `pfe_levels`, that quantile of the undiscounted exposure at each time."""


class CvaResult(Record):
    """Credit adjustments and exposures of one netting set."""

    cva: Estimate
    """The expected loss from the counterparty's default, in money."""
    dva: Estimate
    """The same from our own default, as a positive amount."""
    bilateral_cva: Estimate
    """CVA less DVA, counting only the first default."""
    value: Estimate
    """Of the netting set today, with no default, in money."""
    epe: Estimate
    """The time average of `ee` over the first year, in money."""
    effective_epe: Estimate
    """The same of its running maximum."""
    contributions: list[Estimate]
    """Each trade's share of `cva`, in money. They sum to it."""
    profile: Profile
    """Exposure on each date of the grid."""
    sensitivities: dict[str, Any] | None = None
    """Of `cva`, per unit. `hazard` mirrors the counterparty's, and `model` the model, with an
    estimate in the place of each number."""
