"""Plan, simulate and report value at risk (VaR) and expected shortfall (ES) by Monte Carlo."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mcrisk.analyses.var.factors import Factors, ResampledFactors
from mcrisk.analyses.var.history_error import HistoryError
from mcrisk.analyses.var.remote_losses import remote_loss_twists
from mcrisk.analyses.var.request import VarRequest, VarResult
from mcrisk.analyses.var.risk_model import RiskModel
from mcrisk.analyses.var.warnings import market_warnings
from mcrisk.montecarlo.auto import SamplingProblem, choose_techniques
from mcrisk.montecarlo.estimation.losses import LossGrid, weighted_quantiles
from mcrisk.montecarlo.estimation.risk_measures import RELIABLE_TAIL_PATHS
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.loss_plan import (
    BinnedLosses,
    LossPlan,
    loss_estimator,
    pilot_payoffs,
    resolution_warnings,
    weights_do_harm,
)
from mcrisk.montecarlo.plan import Diagnostics, Headline
from mcrisk.montecarlo.replicated_plan import design_for
from mcrisk.montecarlo.sampling.twisting import Twist
from mcrisk.numerics.arrays import Floats
from mcrisk.simulation.driver import Driver

_PLAIN_SHARE = 0.15
"""The share of untwisted paths: however poor the approximation, no weight exceeds its inverse."""
_REMOTE_SHARE = 0.25
"""The share of paths for remote losses, if the book has any."""
_MAX_TWISTS = 6
"""Each costs an exponential on every path, and one twist covers the figures near its own."""
_LOWEST_CUMULANT = -300.0
"""No twist goes deeper than a probability of e⁻³⁰⁰, so that squared weights do not underflow."""
_UNTWISTED = [Twist(probability=1.0)]


def _estimator(
    model: RiskModel, request: VarRequest, techniques: Sequence[str], twists: Sequence[Twist]
) -> Estimator:
    """The estimator of each position's loss. Its pilots also give the loss's `approximation`."""
    driver, (exposure, factors) = Driver(), model.build(request)
    drawn = factors.draw(driver, twists, aligned=bool({"sobol", "stratified"} & set(techniques)))
    parts = exposure.losses(drawn.returns)
    design, weights = design_for(techniques), driver.weights * drawn.weight
    return loss_estimator(driver, design, weights, parts, approximation=drawn.approximation)


def _mixture(factors: Factors, thresholds: Sequence[float], remote: Sequence[Twist]) -> list[Twist]:
    """Twists to the first threshold, to some of the others and to remote losses; and no twist.

    The first threshold gets as many paths as the others together.
    """
    others = np.sort(thresholds[1:])
    if others.size:
        others = others[np.unique(np.linspace(0, len(others) - 1, _MAX_TWISTS - 1).astype(int))]
    shares = np.append(max(len(others), 1), np.ones(len(others)))
    shares *= (1.0 - _PLAIN_SHARE - _REMOTE_SHARE * bool(remote)) / shares.sum()
    twists = [factors.form.twist_to(float(x), _LOWEST_CUMULANT) for x in (thresholds[0], *others)]
    return [
        *(t.replace(probability=s) for t, s in zip(twists, shares.tolist(), strict=True)),
        *(twist.replace(probability=_REMOTE_SHARE * twist.probability) for twist in remote),
        Twist(probability=_PLAIN_SHARE),
    ]


@dataclass(frozen=True)
class _Fit:
    """The techniques and twists of a run, and a pilot's losses and weights under them."""

    techniques: Sequence[str]
    twists: list[Twist]
    estimator: Estimator
    losses: Floats
    weights: Floats


class _VarSampling(SamplingProblem[_Fit]):
    """Importance sampling by twisting the book's delta-gamma approximation.

    The figures are the VaR at each level, the probability of each loss threshold, and last what the
    ES owes to losses that the approximation does not see.
    """

    def __init__(self, model: RiskModel, request: VarRequest) -> None:
        super().__init__(request.simulation, () if request.resamples else ("importance", "sobol"))
        self._model, self._request = model, request
        self._tails = 1.0 - np.array(request.levels)

    @cached_property
    def _rough_quantiles(self) -> list[float]:
        """Of the approximation's quadratic form, at each level."""
        form = self._model.build(self._request)[1].form
        return [form.threshold_at(tail) for tail in self._tails]

    @cached_property
    def _remote_twists(self) -> list[Twist]:
        exposure, factors = self._model.build(self._request)
        rough_var = factors.offset + min(self._rough_quantiles)
        return remote_loss_twists(exposure, factors, rough_var, float(self._tails.min()))

    def chances(self) -> list[float]:
        of_thresholds = [0.0] * len(self._request.loss_thresholds)
        return [*self._tails.tolist(), *of_thresholds, 0.0 if self._remote_twists else 1.0]

    def fit(self, techniques: Sequence[str], figures: Sequence[int]) -> _Fit:
        twists = self._twists(techniques, figures) if figures else _UNTWISTED
        estimator = _estimator(self._model, self._request, techniques, twists)
        pilot = pilot_payoffs(estimator, self._request, "grid")
        return _Fit(techniques, twists, estimator, pilot["loss"], pilot["weights"])

    def _twists(self, techniques: Sequence[str], figures: Sequence[int]) -> list[Twist]:
        """Twist to rough quantiles of the approximation, then to those that a pilot finds."""
        model, request = self._model, self._request
        _, factors = model.build(request)
        asked = [threshold - factors.offset for threshold in request.loss_thresholds]

        def toward(quantiles: Sequence[float]) -> list[Twist]:
            thresholds = [*quantiles, *asked]
            chosen = [thresholds[figure] for figure in figures if figure < len(thresholds)]
            return _mixture(factors, chosen or thresholds[:1], self._remote_twists)

        rough = toward(self._rough_quantiles)
        pilot = pilot_payoffs(_estimator(model, request, techniques, rough), request, "twist")
        quantiles = weighted_quantiles(pilot["approximation"], pilot["weights"], self._tails)
        return toward(quantiles.tolist())

    def weights_do_harm(self, fit: _Fit) -> bool:
        """On a hedged book the approximation can point the wrong way."""
        return weights_do_harm(fit.losses, fit.weights, float(self._tails[0]))


class VarPlan(LossPlan[VarRequest]):
    """A VaR run: the fitted market, the twists, and the bins in which losses are counted."""

    model: RiskModel
    twists: list[Twist]
    history_error: HistoryError | None
    """When days are resampled: the error that comes from the history's finite length."""

    @classmethod
    def make(cls, request: VarRequest) -> Self:
        model = RiskModel.fit(request)
        exposure, factors = model.build(request)
        fit = choose_techniques(_VarSampling(model, request))
        error = None
        if isinstance(factors, ResampledFactors):
            error = HistoryError.measure(request, exposure, factors)
        return cls.sized_for(
            fit.estimator,
            request,
            fit.techniques,
            model=model,
            twists=fit.twists,
            grid=LossGrid.around(fit.losses, fit.weights, request.levels, request.loss_thresholds),
            history_error=error,
        )

    @cached_property
    def estimator(self) -> Estimator:
        return _estimator(self.model, self.request, self.techniques, self.twists)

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
        warnings += resolution_warnings(measures, levels, dict(enumerate(thresholds)))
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
