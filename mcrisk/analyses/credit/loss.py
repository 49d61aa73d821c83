"""The `credit-loss` kind: the distribution of a portfolio's loss by a horizon."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from mcrisk.analyses.credit.body import controlled, with_enough_plain_paths
from mcrisk.analyses.credit.defaults import Defaults, Detail
from mcrisk.analyses.credit.portfolio import PortfolioRequest
from mcrisk.analyses.credit.sampling import (
    AUTOMATIC_TECHNIQUES,
    CreditSampler,
    SamplingPlan,
    uneven_weights_warning,
)
from mcrisk.analyses.credit.terms import ContractTerms
from mcrisk.marketdata.curves import Rate
from mcrisk.montecarlo.auto import SamplingProblem, choose_techniques
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimation.histogram import Histogram
from mcrisk.montecarlo.estimation.losses import LossGrid, weighted_quantiles
from mcrisk.montecarlo.estimation.risk_measures import (
    MIN_TAIL_PATHS,
    RELIABLE_TAIL_PATHS,
    RiskMeasures,
)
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
"""Of a sum of losses, as a share of the largest possible loss."""
_QUARTERLY = 4
_SETTLED_VAR_PATHS = 1000
"""A VaR on an atom soon has no error while its ES still has, so a target also waits for this many
paths beyond it."""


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

    @cached_property
    def terms(self) -> ContractTerms:
        return ContractTerms(self.rate, self.horizon, _QUARTERLY)

    @cached_property
    def sampler(self) -> CreditSampler:
        return CreditSampler(self.model, self.losses_given_default, self.seed)

    @property
    def edges(self) -> list[float]:
        """The thresholds less rounding, so that a loss equal to one counts as reaching it."""
        return [threshold - _ROUNDING * self.sampler.max_loss for threshold in self.loss_thresholds]


class CreditLossResult(Record):
    """The tail of a credit portfolio's loss."""

    tail_probabilities: list[Estimate]
    """For each threshold x, P(L ≥ x), as a decimal."""
    var: list[Estimate]
    """For each level, the lowest loss x with P(L ≤ x) ≥ level, in money."""
    es: list[Estimate]
    """For each level, the mean of VaR over the levels above, in money."""
    expected_loss: Estimate
    """In closed form, since sampling that favours the tail is poor at the mean."""
    contributions: list[Estimate]
    """For each entry of `names`, its share of the first ES, in money, with its whole `count`."""
    histogram: Histogram
    """Of the loss, in money."""


def _estimator(request: CreditLossRequest, sampling: SamplingPlan) -> Estimator:
    """The estimator of the loss on each entry of `names`."""
    count = len(request.names)
    each = np.array([name.notional * (1.0 - name.recovery) for name in request.names])

    def losses_by_name(factors: Floats, defaults: Defaults, stream: Stream) -> Floats:
        width = factors.shape[2]
        cells = request.group_names[defaults.groups] * width + defaults.paths
        return np.bincount(cells, minlength=count * width).reshape(count, width) * each[:, None]

    driver, weights, parts, _ = request.sampler.simulate(
        sampling, losses_by_name, count, Detail.WHO
    )
    return loss_estimator(driver, sampling.design, weights, parts)


def _figures(request: CreditLossRequest, losses: Floats, weights: Floats) -> Floats:
    """`[figure, path]`: what each tail probability, VaR and ES takes its error from."""
    quantiles = weighted_quantiles(losses, weights, 1.0 - np.array(request.levels))[:, None]
    reached = losses >= np.array(request.edges)[:, None]
    return np.vstack([reached, losses > quantiles, (losses - quantiles).clip(0.0)])


class _LossSampling(SamplingProblem[SamplingPlan]):
    """The figures are the probability of each loss threshold, then the VaR at each level."""

    def __init__(self, request: CreditLossRequest) -> None:
        super().__init__(request.simulation, AUTOMATIC_TECHNIQUES)
        self._request, self._sampler = request, request.sampler

    def chances(self) -> list[float]:
        mean, largest = self._sampler.expected_loss, self._sampler.max_loss
        thresholds = [0.0 if mean < edge <= largest else 1.0 for edge in self._request.edges]
        return [*thresholds, *(1.0 - level for level in self._request.levels)]

    def fit(self, techniques: Sequence[str], figures: Sequence[int]) -> SamplingPlan:
        edges, levels = self._request.edges, self._request.levels
        tails = [1.0 - levels[figure - len(edges)] for figure in figures if figure >= len(edges)]
        thresholds = [edges[figure] for figure in figures if figure < len(edges)]
        targets = thresholds + self._var_targets(techniques, tails)
        return self._sampler.plan(techniques, targets, LEAST_PLAIN_SHARE)

    def _var_targets(self, techniques: Sequence[str], tails: Sequence[float]) -> list[float]:
        """For each tail probability, a loss to aim at: the first beyond its VaR in a pilot.

        The VaR itself would be no target where it is 0, or lies on a heavy atom.
        """
        request, sampler = self._request, self._sampler
        rough = [sampler.rough_quantile(tail) for tail in tails]
        if not tails or sampler.has_many_sectors:  # whose quantiles come from simulation already
            return rough
        estimator = _estimator(request, sampler.plan(techniques, rough, LEAST_PLAIN_SHARE))
        pilot = pilot_payoffs(estimator, request, "targets")
        quantiles = weighted_quantiles(pilot["loss"], pilot["weights"], np.array(tails))
        return [
            pilot["loss"][pilot["loss"] > var].min(initial=sampler.max_loss) for var in quantiles
        ]


class CreditLossPlan(LossPlan[CreditLossRequest]):
    """A `credit-loss` run: its sampling, and the bins in which losses are counted."""

    sampling: SamplingPlan

    @classmethod
    def make(cls, request: CreditLossRequest) -> Self:
        sampling = choose_techniques(_LossSampling(request))
        estimator = _estimator(request, sampling)
        pilot = pilot_payoffs(estimator, request, "grid")
        grid = LossGrid.around(pilot["loss"], pilot["weights"], request.levels, request.edges)
        if sampling.targets and request.simulation.variance_reduction == "auto":
            losses, weights = pilot["loss"], pilot["weights"]
            figures, mean = _figures(request, losses, weights), request.sampler.expected_loss
            sampling = with_enough_plain_paths(sampling, figures, weights, losses - mean)
        return cls.sized_for(estimator, request, sampling.techniques, sampling=sampling, grid=grid)

    @cached_property
    def estimator(self) -> Estimator:
        return _estimator(self.request, self.sampling)

    def measures(self, tally: BinnedLosses) -> RiskMeasures:
        if not self.sampling.targets:
            return super().measures(tally)
        sums, paths = tally.losses, tally.losses.members
        weights, losses = sums.bins.sum(axis=2) / paths
        known = weights, losses, self.request.sampler.expected_loss, paths
        sums = sums.replace(
            bins=controlled(sums.bins.swapaxes(1, 2), *known).swapaxes(1, 2),
            tail_parts=controlled(sums.tail_parts, *known),
        )
        return super().measures(BinnedLosses(losses=sums))

    def _is_uncertain(self, edge: float) -> bool:
        """Whether a loss this large is neither certain nor impossible."""
        return 0 < edge <= self.request.sampler.max_loss

    def _tail_probability(self, measures: RiskMeasures, edge: float) -> Estimate:
        if self._is_uncertain(edge):
            return measures.tail_probability(edge)
        return Estimate.exact(float(edge <= 0))

    def headline(self, tally: BinnedLosses) -> Headline:
        measures, request, paths = self.measures(tally), self.request, tally.losses.paths
        if request.edges:
            edge = request.edges[0]
            figure = self._tail_probability(measures, edge)
            settled = not figure.std_error or measures.paths_from(edge) >= RELIABLE_TAIL_PATHS
            return Headline(paths, figure, settled, "tail_probabilities.0")
        level = request.levels[0]
        settled = measures.paths_beyond_var(level) >= _SETTLED_VAR_PATHS
        return Headline(paths, measures.var(level), settled, "var.0")

    def report(self, tally: BinnedLosses) -> tuple[CreditLossResult, Diagnostics]:
        request, measures, paths = self.request, self.measures(tally), tally.losses.paths
        levels, edges = request.levels, request.edges
        result = CreditLossResult(
            tail_probabilities=[self._tail_probability(measures, edge) for edge in edges],
            var=[measures.var(level) for level in levels],
            es=[measures.es(level) for level in levels],
            expected_loss=Estimate.exact(request.sampler.expected_loss),
            contributions=measures.contributions(levels[0]),
            histogram=measures.histogram(),
        )
        uncertain = {place: edge for place, edge in enumerate(edges) if self._is_uncertain(edge)}
        warnings = [
            *request.model.warnings,
            *self.sampling.warnings(request.simulation),
            *resolution_warnings(measures, levels, uncertain),
        ]
        probability = result.tail_probabilities[0] if edges else measures.tail_at_var(levels[0])
        is_weighted = bool(self.sampling.targets)
        for place, edge in uncertain.items():
            if is_weighted and measures.paths_from(edge) >= MIN_TAIL_PATHS:
                found = result.tail_probabilities[place]
                warnings += uneven_weights_warning(f"tail_probabilities.{place}", found)
        return result, Diagnostics(
            paths=paths,
            seed=request.seed,
            techniques=self.techniques,
            variance_reduction_factor=self.reduction_factor(probability, paths),
            effective_sample_size=measures.effective_sample_size() if is_weighted else None,
            warning_details=warnings,
        )
