"""Plan, simulate and report VaR and ES."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from mcrisk.analyses.var.factors import Factors, ResampledFactors
from mcrisk.analyses.var.history_error import HistoryError
from mcrisk.analyses.var.request import VarRequest, VarResult
from mcrisk.analyses.var.risk_model import RiskModel
from mcrisk.analyses.var.warnings import cap_warnings, reach_warnings
from mcrisk.montecarlo.estimation.losses import LossGrid, weighted_quantiles
from mcrisk.montecarlo.estimation.risk_measures import MIN_TAIL_PATHS
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.loss_plan import (
    BinnedLosses,
    LossPlan,
    loss_estimator,
    pilot_payoffs,
    resolution_warnings,
)
from mcrisk.montecarlo.plan import Diagnostics, Headline
from mcrisk.montecarlo.replicated_plan import design_for, technique_names
from mcrisk.montecarlo.sampling.twisting import Twist
from mcrisk.simulation.driver import Driver

_PLAIN_SHARE = 0.15
"""Of untwisted paths: however poor the approximation, no weight exceeds one over this."""
_MAX_TWISTS = 6
_DEEPEST_TWIST = -300.0
_UNTWISTED = [Twist(probability=1.0)]


def _estimator(
    model: RiskModel, request: VarRequest, techniques: Sequence[str], twists: Sequence[Twist]
) -> Estimator:
    """Its payoffs are the loss and its approximation, and its columns the parts."""
    driver, (exposure, factors) = Driver(), model.build(request)
    drawn = factors.draw(driver, twists, aligned=bool({"sobol", "stratified"} & set(techniques)))
    parts = exposure.losses(drawn.returns)
    design, weights = design_for(techniques), driver.weights * drawn.weight
    return loss_estimator(driver, design, weights, parts, approximation=drawn.approximation)


def _mixture(factors: Factors, thresholds: Sequence[float]) -> list[Twist]:
    """The headline's twist, some of the other figures', and the untwisted law."""
    others = np.sort(thresholds[1:])
    if others.size:
        others = others[np.unique(np.linspace(0, len(others) - 1, _MAX_TWISTS - 1).astype(int))]
    shares = np.append(max(len(others), 1), np.ones(len(others)))
    shares *= (1.0 - _PLAIN_SHARE) / shares.sum()
    twists = [factors.form.twist_to(float(x), _DEEPEST_TWIST) for x in (thresholds[0], *others)]
    return [
        *(t.replace(probability=s) for t, s in zip(twists, shares.tolist(), strict=True)),
        Twist(probability=_PLAIN_SHARE),
    ]


class VarPlan(LossPlan[VarRequest]):
    model: RiskModel
    twists: list[Twist]
    history_error: HistoryError | None

    @classmethod
    def make(cls, request: VarRequest) -> Self:
        model, simulation = RiskModel.fit(request), request.simulation
        exposure, factors = model.build(request)
        automatic = () if request.resamples else ("importance", "sobol")
        techniques = technique_names(simulation, automatic)
        twists, tails = _UNTWISTED, 1.0 - np.array(request.levels)
        if "importance" in techniques:
            asked = [threshold - factors.offset for threshold in request.loss_thresholds]
            twists = _mixture(factors, [*map(factors.form.threshold_at, tails), *asked])
            first_try = _estimator(model, request, techniques, twists)
            pilot = pilot_payoffs(first_try, request, "twist")
            guesses, weights = pilot["approximation"], pilot["weights"]
            twists = _mixture(factors, [*weighted_quantiles(guesses, weights, tails), *asked])
        estimator = _estimator(model, request, techniques, twists)
        pilot = pilot_payoffs(estimator, request, "grid")
        losses, weights = pilot["loss"], pilot["weights"]
        in_tail = weights * (losses >= weighted_quantiles(losses, weights, tails[:1]))
        is_worse_than_plain = (in_tail**2).sum() > 1.2 * in_tail.sum()
        is_automatic = simulation.variance_reduction == "auto"
        if is_automatic and is_worse_than_plain and not request.loss_thresholds:
            # On a hedged book the approximation can point the wrong way.
            techniques, twists = [name for name in techniques if name != "importance"], _UNTWISTED
            estimator = _estimator(model, request, techniques, twists)
        grid = LossGrid.around(losses, weights, request.levels, request.loss_thresholds)
        error = None
        if isinstance(factors, ResampledFactors):
            error = HistoryError.measure(request, exposure, factors)
        return cls.sized_for(
            estimator,
            request,
            techniques,
            model=model,
            twists=twists,
            grid=grid,
            history_error=error,
        )

    @cached_property
    def estimator(self) -> Estimator:
        return _estimator(self.model, self.request, self.techniques, self.twists)

    def headline(self, tally: BinnedLosses) -> Headline:
        """By the paths' error alone: no number of them shrinks a history's."""
        measures, level = self.measures(tally), self.request.levels[0]
        settled = measures.paths_beyond_var(level) >= 3 * MIN_TAIL_PATHS
        return Headline(tally.losses.paths, measures.var(level), settled)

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
        warnings = self.model.warnings + cap_warnings(self.model, request, result)
        warnings += reach_warnings(self.model, request, result, measures.highest)
        if self.history_error:
            result = self.history_error.added_to(result, request, measures)
            warnings += self.history_error.warnings
        warnings += resolution_warnings(measures, levels, thresholds)
        factor = None
        if result.var[0].std_error:
            factor = self.reduction_factor(measures.tail_at_var(levels[0]), paths)
        is_weighted = "importance" in self.techniques
        return result, Diagnostics(
            paths=paths,
            seed=request.seed,
            techniques=self.techniques,
            variance_reduction_factor=factor,
            effective_sample_size=measures.effective_sample_size() if is_weighted else None,
            fit=self.model.reported_fit,
            warning_details=warnings,
        )
