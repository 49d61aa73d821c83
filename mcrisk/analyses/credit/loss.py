"""The `credit-loss` kind: a portfolio's loss by a horizon."""

from functools import cached_property
from typing import Self

import numpy as np

from mcrisk.analyses.credit.defaults import Defaults
from mcrisk.analyses.credit.portfolio import PortfolioRequest
from mcrisk.analyses.credit.sampling import Aim, CreditSampler
from mcrisk.marketdata.curves import Rate
from mcrisk.marketdata.hazard import Terms
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimation.histogram import Histogram
from mcrisk.montecarlo.estimation.losses import LossGrid, weighted_quantiles
from mcrisk.montecarlo.estimation.risk_measures import MIN_TAIL_PATHS, RiskMeasures
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.loss_plan import (
    LEAST_PLAIN_SHARE,
    BinnedLosses,
    Levels,
    LossPlan,
    Thresholds,
    loss_estimator,
    pilot_payoffs,
    resolution_warnings,
)
from mcrisk.montecarlo.plan import Diagnostics, Headline
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Stream
from mcrisk.schema.fields import FutureTime
from mcrisk.schema.record import Record

_ROUNDING = 1e-12


class CreditLossRequest(PortfolioRequest):
    """The distribution of a credit portfolio's undiscounted loss."""

    horizon: FutureTime = 1.0
    """Years or a date."""
    loss_thresholds: Thresholds = []
    """Losses x, in money, for which P(L ≥ x) is wanted. The first is the headline figure."""
    levels: Levels = [0.99]
    """Decimals. Without a threshold, the first VaR is the headline figure."""
    rate: Rate = 0.0
    """Used only to bootstrap CDS quotes, whose premiums are quarterly."""

    @property
    def terms(self) -> Terms:
        return Terms(self.rate, self.horizon, 4)

    @cached_property
    def sampler(self) -> CreditSampler:
        return CreditSampler(self.model, self.losses_given_default)

    @property
    def edges(self) -> list[float]:
        """A loss that equals a threshold reaches it, however its sum was rounded."""
        return [threshold - _ROUNDING * self.sampler.highest for threshold in self.loss_thresholds]


class CreditLossResult(Record):
    tail_probabilities: list[Estimate]
    """For each threshold x, P(L ≥ x), as a decimal."""
    var: list[Estimate]
    """For each level, the lowest loss x with P(L ≤ x) ≥ level, in money."""
    es: list[Estimate]
    """For each level, the mean of VaR over the levels above, in money."""
    expected_loss: Estimate
    """In closed form, since sampling that favours the tail is poor at the mean."""
    contributions: list[Estimate]
    """Each entry of `names`' share of the first ES, its whole count together."""
    histogram: Histogram
    """Of the loss, in money."""


def _estimator(request: CreditLossRequest, aim: Aim) -> Estimator:
    count = len(request.names)
    each = np.array([name.notional * (1.0 - name.recovery) for name in request.names])

    def by_name(factors: Floats, defaults: Defaults, stream: Stream) -> Floats:
        width = factors.shape[2]
        places = request.owners[defaults.entries] * width + defaults.paths
        return np.bincount(places, minlength=count * width).reshape(count, width) * each[:, None]

    driver, weights, parts = request.sampler.rows(aim, count, by_name, timed=False)
    return loss_estimator(driver, aim.design, weights, parts)


class CreditLossPlan(LossPlan[CreditLossRequest]):
    aim: Aim

    @classmethod
    def make(cls, request: CreditLossRequest) -> Self:
        sampler, techniques = request.sampler, request.techniques
        tails = 1.0 - np.array(request.levels)
        aim = sampler.aim(techniques, [], LEAST_PLAIN_SHARE)
        if "importance" in techniques:
            aim = sampler.aim(techniques, list(map(sampler.goal_at, tails)), LEAST_PLAIN_SHARE)
            pilot = pilot_payoffs(_estimator(request, aim), request, "goals")
            losses, weights = pilot["loss"], pilot["weights"]
            # Just past VaR, since a VaR of 0 or on a heavy atom is no rare loss.
            past = [
                losses[losses > var].min(initial=sampler.highest)
                for var in weighted_quantiles(losses, weights, tails)
            ]
            aim = sampler.aim(techniques, [*request.edges, *past], LEAST_PLAIN_SHARE)
        estimator = _estimator(request, aim)
        pilot = pilot_payoffs(estimator, request, "grid")
        grid = LossGrid.around(pilot["loss"], pilot["weights"], request.levels, request.edges)
        return cls.sized_for(estimator, request, aim.design.techniques, aim=aim, grid=grid)

    @cached_property
    def estimator(self) -> Estimator:
        return _estimator(self.request, self.aim)

    def _tail_probability(self, measures: RiskMeasures, edge: float) -> Estimate:
        if not 0 < edge <= self.request.sampler.highest:
            return Estimate.exact(float(edge <= 0))
        return measures.tail_probability(edge)

    def headline(self, tally: BinnedLosses) -> Headline:
        measures, request, paths = self.measures(tally), self.request, tally.losses.paths
        if request.edges:
            edge = request.edges[0]
            figure = self._tail_probability(measures, edge)
            settled = not figure.std_error or measures.paths_from(edge) >= 3 * MIN_TAIL_PATHS
            return Headline(paths, figure, settled)
        # A VaR on an atom soon has no error, while its ES still has, so a target waits longer.
        level = request.levels[0]
        settled = measures.paths_beyond_var(level) >= 100 * MIN_TAIL_PATHS
        return Headline(paths, measures.var(level), settled)

    def report(self, tally: BinnedLosses) -> tuple[CreditLossResult, Diagnostics]:
        request, measures, paths = self.request, self.measures(tally), tally.losses.paths
        levels, edges = request.levels, request.edges
        result = CreditLossResult(
            tail_probabilities=[self._tail_probability(measures, edge) for edge in edges],
            var=[measures.var(level) for level in levels],
            es=[measures.es(level) for level in levels],
            expected_loss=Estimate.exact(request.sampler.mean),
            contributions=measures.contributions(levels[0]),
            histogram=measures.histogram(),
        )
        possible = [edge for edge in edges if 0 < edge <= request.sampler.highest]
        warnings = [
            *request.model.warnings,
            *self.aim.all_warnings(request.simulation),
            *resolution_warnings(measures, levels, possible),
        ]
        probability = result.tail_probabilities[0] if edges else measures.tail_at_var(levels[0])
        return result, Diagnostics(
            paths=paths,
            seed=request.seed,
            techniques=self.techniques,
            variance_reduction_factor=self.reduction_factor(probability, paths),
            effective_sample_size=measures.effective_sample_size() if self.aim.goals else None,
            warning_details=warnings,
        )
