"""Plan, simulate and report an expectation."""

from functools import cached_property
from typing import ClassVar, Self

from mcrisk.analyses.expectation.request import ExpectationRequest, ExpectationResult
from mcrisk.analyses.price.model_plan import ModelTally
from mcrisk.montecarlo.error_analysis import ErrorAnalysis
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.executor import Executor
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.plan import Diagnostics, Headline, Plan
from mcrisk.montecarlo.sampling_plan import SamplingPlan, plan_sampling
from mcrisk.montecarlo.tuning import Tuner


class ExpectationPlan(Plan[ExpectationRequest, ModelTally]):
    """The plan of an `expectation` job. Its techniques are fitted as a price's are."""

    tally_type: ClassVar = ModelTally

    sampling: SamplingPlan

    @classmethod
    def make(cls, request: ExpectationRequest) -> Self:
        tuned = Tuner(request.integrand, request.simulation).tune()
        integrand = request.integrand(False, tuned.design.moment_matching)
        estimator = integrand.estimator(tuned.design)
        sampling = plan_sampling(tuned, estimator, integrand, lambda _: None, request.simulation)
        return cls(request=request, sampling=sampling)

    @property
    def _integrand(self) -> Integrand:
        return self.request.integrand(False, self.sampling.design.moment_matching)

    @cached_property
    def _estimator(self) -> Estimator:
        return self._integrand.estimator(self.sampling.design)

    @cached_property
    def _executor(self) -> Executor:
        return Executor(self._estimator, self.sampling.batching, (self.request.seed, "paths"))

    @cached_property
    def _error_analysis(self) -> ErrorAnalysis:
        return ErrorAnalysis(self._integrand, self._estimator.columns, self.request.simulation)

    @property
    def chunks(self) -> int:
        return self.sampling.batching.chunks

    def seconds_before(self, chunk: int) -> float:
        return self.sampling.seconds_before(chunk)

    def simulate(self, chunk: int) -> ModelTally:
        return ModelTally(
            main=self._executor.tally(chunk, self.sampling.origin, self.sampling.unit)
        )

    def headline(self, tally: ModelTally) -> Headline:
        figures = self._error_analysis.figures(tally.run)
        return Headline(tally.run.paths, figures.headline, figures.settled, figures.headline_path)

    def report(self, tally: ModelTally) -> tuple[ExpectationResult, Diagnostics]:
        sampling, figures = self.sampling, self._error_analysis.figures(tally.run)
        return ExpectationResult(mean=figures.headline), Diagnostics(
            paths=tally.run.paths,
            seed=self.request.seed,
            techniques=sampling.design.techniques,
            variance_reduction_factor=sampling.variance_reduction_factor(
                tally.run, figures.headline
            ),
            effective_sample_size=sampling.effective_sample_size(tally.run),
            warning_details=sampling.run_warnings(tally.run, figures),
        )
