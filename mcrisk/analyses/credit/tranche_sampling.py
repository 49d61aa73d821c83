"""The choice of techniques for CDO tranches and basket default swaps."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mcrisk.analyses.credit.contracts import TranchedRequest
from mcrisk.analyses.credit.legs import TrancheLegs, legs_estimator
from mcrisk.analyses.credit.sampling import AUTOMATIC_TECHNIQUES, SamplingPlan
from mcrisk.montecarlo.auto import Refinement, SamplingProblem
from mcrisk.montecarlo.estimation.batching import MIN_REPLICATES, Batching, floor_power
from mcrisk.montecarlo.estimation.moments import Replicates
from mcrisk.montecarlo.executor import Executor

_PLAIN_SHARE = 0.5
"""The least under importance sampling, so that no junior tranche's variance is much raised."""
_SENIOR_MULTIPLE = 2.0
"""A tranche is in the tail if it attaches above this many times the pool's expected loss."""
_FEW_FACTORS = 2
"""Over so few, Sobol points converge fast enough for conditioning to need no trial."""
_MOST_EFFORT = 0.7
"""The cost model must foresee that conditioning takes at most this share of the time."""
_MOST_COST = 3.0
"""A run of a fixed size may take this many times the request's stated cost for each path."""
_USUAL_WIDENING, _WIDEST, _MODE_IN_DEVIATIONS = 0.7, 4.0, 1.5
"""The factors' deviation is raised by the first, or until the farthest mode lies within the third.
Weights then vanish at both ends, so a replicate's error is not that of its outermost point."""
_DEEPEST_DRAWN = 2.5
"""In deviations. A tranche that is farther out is too rare for drawn defaults to correct."""
_PILOT_MEMBERS, _PILOT_NANOSECONDS = (2, 32), 2e7
"""A pilot's replicates have the most paths within this range that take this long in all."""
_LEAST_NANOSECONDS_FOR_TRIAL = 1e8


def pilot_legs(request: TranchedRequest, sampling: SamplingPlan) -> tuple[TrancheLegs, float]:
    """The first tranche on a short run of its own, and that run's nanoseconds by the cost model."""
    estimator = legs_estimator(request, sampling, None)
    each = MIN_REPLICATES * estimator.workload.nanoseconds
    members = floor_power(np.clip(_PILOT_NANOSECONDS / each, *_PILOT_MEMBERS))
    paths = MIN_REPLICATES * members
    batching = Batching.single(
        min(estimator.workload.width, paths), members=1, replicates=MIN_REPLICATES, units=members
    )
    sums = Executor(estimator, batching, (request.seed, "pilot", "first tranche")).tally(0).samples
    assert isinstance(sums, Replicates)
    return TrancheLegs(request, 0, estimator.columns.split(sums.means), paths, 1.0), each * members


class TrancheSampling(SamplingProblem[SamplingPlan]):
    """The figures are the tranches. Importance aims at the first loss past an attachment."""

    def __init__(self, request: TranchedRequest) -> None:
        super().__init__(request.simulation, AUTOMATIC_TECHNIQUES)
        self._request, self._sampler, tranches = request, request.sampler, request.tranche_terms
        first_losses = tranches.attachments + request.writedowns.sizes.max()
        self._targets = np.minimum(
            first_losses, tranches.detachments.clip(0, self._sampler.max_loss)
        )
        is_senior = self._targets > _SENIOR_MULTIPLE * self._sampler.expected_loss
        self._is_in_tail = is_senior & (tranches.attachments < self._sampler.max_loss)
        self._factors = request.model.factor_model.factor_count
        self._is_auto = request.simulation.variance_reduction == "auto"
        if self._is_auto and self._factors <= _FEW_FACTORS and self._may_condition:
            self.supported = ("conditional", "sobol")

    @cached_property
    def _farthest_mode(self) -> tuple[float, float]:
        """For the most senior tranche, in deviations: how far out the factors most likely are when
        it is reached, and how unlikely the defaults still are then."""
        if not self._is_in_tail.any():
            return 0.0, 0.0
        mode = self._sampler.mode(float(self._targets[self._is_in_tail].max()))
        distance = float(np.linalg.norm(mode.factors))
        return distance, max(-2.0 * mode.log_height - distance**2, 0.0) ** 0.5

    @property
    def _factor_scale(self) -> float:
        """With more factors they are widened less, since the weights' variance compounds."""
        share = min(_FEW_FACTORS / self._factors, 1.0)
        wanted = min(self._farthest_mode[0] / _MODE_IN_DEVIATIONS, _WIDEST)
        return 1.0 + share * max(_USUAL_WIDENING, wanted - 1.0)

    @property
    def _may_condition(self) -> bool:
        """Whether `auto` should consider it. Sensitivities come from drawn defaults, and need the
        many paths that it would save."""
        request = self._request
        if request.sensitivities or not request.has_conditional_legs:
            return False
        pool, stated = request.conditional_legs.pool, request.path_cost()[0]
        if pool.effort(self._sampler.drawing_nanoseconds) > _MOST_EFFORT:
            return False
        if self.simulation.paths and pool.nanoseconds > _MOST_COST * stated:
            return False
        distance, of_defaults = self._farthest_mode
        widened = distance / self._factor_scale
        return bool(np.hypot(widened, 0.0 if pool.is_exact else of_defaults) <= _DEEPEST_DRAWN)

    def chances(self) -> list[float]:
        pairs = zip(self._targets.tolist(), self._is_in_tail, strict=True)
        return [
            self._sampler.rough_probability(x) if is_in_tail else 1.0 for x, is_in_tail in pairs
        ]

    def fit(self, techniques: Sequence[str], figures: Sequence[int]) -> SamplingPlan:
        if "conditional" in techniques:
            design = self._sampler.plan(techniques, [], 1.0).design.replace(conditional=True)
            is_widened = self._is_auto or "importance" in techniques
            return SamplingPlan(design=design, factor_scale=self._factor_scale if is_widened else 1)
        targets = sorted((float(self._targets[figure]) for figure in figures), reverse=True)
        return self._sampler.plan(techniques, targets, _PLAIN_SHARE)

    def refinements(self) -> list[Refinement[SamplingPlan]]:
        """With many factors most of the variance may be theirs, which only a trial shows."""
        work = self.expected_paths * self._sampler.drawing_nanoseconds
        if self._factors <= _FEW_FACTORS or work < _LEAST_NANOSECONDS_FOR_TRIAL:
            return []
        return [self._conditioned]

    def _conditioned(self, best: SamplingPlan) -> list[SamplingPlan]:
        is_worth_trying = not best.targets and self._may_condition
        return [self.fit(["conditional", "sobol"], [])] if is_worth_trying else []

    def trial(self, fit: SamplingPlan) -> float:
        legs, nanoseconds = pilot_legs(self._request, fit)
        return float(legs.figures.par_spread.std_error * nanoseconds**0.5)
