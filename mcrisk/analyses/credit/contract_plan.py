"""Plan, simulate and report CDO tranches and basket default swaps."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from mcrisk.analyses.credit.body import controlled, with_enough_plain_paths
from mcrisk.analyses.credit.contracts import (
    BasketDefaultRequest,
    BasketDefaultResult,
    CdoRequest,
    CdoResult,
    TranchedRequest,
    TrancheResult,
)
from mcrisk.analyses.credit.legs import TrancheLegs, legs_estimator
from mcrisk.analyses.credit.sampling import SamplingPlan, uneven_weights_warning
from mcrisk.analyses.credit.tranche_sampling import TrancheSampling, pilot_legs
from mcrisk.montecarlo.auto import choose_techniques
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimation.risk_measures import MIN_TAIL_PATHS, RELIABLE_TAIL_PATHS
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.loss_plan import pilot_payoffs
from mcrisk.montecarlo.plan import Diagnostics, Headline
from mcrisk.montecarlo.replicated_plan import ReplicatedPlan, ReplicateTally, design_for
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.record import Record
from mcrisk.schema.warning import JobWarning


def _figures(request: TranchedRequest, legs: Floats, weights: Floats) -> Floats:
    """`[figure, path]`: each tranche's legs and loss, and what its par spread and its upfront take
    their errors from."""
    protection, forgone, _ = legs
    annuities = (request.riskless_annuity - forgone) @ weights
    par_spreads = protection @ weights / annuities.clip(1e-12)
    spreads = par_spreads, request.tranche_terms.running_spreads
    return np.vstack([*legs, *(protection + spread[:, None] * forgone for spread in spreads)])


class ContractPlan(ReplicatedPlan[TranchedRequest, ReplicateTally]):
    """A run that values tranches. The first tranche's par spread is its headline figure."""

    tally_type: ClassVar = ReplicateTally

    sampling: SamplingPlan
    baselines: list[list[float]] | None
    """For sensitivities: `[protection or forgone premium, tranche]`, their means in a pilot."""
    plain_variance: float | None = None
    """`TrancheLegs.plain_variance` in a pilot, if the run is conditioned and cannot measure it."""

    @classmethod
    def make(cls, request: TranchedRequest) -> Self:
        sampling, baselines = choose_techniques(TrancheSampling(request)), None
        chooses_share = sampling.targets and request.simulation.variance_reduction == "auto"
        if request.sensitivities or chooses_share:
            pilot = pilot_payoffs(legs_estimator(request, sampling, None), request, "legs")
            legs, weights = pilot["legs"], pilot["weights"]
            if request.sensitivities:
                baselines = (legs[:2] * weights).mean(axis=-1).tolist()
            if chooses_share:
                excess = pilot["pool_loss"] - request.sampler.expected_loss
                figures = _figures(request, legs, weights)
                sampling = with_enough_plain_paths(sampling, figures, weights, excess)
        estimator = legs_estimator(request, sampling, baselines)
        fields: dict[str, Any] = {"sampling": sampling, "baselines": baselines}
        if sampling.design.conditional:
            drawn = SamplingPlan(design=design_for(["sobol"]), factor_scale=sampling.factor_scale)
            fields["plain_variance"] = pilot_legs(request, drawn)[0].plain_variance
        return cls.sized_for(estimator, request, sampling.techniques, **fields)

    @cached_property
    def estimator(self) -> Estimator:
        return legs_estimator(self.request, self.sampling, self.baselines)

    def simulate(self, chunk: int) -> ReplicateTally:
        return self.replicate_sums(chunk)

    def _tranches(self, tally: ReplicateTally) -> list[TrancheLegs]:
        request, means, share = self.request, self.replicate_means(tally), self.sampling.plain_share
        if self.sampling.targets:
            known = means["weight"], means["pool_loss"], request.sampler.expected_loss
            for name in ("protection", "forgone", "loss", "products"):
                means[name] = controlled(means[name], *known, tally.replicates.members)
        places = range(len(means["loss"]))
        return [TrancheLegs(request, place, means, tally.paths, share) for place in places]

    def headline(self, tally: ReplicateTally) -> Headline:
        first = self._tranches(tally)[0]
        settled = first.hits is None or first.hits >= RELIABLE_TAIL_PATHS
        return Headline(tally.paths, first.figures.par_spread, settled, self._describe(0)[1])

    @abstractmethod
    def _describe(self, tranche: int) -> tuple[str, str]:
        """How a warning speaks of a tranche, and the path of its par spread in the result."""

    @abstractmethod
    def _result(self, tranches: list[TrancheResult]) -> Record: ...

    def _tranche_warnings(self, tranche: int, legs: TrancheLegs) -> list[JobWarning]:
        """Where a tranche's figures rest on few paths."""
        (subject, figure), spread = self._describe(tranche), legs.figures.par_spread
        if legs.hits is None:
            return []
        if legs.hits >= MIN_TAIL_PATHS:
            return uneven_weights_warning(figure, spread) if self.sampling.targets else []
        message = (
            f"Only {legs.hits} paths reached {subject}, so its figures are bounded rather than "
            'measured. Use more paths, with simulation.variance_reduction at "auto".'
        )
        return [JobWarning("few_paths", message, figure, spread.ci[1] - spread.value)]

    def report(self, tally: ReplicateTally) -> tuple[Record, Diagnostics]:
        request = self.request
        tranches = self._tranches(tally)
        warnings = [*request.model.warnings, *self.sampling.warnings(request.simulation)]
        for tranche, legs in enumerate(tranches):
            warnings += self._tranche_warnings(tranche, legs)
        variance = (
            tranches[0].plain_variance if self.plain_variance is None else self.plain_variance
        )
        factor = tranches[0].reduction_factor(variance)
        return self._result([legs.with_sensitivities() for legs in tranches]), Diagnostics(
            paths=tally.paths,
            seed=request.seed,
            techniques=self.techniques,
            variance_reduction_factor=factor if factor is None or self.techniques else 1.0,
            warning_details=warnings,
        )


class CdoPlan(ContractPlan):
    """A `cdo` run."""

    request: CdoRequest

    def _describe(self, tranche: int) -> tuple[str, str]:
        terms = self.request.tranches[tranche]
        subject = f"the {100 * terms.attachment:g}% to {100 * terms.detachment:g}% tranche"
        return subject, f"tranches.{tranche}.par_spread"

    def _result(self, tranches: list[TrancheResult]) -> CdoResult:
        return CdoResult(tranches=tranches)


class BasketDefaultPlan(ContractPlan):
    """A `basket-default` run: one tranche, scaled by the names' notional."""

    request: BasketDefaultRequest

    def _describe(self, tranche: int) -> tuple[str, str]:
        return f"default number {self.request.rank}", "par_spread"

    def _result(self, tranches: list[TrancheResult]) -> BasketDefaultResult:
        [tranche], notional = tranches, self.request.names[0].notional
        sensitivities = None
        if per_unit := tranche.sensitivities:
            of_value = _scaled(per_unit["upfront"], notional)
            sensitivities = {"par_spread": per_unit["par_spread"], "value": of_value}
        return BasketDefaultResult(
            par_spread=tranche.par_spread,
            protection_leg=tranche.protection_leg.times(notional),
            annuity=tranche.annuity.times(notional),
            value=tranche.upfront.times(notional),
            sensitivities=sensitivities,
        )


def _scaled(nested: Any, factor: float) -> Any:
    """Lists and dictionaries of estimates, with each estimate multiplied by the factor."""
    if isinstance(nested, Estimate):
        return nested.times(factor)
    if isinstance(nested, dict):
        return {name: _scaled(item, factor) for name, item in nested.items()}
    return [_scaled(item, factor) for item in nested]
