"""Plan, simulate and report a hedge."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from mcrisk.analyses.hedge.hedged_portfolio import HedgedPortfolio, HedgedValuation
from mcrisk.analyses.hedge.ratios import FittedHedge
from mcrisk.analyses.hedge.request import HedgeRequest, HedgeResult
from mcrisk.analyses.price.model_plan import ModelPlan, ModelTally
from mcrisk.graph import Node, exceeds
from mcrisk.montecarlo.error_analysis import ErrorAnalysis, Figures
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimation.histogram import Histogram
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.pilot import run_pilot
from mcrisk.montecarlo.plan import Diagnostics, Headline
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling_plan import plan_sampling
from mcrisk.montecarlo.tuning import Tuner
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.scheme import Setup
from mcrisk.valuation.pricer import Valuation, Valuations

_BINS = 40  # of the result's histogram
_PILOT_PATHS = 4096  # they place its edges between their 0.1% and 99.9% quantiles
_FEW_REBALANCES = 12  # over a longer period than a twelfth of the life, a slope is not the delta


def _estimator(valuation: Valuation, design: Design, edges: list[float]) -> Estimator:
    """The columns of a hedge: the squared error, the error, and the histogram's bins."""
    assert isinstance(valuation, HedgedValuation)
    estimator, error = valuation.integrand.estimator(design), valuation.error
    above = exceeds(error, np.array([-np.inf, *edges[1:-1], np.inf]))
    means = {"mean_error": error, "histogram": above[:-1] - above[1:]}
    return estimator.with_means({name: node * estimator.weights for name, node in means.items()})


class HedgePlan(ModelPlan[HedgeRequest]):
    """The plan of a `hedge` job. Its headline is the hedging error's standard deviation."""

    fitted: list[FittedHedge | None]
    """For each position; None where its ratios have a closed form."""
    edges: list[float]
    """Of the histogram's bins."""

    @classmethod
    def _with_given_steps(cls, request: HedgeRequest) -> Self:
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
            plain.integrand, Design(), [plain.error], (request.seed, "bins"), groups=_PILOT_PATHS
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

    def _path_headline(self, setup: Setup, driver: Driver) -> Node:
        """The squared error, scaled so that its changes are those of `error_std`."""
        scale = 0.5 / math.sqrt(max(self.sampling.origin, 1e-300))
        return super()._path_headline(setup, driver) * scale

    @cached_property
    def _error_analysis(self) -> ErrorAnalysis:
        columns = self._estimator().columns
        return ErrorAnalysis(self._valuation.integrand, columns, self.request.simulation)

    def _figures(self, tally: ModelTally) -> Figures:
        """The estimates, with the error's standard deviation as the headline, by the delta
        method."""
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
        return result, self._diagnostics(tally, figures, list(self._warnings(result)))

    def _warnings(self, result: HedgeResult) -> Iterator[JobWarning]:
        """What the regression of the hedge ratios leaves out of the intervals."""
        if not (noises := [fitted.added_variance for fitted in self.fitted if fitted]):
            return
        if self.request.strategy == "delta" and self.request.rebalances < _FEW_REBALANCES:
            yield JobWarning(
                "regression_hedge_ratio",
                "Each ratio, hedge_ratio included, is a regression slope over its whole period. "
                "With so few rebalances that differs from an instant's delta. Ask the kind greeks "
                "for today's delta.",
                "hedge_ratio",
            )
        size = result.error_std.value * (math.sqrt(1.0 + 2.0 * max(noises)) - 1.0)
        if size > result.error_std.std_error:
            yield JobWarning(
                "regression_noise",
                f"The hedge ratios come from a regression, whose noise adds about {size:.2g} to "
                "error_std. That is not in the interval. Fewer rebalances lower it.",
                "error_std",
                size,
            )
