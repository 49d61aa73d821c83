"""What the plans that value a book share: tuning, chunks, the bias run and the diagnostics."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Self, TypeVar

from mcrisk.engine.analysis import Diagnostics, Headline, Mergeable, Plan
from mcrisk.engine.executor import Computed, Executor
from mcrisk.engine.integrand import Estimator, Integrand
from mcrisk.engine.interpreter import Figures, Interpreter
from mcrisk.engine.sampling_plan import SamplingPlan
from mcrisk.engine.side_run import SideRun
from mcrisk.estimation.estimate import Estimate, estimates
from mcrisk.estimation.moments import Moments
from mcrisk.estimation.tally import Tally
from mcrisk.exercise.stopping import Rule
from mcrisk.pricing.bias import bias_warnings, unmeasured_bias_warnings
from mcrisk.pricing.book import Valuation, Valuations
from mcrisk.pricing.exercise_rules import exercise_diagnostics, exercise_warnings
from mcrisk.pricing.request import ModelRequest
from mcrisk.schema.record import Array

_PATHS_PER_BIAS_PATH = 3  # a coupled pair costs three paths, so the job's cost doubles

_BLUR = 0.1

BookRequestType = TypeVar("BookRequestType", bound=ModelRequest)


class BookTally(Mergeable):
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


def ruled_valuations(request: ModelRequest, rules: list[list[Rule]]) -> Valuations:
    return (
        Valuations(request.book.with_rules(rules), request.setup) if rules else request.valuations
    )


class BookPlan(Plan[BookRequestType, BookTally]):
    tally_type: ClassVar = BookTally

    sampling: SamplingPlan
    rules: list[list[Rule]] = []

    @abstractmethod
    def _estimator(self) -> Estimator: ...

    @abstractmethod
    def _bias_integrand(self) -> Integrand: ...

    @property
    @abstractmethod
    def _interpreter(self) -> Interpreter: ...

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
        return ruled_valuations(self.request, self.rules)

    @property
    def _valuation(self) -> Valuation:
        design = self.sampling.design
        return self._valuations.under(design.conditional, design.moment_matching)

    def _blurred(self) -> Integrand:
        setup = replace(self._valuation.market.setup, smoothing=_BLUR)
        return self._valuations.book.value(setup).integrand

    @cached_property
    def _executor(self) -> Executor:
        return Executor(self._estimator(), self.sampling.batching, (self.request.seed, "paths"))

    @cached_property
    def _bias_run(self) -> SideRun | None:
        if not (self.request.simulation.estimate_bias and self._valuation.market.is_discretised):
            return None
        return SideRun(self._bias_integrand(), (self.request.seed, "bias"))

    def simulate(self, chunk: int) -> BookTally:
        return self._tally(chunk)

    def _tally(self, chunk: int, observe: Callable[[Computed], None] | None = None) -> BookTally:
        main = self._executor.tally(chunk, self.sampling.origin, self.sampling.unit, observe)
        if self._bias_run is None:
            return BookTally(main=main)
        paths = max(main.paths // _PATHS_PER_BIAS_PATH, 64)
        return BookTally(main=main, sides={"bias": self._bias_run.moments(chunk, paths)})

    def headline(self, tally: BookTally) -> Headline:
        figures = self._interpreter.figures(tally.run)
        return Headline(tally.run.paths, figures.headline, figures.settled)

    def _diagnostics(self, tally: BookTally, figures: Figures, warnings: list[str]) -> Diagnostics:
        sampling, simulation = self.sampling, self.request.simulation
        market, headline = self._valuation.market, figures.headline
        warnings = [*self._valuation.integrand.warnings, *warnings, *sampling.warnings]
        warnings += figures.warnings + sampling.bias_warnings(tally.run)
        book = self._valuations.book
        warnings += exercise_warnings(book, self.request.exercise_options, headline)
        bias = Estimate.exact(0.0) if simulation.estimate_bias else None
        if "bias" in tally.sides:
            (bias,) = estimates(tally.sides["bias"], simulation.confidence)
            warnings += bias_warnings(bias, headline)
        else:
            warnings += unmeasured_bias_warnings(market, headline)
        return Diagnostics(
            paths=tally.run.paths,
            seed=self.request.seed,
            techniques=sampling.design.techniques,
            variance_reduction_factor=sampling.variance_reduction_factor(tally.run, headline),
            effective_sample_size=sampling.effective_sample_size(tally.run),
            scheme=market.setup.scheme.name,
            steps=len(market.step_lengths),
            early_exercise=exercise_diagnostics(book, self.request.exercise_options.method),
            bias=bias,
            warnings=list(dict.fromkeys(warnings)),
        )
