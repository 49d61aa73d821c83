"""Plan, simulate and report a rare event."""

import math
from functools import cached_property
from typing import ClassVar, Self

from mcrisk.analyses.tail.request import TailRequest, TailResult
from mcrisk.montecarlo.estimation.estimate import (
    Estimate,
    estimates,
    rests_on_few_samples,
    unseen_probability,
)
from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.montecarlo.estimation.risk_measures import MIN_TAIL_PATHS
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.plan import Diagnostics, Headline
from mcrisk.montecarlo.replicated_plan import ReplicatedPlan, ReplicateTally
from mcrisk.schema.warning import JobWarning


class TailPlan(ReplicatedPlan[TailRequest, ReplicateTally]):
    tally_type: ClassVar = ReplicateTally

    log_unit: float

    @classmethod
    def make(cls, request: TailRequest) -> Self:
        estimator, log_unit = request.estimator
        return cls.sized_for(estimator, request, request.techniques, log_unit=log_unit)

    @cached_property
    def estimator(self) -> Estimator:
        return self.request.estimator[0]

    def simulate(self, chunk: int) -> ReplicateTally:
        return self.replicate_sums(chunk)

    def _effective_paths(self, tally: ReplicateTally) -> float:
        total, _, squares = tally.replicates.sums.sum(axis=1).tolist()
        return total / squares * total if squares else 0.0

    def headline(self, tally: ReplicateTally) -> Headline:
        moments, confidence = tally.replicates.moments, self.request.simulation.confidence
        paths, known = tally.paths, self.request.event.known_probability()
        if known is not None:
            return Headline(paths, Estimate.exact(known), True)
        scaled = (
            estimates(moments, confidence)[0]
            if moments.mean[0]
            else unseen_probability(paths, confidence)
        )
        probability = scaled.times(math.exp(self.log_unit))
        low, high = probability.ci
        probability = probability.replace(ci=(max(low, 0.0), min(high, 1.0)))
        settled = (
            self._effective_paths(tally) >= MIN_TAIL_PATHS and not rests_on_few_samples(moments)[0]
        )
        return Headline(paths, probability, settled)

    def report(self, tally: ReplicateTally) -> tuple[TailResult, Diagnostics]:
        headline, event = self.headline(tally), self.request.event
        probability, (weights, values, _) = headline.estimate, tally.replicates.sums
        conditional_mean, warnings = None, event.warnings(float(weights.sum()) / headline.paths)
        if weights.any():
            # A ratio's error is that of the numerator less the ratio times the denominator.
            ratio = values.sum() / weights.sum()
            linearised = ratio + (values - ratio * weights) / weights.mean()
            (conditional_mean,) = estimates(
                Moments.of(linearised[None]), self.request.simulation.confidence
            )
        if event.known_probability() == 0:
            warnings.append(
                JobWarning(
                    "impossible_event", "The event is impossible, so it has no conditional mean."
                )
            )
        elif not weights.any() and self.log_unit > -700:
            warnings.append(
                JobWarning(
                    "few_paths", "No path reached the event; the interval bounds its probability."
                )
            )
        elif probability.value < 1e-305:
            exponent = (self.log_unit + math.log(weights.sum() / headline.paths or 1.0)) / math.log(
                10
            )
            warnings.append(
                JobWarning(
                    "underflow",
                    f"The probability is at most about 1e{exponent:.0f}, too small for double "
                    f"precision.",
                )
            )
        elif not headline.settled:
            warnings.append(
                JobWarning(
                    "few_paths",
                    "The probability rests on a handful of paths, so its error may be understated.",
                )
            )
        factor = None
        if probability.std_error and probability.value:
            p, error = probability.value, probability.std_error
            factor = (
                min(p / error * (1.0 - p) / (error * headline.paths), 1e308)
                if self.techniques
                else 1.0
            )
        return TailResult(probability=probability, conditional_mean=conditional_mean), Diagnostics(
            paths=headline.paths,
            seed=self.request.seed,
            techniques=self.techniques,
            variance_reduction_factor=factor,
            effective_sample_size=self._effective_paths(tally)
            if "importance" in self.techniques
            else None,
            warning_details=warnings,
        )
