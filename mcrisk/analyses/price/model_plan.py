"""What the plans that value a book share: tuning, chunks, the bias run and the diagnostics."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Self, TypeVar

from mcrisk.analyses.price.bias import bias_warnings, unmeasured_bias_warnings
from mcrisk.analyses.price.exercise_rules import exercise_diagnostics
from mcrisk.analyses.price.exercise_warnings import exercise_warnings
from mcrisk.analyses.price.request import ModelRequest
from mcrisk.montecarlo.auxiliary_run import AuxiliaryRun
from mcrisk.montecarlo.error_analysis import ErrorAnalysis, Figures
from mcrisk.montecarlo.estimation.estimate import Estimate, estimates
from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.montecarlo.estimation.tally import Tally
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.executor import ComputedTile, Executor
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.plan import Diagnostics, Headline, Mergeable, Plan
from mcrisk.montecarlo.sampling_plan import SamplingPlan
from mcrisk.schema.record import Array
from mcrisk.schema.warning import JobWarning
from mcrisk.valuation.exercise.rule import ExerciseRule
from mcrisk.valuation.pricer import Valuation, Valuations

_PATHS_PER_BIAS_PATH = 3  # a coupled pair costs three paths, so the job's cost doubles

_BLUR = 0.1

ModelRequestType = TypeVar("ModelRequestType", bound=ModelRequest)


class ModelTally(Mergeable):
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
    return (
        Valuations(request.pricer.with_rules(rules), request.setup) if rules else request.valuations
    )


class ModelPlan(Plan[ModelRequestType, ModelTally]):
    tally_type: ClassVar = ModelTally

    sampling: SamplingPlan
    rules: list[list[ExerciseRule]] = []

    @abstractmethod
    def _estimator(self) -> Estimator: ...

    @abstractmethod
    def _bias_integrand(self) -> Integrand: ...

    @property
    @abstractmethod
    def _error_analysis(self) -> ErrorAnalysis: ...

    @property
    def chunks(self) -> int:
        return self.sampling.batching.chunks

    def seconds_before(self, chunk: int) -> float:
        batching = self.sampling.batching
        return (
            1e-9
            * self.sampling.path_nanoseconds
            * batching.units_before(chunk)
            * batching.paths_per_unit
        )

    @cached_property
    def _valuations(self) -> Valuations:
        return valuations_with_rules(self.request, self.rules)

    @property
    def _valuation(self) -> Valuation:
        design = self.sampling.design
        return self._valuations.under(design.conditional, design.moment_matching)

    def _smoothed(self) -> Integrand:
        setup = replace(self._valuation.paths.setup, smoothing=_BLUR)
        return self._valuations.pricer.value(setup).integrand

    @cached_property
    def _executor(self) -> Executor:
        return Executor(self._estimator(), self.sampling.batching, (self.request.seed, "paths"))

    @cached_property
    def _bias_run(self) -> AuxiliaryRun | None:
        if not (
            self.request.simulation.estimate_bias and self._valuation.paths.grid.is_discretised
        ):
            return None
        return AuxiliaryRun(self._bias_integrand(), (self.request.seed, "bias"))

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
        return Headline(tally.run.paths, figures.headline, figures.settled)

    def _diagnostics(
        self, tally: ModelTally, figures: Figures, warnings: list[JobWarning]
    ) -> Diagnostics:
        sampling, simulation = self.sampling, self.request.simulation
        paths, headline = self._valuation.paths, figures.headline
        warnings = [*self._valuation.integrand.warnings, *warnings, *sampling.warnings]
        warnings += figures.warnings + sampling.bias_warnings(tally.run)
        pricer = self._valuations.pricer
        warnings += exercise_warnings(pricer, self.request.exercise_options, figures)
        bias = Estimate.exact(0.0) if simulation.estimate_bias else None
        if "bias" in tally.sides:
            (bias,) = estimates(tally.sides["bias"], simulation.confidence)
            warnings += bias_warnings(bias, headline)
        else:
            warnings += unmeasured_bias_warnings(paths, headline)
        return Diagnostics(
            paths=tally.run.paths,
            seed=self.request.seed,
            techniques=sampling.design.techniques,
            variance_reduction_factor=sampling.variance_reduction_factor(tally.run, headline),
            effective_sample_size=sampling.effective_sample_size(tally.run),
            scheme=paths.setup.scheme.name,
            steps=len(paths.step_lengths),
            early_exercise=exercise_diagnostics(pricer, self.request.exercise_options.method),
            bias=bias,
            warning_details=list(dict.fromkeys(warnings)),
        )
