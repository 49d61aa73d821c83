"""What `price`, `greeks`, `hedge` and `cva` share: the steps, the chunks and the diagnostics."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Self, TypeVar, cast

from mcrisk.analyses.price.bias import BiasFinding, BiasPilot, CoupledPaths, bias_warnings
from mcrisk.analyses.price.exercise_rules import exercise_diagnostics
from mcrisk.analyses.price.exercise_warnings import exercise_warnings
from mcrisk.analyses.price.heavy_tail import TailExposure
from mcrisk.analyses.price.level_grids import LevelGrids
from mcrisk.analyses.price.request import ModelRequest
from mcrisk.graph import Node
from mcrisk.montecarlo.auxiliary_run import AuxiliaryRun
from mcrisk.montecarlo.error_analysis import ErrorAnalysis, Figures
from mcrisk.montecarlo.estimation.estimate import Estimate, estimates
from mcrisk.montecarlo.estimation.moments import LevelSums, Moments
from mcrisk.montecarlo.estimation.tally import TOTAL, Tally
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.executor import ComputedTile, Executor
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.multilevel.choice import LevelChooser, level_estimators, may_repay_pilots
from mcrisk.montecarlo.multilevel.levels import MultilevelExecutor
from mcrisk.montecarlo.plan import Diagnostics, Headline, LevelDiagnostics, Mergeable, Plan
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling_plan import SamplingPlan
from mcrisk.schema import limits
from mcrisk.schema.errors import Refusal
from mcrisk.schema.record import Array
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.scheme import Setup
from mcrisk.valuation.exercise.rule import ExerciseRule
from mcrisk.valuation.pricer import Valuation, Valuations

_PATHS_PER_BIAS_PATH = 3  # a coupled pair costs three paths, so the job's cost doubles
_WIDE_SMOOTHING = 0.1  # of a jump's level: enough to show what a narrow window between two pays
_NEGLIGIBLE_TAIL = 0.5  # of the standard error
_MAX_REFINEMENTS = 2  # the first may fall short, as a bias need not follow its order at once

ModelRequestType = TypeVar("ModelRequestType", bound=ModelRequest)


class ModelTally(Mergeable):
    """The sums of some chunks: the main simulation's, and those of any that run beside it."""

    main: Tally | None = None
    sides: dict[str, Moments] = {}
    """Of the other simulations that a result needs, by name."""
    bins: Array | None = None
    """Weighted counts, for quantiles."""

    def merge(self, other: Self) -> Self:
        both = {
            name: side.merge(other.sides[name])
            for name, side in self.sides.items()
            if name in other.sides
        }
        main = self.run.merge(other.main) if other.main else self.main
        bins = None if self.bins is None or other.bins is None else self.bins + other.bins
        return type(self)(main=main, sides=self.sides | other.sides | both, bins=bins)

    @property
    def run(self) -> Tally:
        """The main simulation's, which every merge from the first chunk on has."""
        assert self.main is not None
        return self.main


def valuations_with_rules(request: ModelRequest, rules: list[list[ExerciseRule]]) -> Valuations:
    """A request's valuations, with its fitted exercise rules if it has any."""
    return (
        Valuations(request.pricer.with_rules(rules), request.setup) if rules else request.valuations
    )


class ModelPlan(Plan[ModelRequestType, ModelTally]):
    """The plan of a job that simulates trades under a model."""

    tally_type: ClassVar = ModelTally

    sampling: SamplingPlan
    rules: list[list[ExerciseRule]] = []

    pilot_bias: Estimate | None = None
    """The headline's discretisation bias, if the pilot found one that may matter."""

    @classmethod
    def make(cls, request: ModelRequestType) -> Self:
        """Plan the job, and again on shorter steps if the default ones prove to be biased."""
        plan = cls._with_given_steps(request)
        finding = plan._look_for_bias()
        for _ in range(0 if request.simulation.steps_per_year else _MAX_REFINEMENTS):
            if finding.refinement == 1:
                break
            try:
                plan = cls._with_given_steps(plan._refined_request(finding.refinement))
            except Refusal:  # the path would be too long, so the bias is warned of
                break
            finding = plan._look_for_bias()
        if finding.bias is not None:
            plan = plan.model_copy(update={"pilot_bias": finding.bias})
        return plan._with_levels()

    @classmethod
    @abstractmethod
    def _with_given_steps(cls, request: ModelRequestType) -> Self:
        """Run the job's own pilots, on the request's steps or the model's default ones."""

    def _with_levels(self) -> Self:
        """The plan with levels, if the request names `multilevel` or `auto` finds that they pay."""
        simulation, sampling = self.request.simulation, self.sampling
        is_named = simulation.position_of("multilevel") is not None
        is_tried = is_named or (may_repay_pilots(sampling) and self._auto_may_use_levels)
        if not (is_tried and self._valuation.integrand.total.varies and self._grids.has_levels):
            return self
        headline = self._error_analysis.headline_column
        return self.replace(
            sampling=LevelChooser(self._grids, sampling, headline, simulation).choose()
        )

    @property
    def _auto_may_use_levels(self) -> bool:
        """A hedge's error is independent from grid to grid, so corrections would add to it."""
        return self.sampling.is_auto and self.request.takes_levels and not self._is_hedged

    @property
    def _is_hedged(self) -> bool:
        return bool(self.sampling.design.slopes) and self._valuation.integrand.is_hedged

    @cached_property
    def _grids(self) -> LevelGrids:
        pricer, design = self._valuations.pricer, self.sampling.design
        simulation = self.request.simulation
        return LevelGrids(pricer, self._valuation, design, simulation, self._estimator_of)

    def _estimator_of(self, valuation: Valuation, design: Design) -> Estimator:
        """The job's figures on other paths than its own, for a request that takes levels."""
        raise NotImplementedError

    def _look_for_bias(self) -> BiasFinding:
        valuation, simulation = self._valuation, self.request.simulation
        if not (valuation.paths.grid.is_discretised and valuation.integrand.total.varies):
            return BiasFinding()
        grid, is_total = valuation.paths.grid, self._error_analysis.headline_column == TOTAL
        pilot = BiasPilot(grid, self._path_headline, simulation, self.sampling, is_total)
        return pilot.run(self._is_hedged)

    def _refined_request(self, refinement: int) -> ModelRequestType:
        """The request with steps this many times shorter than the plan's."""
        request, longest = self.request, self._valuation.paths.step_lengths.max()
        steps_per_year = min(math.ceil(refinement / longest), limits.DATES)
        if steps_per_year * longest < refinement / 2:
            raise Refusal("is already near its limit", "simulation", "steps_per_year")
        # A copy would bring along the graphs that the request has cached for its own steps.
        fields = {name: getattr(request, name) for name in request.model_fields_set}
        simulation = request.simulation.model_copy(update={"steps_per_year": steps_per_year})
        fields["simulation"] = simulation
        return cast(ModelRequestType, request.model_construct(**fields))

    @property
    def _biasing_controls(self) -> Design:
        """The job's controls. One with the true model's mean takes its own bias off the figure's,
        and a hedge lets the pilot see a bias that is as small as the job's error."""
        return Design(slopes=self.sampling.design.slopes)

    def _path_headline(self, setup: Setup, driver: Driver) -> Node:
        """The headline figure on each path, under a setup and on a driver's normals."""
        integrand = self._valuations.pricer.value(setup, driver).integrand
        return integrand.controlled_total(self._biasing_controls)

    @abstractmethod
    def _estimator(self) -> Estimator: ...

    @cached_property
    def _error_analysis(self) -> ErrorAnalysis:
        """By default the headline is the total of the payoffs."""
        return ErrorAnalysis(
            self._valuation.integrand,
            self._estimator().columns,
            self.request.simulation,
            smoothed_payoffs=self._smoothed,
        )

    @property
    def chunks(self) -> int:
        return self.sampling.batching.chunks

    def seconds_before(self, chunk: int) -> float:
        return self.sampling.seconds_before(chunk)

    @cached_property
    def _valuations(self) -> Valuations:
        return valuations_with_rules(self.request, self.rules)

    @property
    def _valuation(self) -> Valuation:
        design = self.sampling.design
        return self._valuations.under(design.conditional, design.moment_matching)

    def _smoothed(self) -> Integrand:
        setup = replace(self._valuation.paths.setup, smoothing=_WIDE_SMOOTHING)
        return self._valuations.pricer.value(setup).integrand

    @cached_property
    def _executor(self) -> Executor | MultilevelExecutor:
        key, levels = (self.request.seed, "paths"), self.sampling.levels
        if not levels:
            return Executor(self._estimator(), self.sampling.batching, key)
        grids = [(level.coarsening, level.is_antithetic) for level in levels]
        return MultilevelExecutor(level_estimators(self._grids, grids), levels, key)

    @cached_property
    def _bias_run(self) -> AuxiliaryRun | None:
        """A run on one level gets a correction to a finer grid, which measures its bias."""
        is_asked = self.request.simulation.estimate_bias and not self.sampling.levels
        if not (is_asked and self._valuation.paths.grid.is_discretised):
            return None
        coupled = CoupledPaths(self._valuation.paths.grid, self._path_headline)
        return AuxiliaryRun(coupled.integrand, (self.request.seed, "bias"))

    def simulate(self, chunk: int) -> ModelTally:
        return self._tally(chunk)

    def _tally(
        self, chunk: int, observe: Callable[[ComputedTile], None] | None = None
    ) -> ModelTally:
        main = self._executor.tally(chunk, self.sampling.origin, self.sampling.unit, observe)
        if self._bias_run is None:
            return ModelTally(main=main)
        paths = max(main.paths // _PATHS_PER_BIAS_PATH, 64)
        return ModelTally(main=main, sides={"bias": self._bias_run.moments(chunk, paths)})

    def headline(self, tally: ModelTally) -> Headline:
        figures = self._error_analysis.figures(tally.run)
        return Headline(tally.run.paths, figures.headline, figures.settled, figures.headline_path)

    @cached_property
    def _tail_exposure(self) -> TailExposure | None:
        paths, integrand = self._valuation.paths, self._valuation.integrand
        if not isinstance(paths, EquityPaths):
            return None
        key = (self.request.seed, "tail")
        return TailExposure.measure(paths, integrand, self.sampling.design, key)

    def _sized(self, warning: JobWarning, figures: Figures, paths: int) -> list[JobWarning]:
        """A warning of a heavy tail is kept only for a payoff that the tail affects."""
        if warning.code != "heavy_tail" or self._tail_exposure is None:
            return [warning]
        name = self._valuation.integrand.name
        size, std_error = self._tail_exposure.error(paths), figures[name].std_error
        if size <= _NEGLIGIBLE_TAIL * std_error:
            return []
        if name == figures.headline_path and std_error:  # a hedge reports the root of this mean
            size *= figures.headline.std_error / std_error
        return [replace(warning, figure=name, size=size)]

    def _levels(self, tally: Tally) -> list[LevelDiagnostics] | None:
        if not isinstance(tally.samples, LevelSums):
            return None
        column, simulation = self._error_analysis.headline_column, self.request.simulation
        return [
            LevelDiagnostics(
                steps=self._grids.steps(level.coarsening),
                paths=sums.members * level.batching.replicates,
                mean=estimates(Moments.of(sums.means[[column]]), simulation.confidence)[0],
            )
            for level, sums in zip(self.sampling.levels, tally.samples.levels, strict=True)
        ]

    def _diagnostics(
        self, tally: ModelTally, figures: Figures, warnings: list[JobWarning]
    ) -> Diagnostics:
        sampling, simulation = self.sampling, self.request.simulation
        paths, headline = self._valuation.paths, figures.headline
        warnings = [*self._valuation.integrand.warnings, *warnings]
        warnings += sampling.run_warnings(tally.run, figures)
        pricer = self._valuations.pricer
        options = self.request.exercise_options if hasattr(self.request, "early_exercise") else None
        warnings += exercise_warnings(pricer, options, figures)
        bias = Estimate.exact(0.0) if simulation.estimate_bias else None
        if "bias" in tally.sides:
            (bias,) = estimates(tally.sides["bias"], simulation.confidence)
        if levels := self._levels(tally.run):
            bias = self._grids.bias(levels[-1].mean)
        name = figures.headline_path
        warnings += bias_warnings(bias, name, headline) or bias_warnings(
            self.pilot_bias, name, headline
        )
        warnings = [kept for w in warnings for kept in self._sized(w, figures, tally.run.paths)]
        return Diagnostics(
            paths=tally.run.paths,
            seed=self.request.seed,
            techniques=sampling.techniques,
            variance_reduction_factor=sampling.variance_reduction_factor(tally.run, headline),
            effective_sample_size=sampling.effective_sample_size(tally.run),
            scheme=paths.setup.scheme.name,
            steps=len(paths.step_lengths),
            precision="single" if paths.setup.single_precision else "double",
            levels=levels,
            early_exercise=exercise_diagnostics(pricer, self.request.exercise_options.method),
            bias=bias,
            warning_details=list(dict.fromkeys(warnings)),
        )
