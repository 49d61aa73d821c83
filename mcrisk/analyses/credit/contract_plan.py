"""Plan, simulate and report CDO tranches and basket defaults."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Self

from mcrisk.analyses.credit.contracts import (
    BasketDefaultRequest,
    BasketDefaultResult,
    CdoRequest,
    CdoResult,
    LayeredRequest,
    TrancheResult,
)
from mcrisk.analyses.credit.legs import LayerSums, legs_estimator
from mcrisk.analyses.credit.sampling import Aim
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimation.risk_measures import MIN_TAIL_PATHS
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.loss_plan import pilot_payoffs
from mcrisk.montecarlo.plan import Diagnostics, Headline
from mcrisk.montecarlo.replicated_plan import ReplicatedPlan, ReplicateTally
from mcrisk.schema.record import Record
from mcrisk.schema.warning import JobWarning

_PLAIN_SHARE = 0.5
_USUAL_PATHS, _AMPLE_HITS = 2**17, 300


class ContractPlan(ReplicatedPlan[LayeredRequest, ReplicateTally]):
    tally_type: ClassVar = ReplicateTally

    aim: Aim
    usual: list[list[float]] | None
    """For sensitivities: `[protection or forgone premium, layer]`, their means in a pilot."""

    @classmethod
    def make(cls, request: LayeredRequest) -> Self:
        sampler = request.sampler
        # A layer is reached by the first loss past its attachment.
        step = float(request.writedowns[0].max())
        goals = [
            min(low + step, high, sampler.highest)
            for low, high, _ in request.layers
            if low < sampler.highest
        ]
        rare = sorted((goal for goal in goals if goal > 2.0 * sampler.mean), reverse=True)
        if request.simulation.variance_reduction == "auto" and not set(goals[:1]) & set(rare):
            # Weights spoil a junior headline, so they serve only layers that few paths reach.
            paths = min(request.simulation.max_paths, _USUAL_PATHS)
            rare = [goal for goal in rare if paths * sampler.chance_of(goal) < _AMPLE_HITS]
        aim = sampler.aim(request.techniques, rare, _PLAIN_SHARE)
        usual = None
        if request.sensitivities:
            pilot = pilot_payoffs(legs_estimator(request, aim, None), request, "legs")
            usual = (pilot["legs"] * pilot["weights"]).mean(axis=-1).tolist()
        estimator = legs_estimator(request, aim, usual)
        return cls.sized_for(estimator, request, aim.design.techniques, aim=aim, usual=usual)

    @cached_property
    def estimator(self) -> Estimator:
        return legs_estimator(self.request, self.aim, self.usual)

    def simulate(self, chunk: int) -> ReplicateTally:
        return self.replicate_sums(chunk)

    def _layer(self, tally: ReplicateTally, layer: int) -> LayerSums:
        plain_share = _PLAIN_SHARE if self.aim.goals else 1.0
        return LayerSums(self.request, layer, self.replicate_means(tally), tally.paths, plain_share)

    def headline(self, tally: ReplicateTally) -> Headline:
        first = self._layer(tally, 0)
        settled = first.hits is None or first.hits >= 3 * MIN_TAIL_PATHS
        return Headline(tally.paths, first.figures.par_spread, settled)

    @abstractmethod
    def _layer_name(self, layer: int) -> str: ...

    @abstractmethod
    def _result(self, layers: list[TrancheResult]) -> Record: ...

    def report(self, tally: ReplicateTally) -> tuple[Record, Diagnostics]:
        request = self.request
        layers = [self._layer(tally, layer) for layer in range(len(request.layers))]
        seldom_reached = [
            JobWarning(
                "few_paths",
                f"Only {layer.hits:.0f} paths reached {self._layer_name(place)}, so its figures "
                "are bounded rather than measured.",
            )
            for place, layer in enumerate(layers)
            if layer.hits is not None and layer.hits < MIN_TAIL_PATHS
        ]
        factor = layers[0].reduction_factor()
        return self._result([layer.with_sensitivities() for layer in layers]), Diagnostics(
            paths=tally.paths,
            seed=request.seed,
            techniques=self.techniques,
            variance_reduction_factor=factor if factor is None or self.techniques else 1.0,
            warning_details=[
                *request.model.warnings,
                *self.aim.all_warnings(request.simulation),
                *seldom_reached,
            ],
        )


class CdoPlan(ContractPlan):
    request: CdoRequest

    def _layer_name(self, layer: int) -> str:
        return f"tranches.{layer}"

    def _result(self, layers: list[TrancheResult]) -> CdoResult:
        return CdoResult(tranches=layers)


class BasketDefaultPlan(ContractPlan):
    request: BasketDefaultRequest

    def _layer_name(self, layer: int) -> str:
        return "the rank"

    def _result(self, layers: list[TrancheResult]) -> BasketDefaultResult:
        layer, notional = layers[0], self.request.names[0].notional
        sensitivities = None
        if moves := layer.sensitivities:
            of_value = _scaled(moves["upfront"], notional)
            sensitivities = {"par_spread": moves["par_spread"], "value": of_value}
        return BasketDefaultResult(
            par_spread=layer.par_spread,
            protection_leg=layer.protection_leg.times(notional),
            annuity=layer.annuity.times(notional),
            value=layer.upfront.times(notional),
            sensitivities=sensitivities,
        )


def _scaled(nested: Any, factor: float) -> Any:
    if isinstance(nested, Estimate):
        return nested.times(factor)
    if isinstance(nested, dict):
        return {name: _scaled(item, factor) for name, item in nested.items()}
    return [_scaled(item, factor) for item in nested]
