"""Plan, simulate and report VaR and ES."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from mcrisk.engine.analysis import Diagnostics, Headline, Mergeable
from mcrisk.engine.executor import Executor, require_finite
from mcrisk.engine.integrand import Estimator
from mcrisk.engine.replicated import (
    ReplicatedPlan,
    design_for,
    replicated_batching,
    technique_names,
)
from mcrisk.estimation.batching import Batching
from mcrisk.estimation.losses import LossGrid, LossTally, weighted_quantiles
from mcrisk.estimation.risk_measures import FEWEST_TAIL_PATHS, RiskMeasures
from mcrisk.graph import stack, total
from mcrisk.market.driver import Driver
from mcrisk.market_risk.factors import Factors, ResampledFactors
from mcrisk.market_risk.history_error import HistoryError
from mcrisk.market_risk.request import VarRequest, VarResult
from mcrisk.market_risk.risk_model import RiskModel
from mcrisk.numerics.arrays import Floats
from mcrisk.sampling.twisting import Twist

_PLAIN_SHARE = 0.15
"""Of untwisted paths: however poor the approximation, no weight exceeds one over this."""
_MOST_TWISTS = 6
_DEEPEST_TWIST = -300.0
_UNTWISTED = [Twist(probability=1.0)]


class VarTally(Mergeable):
    losses: LossTally

    def merge(self, other: Self) -> Self:
        return type(self)(losses=self.losses.merge(other.losses))


def _estimator(
    model: RiskModel, request: VarRequest, techniques: Sequence[str], twists: Sequence[Twist]
) -> Estimator:
    """Its payoffs are the loss and its approximation, and its columns the parts."""
    driver, (exposure, factors) = Driver(), model.build(request)
    drawn = factors.draw(driver, twists, aligned=bool({"sobol", "stratified"} & set(techniques)))
    parts = exposure.losses(drawn.returns)
    payoffs = stack([total(parts), drawn.approximation])
    return Estimator(driver, design_for(techniques), payoffs, driver.weights * drawn.weight, parts)


def _pilot(
    estimator: Estimator, request: VarRequest, purpose: str
) -> tuple[Floats, Floats, Floats]:
    """Losses, their approximations and weights."""
    paths = 1 << int(np.clip(request.simulation.most_paths // 32, 2048, 2**16)).bit_length() - 1
    batching = Batching.single(
        min(estimator.workload.width, paths), members=1, replicates=1, units=paths
    )
    estimator = replace(estimator, design=estimator.design.replace(strata=None))
    tiles = (
        c.workspace.tile
        for c in Executor(estimator, batching, (request.seed, "pilot", purpose)).tiles(0)
    )
    rows = np.hstack(
        [np.vstack([tile[estimator.payoffs], tile[estimator.weights]]) for tile in tiles]
    )
    require_finite(rows)
    return rows[0], rows[1], rows[2]


def _mixture(factors: Factors, thresholds: Sequence[float]) -> list[Twist]:
    """The headline's twist, some of the other figures', and the untwisted law."""
    others = np.sort(thresholds[1:])
    others = (
        others[np.unique(np.linspace(0, len(others) - 1, _MOST_TWISTS - 1).astype(int))]
        if others.size
        else others
    )
    shares = np.append(max(len(others), 1), np.ones(len(others)))
    shares *= (1.0 - _PLAIN_SHARE) / shares.sum()
    twists = [factors.form.twist_to(float(x), _DEEPEST_TWIST) for x in (thresholds[0], *others)]
    return [
        *(t.replace(probability=s) for t, s in zip(twists, shares.tolist(), strict=True)),
        Twist(probability=_PLAIN_SHARE),
    ]


class VarPlan(ReplicatedPlan[VarRequest, VarTally]):
    tally_type: ClassVar = VarTally

    model: RiskModel
    twists: list[Twist]
    grid: LossGrid
    history_error: HistoryError | None

    @classmethod
    def make(cls, request: VarRequest) -> Self:
        model, simulation = RiskModel.fit(request), request.simulation
        exposure, factors = model.build(request)
        techniques = technique_names(
            simulation, () if request.resamples else ("importance", "sobol")
        )
        twists, tails = _UNTWISTED, 1.0 - np.array(request.levels)
        if "importance" in techniques:
            asked = [threshold - factors.offset for threshold in request.loss_thresholds]
            twists = _mixture(factors, [*map(factors.form.threshold_at, tails), *asked])
            _, guesses, weights = _pilot(
                _estimator(model, request, techniques, twists), request, "twist"
            )
            twists = _mixture(factors, [*weighted_quantiles(guesses, weights, tails), *asked])
        estimator = _estimator(model, request, techniques, twists)
        losses, _, weights = _pilot(estimator, request, "grid")
        in_tail = weights * (losses >= weighted_quantiles(losses, weights, tails[:1]))
        if (
            simulation.variance_reduction == "auto"
            and (in_tail**2).sum() > 1.2 * in_tail.sum()
            and not request.loss_thresholds
        ):
            # On a hedged book the approximation can point the wrong way.
            techniques, twists = [name for name in techniques if name != "importance"], _UNTWISTED
            estimator = _estimator(model, request, techniques, twists)
        grid = LossGrid.around(losses, weights, request.levels, request.loss_thresholds)
        return cls(
            request=request,
            techniques=techniques,
            batching=replicated_batching(estimator, simulation),
            path_nanoseconds=estimator.workload.nanoseconds,
            model=model,
            twists=twists,
            grid=grid,
            history_error=HistoryError.measure(request, exposure, factors)
            if isinstance(factors, ResampledFactors)
            else None,
        )

    @cached_property
    def estimator(self) -> Estimator:
        return _estimator(self.model, self.request, self.techniques, self.twists)

    def simulate(self, chunk: int) -> VarTally:
        estimator, squares = self.estimator, 0.0
        tally = LossTally.empty(
            self.grid, len(estimator.by_path), self.batching.replicates, self.members_in(chunk)
        )
        with np.errstate(all="ignore"):
            for computed in self.tiles(chunk):
                tile, shape = computed.workspace.tile, (computed.groups, computed.block.members)
                losses, weights = (
                    row[: computed.paths].reshape(shape)
                    for row in (tile[estimator.payoffs][0], tile[estimator.weights])
                )
                squares += tally.add(
                    self.grid, computed.block.first_group, losses, weights, tile[estimator.by_path]
                )
        require_finite(tally.bins, tally.tail_parts, tally.near_parts)
        return VarTally(losses=tally.replace(tail_squares=squares))

    def _measures(self, tally: VarTally) -> RiskMeasures:
        return RiskMeasures(self.grid, tally.losses, self.request.simulation.confidence)

    def headline(self, tally: VarTally) -> Headline:
        """By the paths' error alone: no number of them shrinks a history's."""
        measures, level = self._measures(tally), self.request.levels[0]
        return Headline(
            tally.losses.paths,
            measures.var(level),
            measures.paths_beyond_var(level) >= 3 * FEWEST_TAIL_PATHS,
        )

    def report(self, tally: VarTally) -> tuple[VarResult, Diagnostics]:
        request, measures, paths = self.request, self._measures(tally), tally.losses.paths
        levels, thresholds = request.levels, request.loss_thresholds
        result = VarResult(
            var=[measures.var(level) for level in levels],
            es=[measures.es(level) for level in levels],
            tail_probabilities=[measures.tail_probability(threshold) for threshold in thresholds],
            contributions=measures.contributions(levels[0]),
            histogram=measures.histogram(),
        )
        warnings = self.model.warnings + self.model.cap_warnings(request, result)
        if self.history_error:
            result = self.history_error.added_to(result, request, measures)
            warnings += self.history_error.warnings
        warnings += [
            f"Only {count} paths lie beyond the VaR at {level:g}, too few to resolve it or its "
            f"ES. Use more paths, or importance."
            for level in levels
            if (count := measures.paths_beyond_var(level)) < FEWEST_TAIL_PATHS
        ]
        warnings += [
            f"Only {count} paths reached the loss {threshold:g}, so its probability is bounded "
            f"rather than measured."
            for threshold in thresholds
            if (count := measures.paths_from(threshold)) < FEWEST_TAIL_PATHS
        ]
        error, factor = measures.tail_at_var(levels[0]).std_error, None
        if error and result.var[0].std_error:
            factor = levels[0] * (1.0 - levels[0]) / (paths * error**2) if self.techniques else 1.0
        return result, Diagnostics(
            paths=paths,
            seed=request.seed,
            techniques=self.techniques,
            variance_reduction_factor=factor,
            effective_sample_size=measures.effective_sample_size()
            if "importance" in self.techniques
            else None,
            fit=self.model.reported_fit,
            warnings=warnings,
        )
