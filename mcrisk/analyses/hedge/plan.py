"""Plan, simulate and report a hedge."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from mcrisk.analyses.hedge.hedged_portfolio import HedgedPortfolio, HedgedValuation
from mcrisk.analyses.hedge.ratios import FittedHedge
from mcrisk.analyses.hedge.request import HedgeRequest, HedgeResult
from mcrisk.analyses.price.bias import bias_integrand
from mcrisk.analyses.price.model_plan import ModelPlan, ModelTally
from mcrisk.graph import exceeds
from mcrisk.montecarlo.error_analysis import ErrorAnalysis, Figures
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimation.histogram import Histogram
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.pilot import run_pilot
from mcrisk.montecarlo.plan import Diagnostics, Headline
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling_plan import plan_sampling
from mcrisk.montecarlo.tuning import Tuner
from mcrisk.schema.warning import JobWarning
from mcrisk.valuation.pricer import Valuation, Valuations

_BINS = 40


def _estimator(valuation: Valuation, design: Design, edges: list[float]) -> Estimator:
    """The squared error (named for `error_std`, which it gives), the error, and each bin."""
    assert isinstance(valuation, HedgedValuation)
    estimator, error = valuation.integrand.estimator(design), valuation.error
    above = exceeds(error, np.array([-np.inf, *edges[1:-1], np.inf]))
    means = {"mean_error": error, "histogram": above[:-1] - above[1:]}
    return estimator.with_means({name: node * estimator.weights for name, node in means.items()})


class HedgePlan(ModelPlan[HedgeRequest]):
    fitted: list[FittedHedge | None]
    edges: list[float]

    @classmethod
    def make(cls, request: HedgeRequest) -> Self:
        simulation, paths = request.simulation, request.pricer.paths(request.setup)
        fitted = [
            None
            if hedged.closed_form(np.zeros(1), hedged.paths.spots[:1]) is not None
            else hedged.fit((request.seed, "hedge", number), simulation.confidence)
            for number, hedged in enumerate(request.pricer.hedged(paths))
        ]
        valuations = Valuations(request.pricer.with_fits(fitted), request.setup)
        plain = valuations.under(False, False)
        assert isinstance(plain, HedgedValuation)
        errors = run_pilot(
            plain.integrand, Design(), [plain.error], (request.seed, "bins"), groups=4096
        ).values
        low, high = np.quantile(errors, [0.001, 0.999])
        margin = max(0.1 * (high - low), 1e-9)
        edges = np.linspace(low - margin, high + margin, _BINS + 1).tolist()
        tuned = Tuner(valuations.integrand, simulation).tune()
        valuation = valuations.under(False, tuned.design.moment_matching)
        estimator = _estimator(valuation, tuned.design, edges)
        # By the delta method, in the unit of the standard deviation.
        deviation = float((errors**2).std() / (2.0 * errors.std())) if errors.std() > 0 else 0.0
        sampling = plan_sampling(
            tuned, estimator, valuation.integrand, lambda _: deviation, simulation
        )
        return cls(request=request, sampling=sampling, fitted=fitted, edges=edges)

    @cached_property
    def _pricer(self) -> HedgedPortfolio:
        return self.request.pricer.with_fits(self.fitted)

    @cached_property
    def _valuations(self) -> Valuations:
        return Valuations(self._pricer, self.request.setup)

    def _estimator(self) -> Estimator:
        return _estimator(self._valuation, self.sampling.design, self.edges)

    def _bias_integrand(self) -> Integrand:
        scale = 0.5 / math.sqrt(max(self.sampling.origin, 1e-300))
        return bias_integrand(
            self._pricer,
            self.request.setup,
            lambda setup, driver: self._pricer.value(setup, driver).integrand.total * scale,
        )

    @cached_property
    def _error_analysis(self) -> ErrorAnalysis:
        columns = self._estimator().columns
        return ErrorAnalysis(self._valuation.integrand, columns, self.request.simulation)

    def _figures(self, tally: ModelTally) -> Figures:
        figures = self._error_analysis.figures(tally.run)
        square, mean = figures["error_std"], figures["mean_error"]

        def root(second_moment: float) -> float:
            return math.sqrt(max(second_moment - mean.value**2, 0.0))

        value = root(square.value)
        error = 0.5 * square.std_error / value if value else 0.0
        deviation = Estimate(
            value=value, std_error=error, ci=(root(square.ci[0]), root(square.ci[1]))
        )
        return replace(figures, headline=deviation)

    def headline(self, tally: ModelTally) -> Headline:
        figures = self._figures(tally)
        return Headline(tally.run.paths, figures.headline, figures.settled)

    def report(self, tally: ModelTally) -> tuple[HedgeResult, Diagnostics]:
        figures = self._figures(tally)
        mean, bins = figures["mean_error"], figures.elements("histogram")
        premium, ratio = self._pricer.opening(self._valuation.paths)
        result = HedgeResult(
            error_std=figures.headline,
            mean_error=mean.plus(premium).plus(Estimate.exact(-premium.value)),
            hedge_ratio=ratio,
            premium=premium,
            histogram=Histogram(edges=self.edges, probabilities=bins),
        )
        noise = max((fitted.added_variance for fitted in self.fitted if fitted), default=None)
        warnings = []
        if noise is not None:
            warnings.append(
                JobWarning(
                    "regression_hedge_ratio",
                    "Each ratio, hedge_ratio included, is a regression slope over its whole "
                    "period, which differs from an instant's delta if the period is long. The "
                    f"regression's noise adds about {math.sqrt(1 + 2 * noise) - 1:.1%} to "
                    "error_std.",
                )
            )
        return result, self._diagnostics(tally, figures, warnings)
