"""Plan, simulate and report a rare event."""

import math
from typing import ClassVar, Self

from mcrisk.analyses.tail.request import TailRequest, TailResult
from mcrisk.montecarlo.estimation.columns import estimates_by_name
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

_SMALLEST_PROBABILITY = 1e-305
"""Below this a double soon loses digits, and then becomes 0."""


class TailPlan(ReplicatedPlan[TailRequest, ReplicateTally]):
    """A run that averages the likelihood ratio over the paths on which the event happens."""

    tally_type: ClassVar = ReplicateTally

    @classmethod
    def make(cls, request: TailRequest) -> Self:
        return cls.sized_for(request.fit.estimator, request, request.fit.techniques)

    @property
    def estimator(self) -> Estimator:
        return self.request.fit.estimator

    def simulate(self, chunk: int) -> ReplicateTally:
        return self.replicate_sums(chunk)

    def _effective_paths(self, tally: ReplicateTally) -> float:
        """(Σw)²/Σw² over the paths that reached the event."""
        means = self.replicate_means(tally)
        weight, square = float(means["weight"].mean()), float(means["squared_weight"].mean())
        return tally.paths * weight / square * weight if square else 0.0

    def headline(self, tally: ReplicateTally) -> Headline:
        paths, known = tally.paths, self.request.event.known_probability()
        if known is not None:
            return Headline(paths, Estimate.exact(known), True)
        confidence = self.request.simulation.confidence
        moments = Moments.of(self.replicate_means(tally)["weight"][None])
        (scaled,) = estimates(moments, confidence)
        scaled = scaled if scaled.value else unseen_probability(paths, confidence)
        probability = scaled.times(math.exp(self.request.fit.log_unit))
        low, high = probability.ci
        probability = probability.replace(ci=(max(low, 0.0), min(high, 1.0)))
        is_thin = self._effective_paths(tally) < MIN_TAIL_PATHS or rests_on_few_samples(moments)[0]
        return Headline(paths, probability, not is_thin, "probability")

    def _conditional_mean(self, tally: ReplicateTally) -> Estimate | None:
        """A ratio of two means. By the delta method, its error is that of the numerator less the
        ratio times the denominator."""
        means = self.replicate_means(tally)
        weights, values = means["weight"], means["weighted_value"]
        if not weights.any():
            return None
        ratio = values.sum() / weights.sum()
        linearised = {"ratio": ratio + (values - ratio * weights) / weights.mean()}
        return estimates_by_name(linearised, self.request.simulation.confidence)["ratio"]

    def report(self, tally: ReplicateTally) -> tuple[TailResult, Diagnostics]:
        headline = self.headline(tally)
        probability, is_weighted = headline.estimate, "importance" in self.techniques
        mean_weight = float(self.replicate_means(tally)["weight"].mean())
        result = TailResult(probability=probability, conditional_mean=self._conditional_mean(tally))
        return result, Diagnostics(
            paths=headline.paths,
            seed=self.request.seed,
            techniques=self.techniques,
            variance_reduction_factor=self.reduction_factor(probability, headline.paths),
            effective_sample_size=self._effective_paths(tally) if is_weighted else None,
            warning_details=[
                *self.request.event.warnings(mean_weight),
                *self._warnings(headline, mean_weight),
            ],
        )

    def _warnings(self, headline: Headline, mean_weight: float) -> list[JobWarning]:
        """The one reason, if any, why the probability cannot be taken at face value."""
        probability, log_unit = headline.estimate, self.request.fit.log_unit
        if self.request.event.known_probability() == 0:
            message = "The event is impossible, so it has no conditional mean. Check its threshold."
            return [JobWarning("impossible_event", message, "conditional_mean")]
        advice = "Use more paths" + ("" if "importance" in self.techniques else ", or importance")
        if not mean_weight and log_unit > math.log(_SMALLEST_PROBABILITY):
            message = f"No path reached the event, so the interval only bounds it. {advice}."
            return [JobWarning("few_paths", message, "probability", probability.ci[1])]
        if probability.value < _SMALLEST_PROBABILITY:
            exponent = (log_unit + math.log(mean_weight or 1.0)) / math.log(10)
            message = (
                f"The probability is at most about 1e{exponent:.0f}, too small for double "
                "precision. Read that power of ten in place of the reported value."
            )
            return [JobWarning("underflow", message, "probability")]
        if not headline.settled:
            message = (
                "The probability rests on a handful of paths, so its error may be understated. "
                f"{advice}."
            )
            return [JobWarning("few_paths", message, "probability", probability.std_error)]
        return []
