"""Plan, simulate and report a price."""

from functools import cached_property
from typing import ClassVar, Self

from mcrisk.engine.analysis import Diagnostics, Headline, Mergeable, Plan
from mcrisk.engine.executor import Executor
from mcrisk.engine.interpreter import Interpreter
from mcrisk.engine.sampling_plan import SamplingPlan, plan_sampling
from mcrisk.engine.side_run import SideRun
from mcrisk.engine.tuning import Tuner
from mcrisk.estimation.estimate import Estimate, estimates
from mcrisk.estimation.moments import Moments
from mcrisk.estimation.tally import Tally
from mcrisk.pricing.bias import bias_integrand, bias_warnings
from mcrisk.pricing.book import Valuation
from mcrisk.pricing.request import PriceRequest, PriceResult
from mcrisk.products.portfolio import Portfolio

_PATHS_PER_BIAS_PATH = 3  # a coupled pair costs three paths, so the job's cost doubles


class PriceTally(Mergeable):
    main: Tally
    bias: Moments | None = None

    def merge(self, other: Self) -> Self:
        bias = self.bias.merge(other.bias) if self.bias and other.bias else None
        return type(self)(main=self.main.merge(other.main), bias=bias)


class PricePlan(Plan[PriceRequest, PriceTally]):
    tally_type: ClassVar = PriceTally

    sampling: SamplingPlan

    @classmethod
    def make(cls, request: PriceRequest) -> Self:
        valuations = request.valuations
        tuned = Tuner(valuations.integrand, request.simulation).tune()
        integrand = valuations.integrand(tuned.design.conditional, tuned.design.moment_matching)
        sampling = plan_sampling(
            tuned,
            integrand.estimator(tuned.design),
            integrand,
            valuations.integrand(False, False),
            request.simulation,
        )
        return cls(request=request, sampling=sampling)

    @property
    def chunks(self) -> int:
        return self.sampling.batching.chunks

    def paths_before(self, chunk: int) -> int:
        batching = self.sampling.batching
        return batching.units_before(chunk) * batching.paths_per_unit

    @property
    def path_seconds(self) -> float:
        return 1e-9 * self.sampling.path_nanoseconds

    @property
    def _valuation(self) -> Valuation:
        design = self.sampling.design
        return self.request.valuations.under(design.conditional, design.moment_matching)

    @cached_property
    def _executor(self) -> Executor:
        estimator = self._valuation.integrand.estimator(self.sampling.design)
        return Executor(estimator, self.sampling.batching, (self.request.seed, "paths"))

    @cached_property
    def _bias_run(self) -> SideRun | None:
        valuations = self.request.valuations
        if not (self.request.simulation.estimate_bias and valuations.setup.scheme.steps_per_year):
            return None
        return SideRun(
            bias_integrand(valuations.book, valuations.setup), (self.request.seed, "bias")
        )

    @cached_property
    def _interpreter(self) -> Interpreter:
        integrand = self._valuation.integrand
        names = ["price", *(part.name for part in integrand.parts)]
        return Interpreter(integrand, names, self.request.simulation)

    def simulate(self, chunk: int) -> PriceTally:
        main = self._executor.tally(chunk, self.sampling.origin, self.sampling.unit)
        if self._bias_run is None:
            return PriceTally(main=main)
        paths = max(main.paths // _PATHS_PER_BIAS_PATH, 64)
        return PriceTally(main=main, bias=self._bias_run.moments(chunk, paths))

    def headline(self, tally: PriceTally) -> Headline:
        figures = self._interpreter.figures(tally.main)
        return Headline(tally.main.paths, figures.estimates[0], figures.settled)

    def report(self, tally: PriceTally) -> tuple[PriceResult, Diagnostics]:
        sampling, simulation, market = (
            self.sampling,
            self.request.simulation,
            self._valuation.market,
        )
        figures = self._interpreter.figures(tally.main)
        price, *trades = figures.estimates
        warnings = [*self._valuation.integrand.warnings, *sampling.warnings, *figures.warnings]
        warnings += sampling.bias_warnings(tally.main)
        bias = Estimate.exact(0.0) if simulation.estimate_bias else None
        if tally.bias:
            (bias,) = estimates(tally.bias, simulation.confidence)
            warnings += bias_warnings(bias, price)
        is_portfolio = isinstance(self.request.product, Portfolio)
        result = PriceResult(price=price, trades=(trades or [price]) if is_portfolio else None)
        return result, Diagnostics(
            paths=tally.main.paths,
            seed=self.request.seed,
            techniques=sampling.design.techniques,
            variance_reduction_factor=sampling.variance_reduction_factor(tally.main, price),
            effective_sample_size=sampling.effective_sample_size(tally.main),
            scheme=market.setup.scheme.name,
            steps=len(market.step_lengths),
            bias=bias,
            warnings=warnings,
        )
