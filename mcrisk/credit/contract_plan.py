"""Plan, simulate and report CDO tranches and basket defaults."""

from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from mcrisk.credit.contracts import (
    BasketDefaultRequest,
    BasketDefaultResult,
    CdoRequest,
    CdoResult,
    LayeredRequest,
    TrancheResult,
)
from mcrisk.credit.defaults import Defaults
from mcrisk.credit.sampling import Aim
from mcrisk.credit.writedowns import Layers, leg_table
from mcrisk.engine.analysis import Diagnostics, Headline
from mcrisk.engine.integrand import Estimator
from mcrisk.engine.loss_plan import loss_pilot
from mcrisk.engine.replicated import ReplicatedPlan, ReplicateTally, replicated_batching
from mcrisk.estimation.estimate import Estimate, estimates, unseen_probability
from mcrisk.estimation.moments import Moments
from mcrisk.estimation.risk_measures import FEWEST_TAIL_PATHS
from mcrisk.graph import Node, concatenate, exceeds, reshape
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Stream

_PLAIN_SHARE = 0.5
_SUMS = 4
"""For each layer: protection, forgone premium and loss, and whether it was hit, unweighted."""
_PRODUCTS = 3
"""Of the first layer's two legs, which give plain sampling's variance. They come first."""


def _estimator(request: LayeredRequest, aim: Aim, usual: list[list[float]] | None) -> Estimator:
    """With `usual`, the legs' rough means, each leg's excess times each score follows the sums."""
    layers, (sizes, payouts) = request.layers, request.writedowns
    pool = Layers(layers, request.terms)
    scores, recoveries_differ = request.scores if usual else None, np.ptp(payouts) > 0

    def figures(factors: Floats, defaults: Defaults, stream: Stream) -> Floats:
        width, turns = factors.shape[2], defaults
        if recoveries_differ:  # defaults on one date take their turns at random
            order = np.lexsort((stream.uniforms(len(defaults.times)), defaults.times))
            turns = Defaults(defaults.paths[order], defaults.entries[order], defaults.times[order])
        legs = pool.written_down(width, turns, sizes, payouts).reshape(-1, width)
        return np.vstack([legs, scores.of(factors[:, 0], defaults)]) if scores else legs

    count = 3 * len(layers)
    driver, weights, rows = request.sampler.rows(
        aim, count + (scores.count if scores else 0), figures, timed=True
    )
    legs = reshape(rows[:count], 3, len(layers))
    weighted = legs * weights
    first = legs[:2, 0]
    products = concatenate([weighted[:2, 0] * first[0], weighted[1:2, 0] * first[1]])
    columns: list[Node] = [products, weighted, exceeds(legs[2], 0.0)]
    if scores and usual:
        excess = (legs[:2] - np.array(usual)) * weights
        columns.append(excess[:, None] * rows[count:][:, None])
    sums = concatenate([reshape(block, block.size) for block in columns])
    return Estimator(
        driver,
        aim.design,
        rows[: 2 * len(layers)] if request.sensitivities else rows[:1],
        weights,
        sums,
    )


class ContractPlan(ReplicatedPlan[LayeredRequest, ReplicateTally]):
    tally_type: ClassVar = ReplicateTally

    aim: Aim
    usual: list[list[float]] | None

    @classmethod
    def make(cls, request: LayeredRequest) -> Self:
        sampler, layers = request.sampler, request.layers
        # A layer is reached by the first loss past its attachment.
        step = float(request.writedowns[0].max())
        goals = [
            min(low + step, high, sampler.highest)
            for low, high, _ in layers
            if low < sampler.highest
        ]
        aim = sampler.aim(
            request.techniques,
            sorted((g for g in goals if g > 2.0 * sampler.mean), reverse=True),
            _PLAIN_SHARE,
        )
        usual = None
        if request.sensitivities:
            *legs, weights = loss_pilot(_estimator(request, aim, None), request, "legs")
            usual = (np.array(legs) * weights).mean(axis=1).reshape(2, -1).tolist()
        estimator = _estimator(request, aim, usual)
        return cls(
            request=request,
            techniques=aim.design.techniques,
            batching=replicated_batching(estimator, request.simulation),
            path_nanoseconds=estimator.workload.nanoseconds,
            aim=aim,
            usual=usual,
        )

    @cached_property
    def estimator(self) -> Estimator:
        return _estimator(self.request, self.aim, self.usual)

    def simulate(self, chunk: int) -> ReplicateTally:
        return self.replicate_sums(chunk)

    @cached_property
    def _riskless(self) -> tuple[float, float]:
        """The annuity if nothing defaults, and the discount factor at maturity."""
        table = leg_table(self.request.terms)
        return float(table[0, 1]), float(table[-1, 0])

    def _means(self, tally: ReplicateTally, layer: int) -> Floats:
        """`[sum, replicate]`."""
        return (
            tally.replicates.sums[_PRODUCTS + layer :: len(self.request.layers)]
            / tally.replicates.members
        )

    def _hits(self, tally: ReplicateTally, layer: int) -> float | None:
        """How many paths reached a layer; None if none can."""
        if self.request.layers[layer, 0] >= self.request.sampler.highest * (1 - 1e-12):
            return None
        return float(self._means(tally, layer)[_SUMS - 1].sum() * tally.replicates.members)

    def _layer(self, tally: ReplicateTally, layer: int, in_full: bool = True) -> TrancheResult:
        """A spread's error is that of protection − spread·annuity, which holds the legs'
        covariance."""
        means, confidence = self._means(tally, layer), self.request.simulation.confidence
        (riskless, discount), running = self._riskless, self.request.layers[layer, 2]
        protection, annuity, loss = means[0], riskless - means[1], means[2]
        level = max(float(annuity.mean()), 1e-12 * riskless)
        spread = protection.mean() / level
        rows = [
            spread + (protection - spread * annuity) / level,
            protection - running * annuity,
            protection,
            annuity,
            loss,
            discount * (1 - loss),
        ]
        found = estimates(Moments.of(np.array(rows)), confidence)
        if self._hits(tally, layer) == 0:
            bound = unseen_probability(
                tally.paths * (_PLAIN_SHARE if self.aim.goals else 1.0), confidence
            )
            sizes = (1 / riskless, 1 + running * riskless, 1.0, -riskless, 1.0, -discount)
            found = [
                figure.plus(bound.times(size)) for figure, size in zip(found, sizes, strict=True)
            ]
        elif found[4].value > 1 - 1e-12 and found[4].std_error < 1e-12:  # lost on every path
            bound = unseen_probability(tally.paths, confidence)
            found[4:] = found[4].plus(bound.times(-1.0)), found[5].plus(bound.times(discount))
        result = TrancheResult(**dict(zip(TrancheResult.model_fields, found, strict=False)))
        scores = self.request.scores
        if not (scores and in_full):
            return result
        paid, forgone = means[_SUMS:].reshape(2, scores.count, -1)
        moves = {
            "par_spread": (paid + spread * forgone) / level,
            "upfront": paid + running * forgone,
        }
        laid_out = {
            name: scores.laid_out(estimates(Moments.of(rows), confidence))
            for name, rows in moves.items()
        }
        return result.replace(sensitivities=laid_out)

    def headline(self, tally: ReplicateTally) -> Headline:
        hits = self._hits(tally, 0)
        return Headline(
            tally.paths,
            self._layer(tally, 0, in_full=False).par_spread,
            hits is None or hits >= 3 * FEWEST_TAIL_PATHS,
        )

    def _reduction_factor(self, tally: ReplicateTally, first: TrancheResult) -> float | None:
        spread, error = first.par_spread.value, first.par_spread.std_error * first.annuity.value
        means = tally.replicates.sums[:_PRODUCTS].mean(axis=1) / tally.replicates.members
        paid_squared, product, forgone_squared = means.tolist()
        paid, forgone = self._means(tally, 0)[:2].mean(axis=1).tolist()
        variance = (
            paid_squared
            + spread * (2 * product + spread * forgone_squared)
            - (paid + spread * forgone) ** 2
        )
        if not (error > 1e-150 and variance > 0):
            return None
        return variance / (tally.paths * error**2) if self.techniques else 1.0

    def report(self, tally: ReplicateTally) -> tuple[CdoResult | BasketDefaultResult, Diagnostics]:
        request = self.request
        layers = [self._layer(tally, layer) for layer in range(len(request.layers))]
        is_basket = isinstance(request, BasketDefaultRequest)
        warnings = [*request.model.warnings, *self.aim.cautions(request.simulation)] + [
            f"Only {hits:.0f} paths reached "
            f"{'the rank' if is_basket else f'tranches.{layer}'}, so its figures are bounded "
            f"rather than measured."
            for layer in range(len(layers))
            if (hits := self._hits(tally, layer)) is not None and hits < FEWEST_TAIL_PATHS
        ]
        diagnostics = Diagnostics(
            paths=tally.paths,
            seed=request.seed,
            techniques=self.techniques,
            variance_reduction_factor=self._reduction_factor(tally, layers[0]),
            warnings=warnings,
        )
        return _as_basket(layers[0], request.names[0].notional) if is_basket else CdoResult(
            tranches=layers
        ), diagnostics


def _scaled(node: Any, factor: float) -> Any:
    if isinstance(node, dict):
        return {name: _scaled(item, factor) for name, item in node.items()}
    return (
        node.times(factor)
        if isinstance(node, Estimate)
        else [_scaled(item, factor) for item in node]
    )


def _as_basket(layer: TrancheResult, notional: float) -> BasketDefaultResult:
    moves = layer.sensitivities
    return BasketDefaultResult(
        par_spread=layer.par_spread,
        protection_leg=layer.protection_leg.times(notional),
        annuity=layer.annuity.times(notional),
        value=layer.upfront.times(notional),
        sensitivities={
            "par_spread": moves["par_spread"],
            "value": _scaled(moves["upfront"], notional),
        }
        if moves
        else None,
    )


class CdoPlan(ContractPlan):
    request: CdoRequest


class BasketDefaultPlan(ContractPlan):
    request: BasketDefaultRequest
