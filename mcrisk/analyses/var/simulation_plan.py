"""Plan, simulate and report value at risk (VaR) and expected shortfall (ES) by Monte Carlo."""

from functools import cached_property
from typing import Self

from mcrisk.analyses.var.factors import ResampledFactors
from mcrisk.analyses.var.history_error import HistoryError
from mcrisk.analyses.var.request import VarRequest, VarResult
from mcrisk.analyses.var.risk_model import RiskModel
from mcrisk.analyses.var.sampling import VarSampling, var_estimator
from mcrisk.analyses.var.valuation_error import ValuationError
from mcrisk.analyses.var.warnings import market_warnings
from mcrisk.montecarlo.auto import choose_techniques
from mcrisk.montecarlo.estimation.losses import LossGrid
from mcrisk.montecarlo.estimation.risk_measures import RELIABLE_TAIL_PATHS
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.loss_plan import (
    BinnedLosses,
    LossPlan,
    resolution_warnings,
)
from mcrisk.montecarlo.plan import Diagnostics, Headline
from mcrisk.montecarlo.sampling.twisting import Twist


class VarPlan(LossPlan[VarRequest]):
    """A VaR run: the fitted market, the twists, and the bins in which losses are counted."""

    model: RiskModel
    twists: list[Twist]
    history_error: HistoryError | None
    """When days are resampled: the error that comes from the history's finite length."""
    valuation_error: ValuationError | None
    """When some products have no closed form."""

    @classmethod
    def make(cls, request: VarRequest) -> Self:
        model = RiskModel.fit(request)
        exposure, factors = model.build(request)
        fit = choose_techniques(
            VarSampling(request, exposure, factors, request.levels, request.loss_thresholds)
        )
        error = None
        if isinstance(factors, ResampledFactors):
            error = HistoryError.measure(request, exposure, factors)
        of_valuation = None
        if model.curves:
            of_valuation = ValuationError.simulated(request, exposure, factors, fit.twists)
        return cls.sized_for(
            fit.estimator,
            request,
            fit.techniques,
            model=model,
            twists=fit.twists,
            grid=LossGrid.around(fit.losses, fit.weights, request.levels, request.loss_thresholds),
            history_error=error,
            valuation_error=of_valuation,
        )

    @cached_property
    def estimator(self) -> Estimator:
        return var_estimator(*self.model.build(self.request), self.techniques, self.twists)

    def headline(self, tally: BinnedLosses) -> Headline:
        """The first VaR with its sampling error alone: more paths do not shrink a history's."""
        measures, level = self.measures(tally), self.request.levels[0]
        settled = measures.paths_beyond_var(level) >= RELIABLE_TAIL_PATHS
        return Headline(tally.losses.paths, measures.var(level), settled, "var.0")

    def report(self, tally: BinnedLosses) -> tuple[VarResult, Diagnostics]:
        request, measures, paths = self.request, self.measures(tally), tally.losses.paths
        levels, thresholds = request.levels, request.loss_thresholds
        result = VarResult(
            var=[measures.var(level) for level in levels],
            es=[measures.es(level) for level in levels],
            tail_probabilities=[measures.tail_probability(threshold) for threshold in thresholds],
            contributions=measures.contributions(levels[0]),
            histogram=measures.histogram(),
        )
        warnings = market_warnings(self.model, request, result, measures.highest)
        if self.history_error:
            result = self.history_error.added_to(result, request, measures)
            warnings += self.history_error.warnings
        factor = None
        if result.var[0].std_error:
            factor = self.reduction_factor(measures.tail_at_var(levels[0]), paths)
        if self.valuation_error:
            warnings += self.valuation_error.warnings(result.var[0])
            result = self.valuation_error.added_to(result, request.simulation.confidence)
        warnings += resolution_warnings(measures, levels, dict(enumerate(thresholds)))
        is_weighted = "importance" in self.techniques
        return self.model.with_basis(result, request), Diagnostics(
            paths=paths,
            seed=request.seed,
            techniques=self.techniques,
            variance_reduction_factor=factor,
            effective_sample_size=measures.effective_sample_size() if is_weighted else None,
            fit=self.model.reported_fit,
            warning_details=warnings,
        )
