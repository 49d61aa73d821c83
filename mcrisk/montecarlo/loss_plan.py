"""What the plans with a loss distribution share: market risk's and credit's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field

from mcrisk.graph import Node, total
from mcrisk.montecarlo.estimation.batching import Batching, floor_power
from mcrisk.montecarlo.estimation.estimate import is_noticeable
from mcrisk.montecarlo.estimation.losses import LossGrid, LossTally, weighted_quantiles
from mcrisk.montecarlo.estimation.risk_measures import MIN_TAIL_PATHS, RiskMeasures
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.executor import Executor, require_finite
from mcrisk.montecarlo.plan import Mergeable, RequestType
from mcrisk.montecarlo.replicated_plan import ReplicatedPlan
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal
from mcrisk.schema.request import Request
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.driver import Driver

LEAST_PLAIN_SHARE = 0.1
"""Under importance sampling at least this share of paths is plain, which bounds every weight."""
_LOWEST_RESOLVED_LEVEL = 0.05
"""The bins are laid out for losses; below this level they are too coarse for a quantile."""
_PILOT_SHARE, _PILOT_NANOSECONDS, _PILOT_RANGE = 1 / 16, 1e9, (2048, 2**16)
"""A pilot only places bins and targets. The smallest has twenty plain paths beyond a 99% VaR."""
_COSTLY_PILOT_NANOSECONDS, _FEWEST_COSTLY_PATHS = 5e9, 256
"""Where each path revalues a book, a pilot may be smaller still, to end within that time."""
_HARMFUL_RATIO = 1.2
"""Of two second moments, beyond what a pilot's noise would explain."""


def _as_decimal(level: float) -> float:
    if not 1e-12 <= level <= 1 - 1e-12:
        raise Refusal("must be a decimal between 0 and 1: 99% is 0.99")
    return level


Levels = Annotated[
    list[Annotated[float, AfterValidator(_as_decimal)]], Field(min_length=1, max_length=16)
]
Thresholds = Annotated[list[float], Field(max_length=64)]


def loss_estimator(
    driver: Driver, design: Design, weights: Node, parts: Node, **further: Node
) -> Estimator:
    """The estimator of a `LossPlan`, from `[part]`, the unweighted loss of each position.

    Its pilots give `loss`, which is their sum, and any further named nodes.
    """
    return Estimator.of(
        driver, design, weights, {"parts": parts}, {"loss": total(parts), **further}
    )


def pilot_payoffs(estimator: Estimator, request: Request, purpose: str) -> dict[str, Floats]:
    """The estimator's payoffs by name, and `weights`, each `[..., path]`, on a pilot's paths."""
    affordable = int(
        min(
            request.simulation.max_paths * _PILOT_SHARE,
            _PILOT_NANOSECONDS / estimator.workload.nanoseconds,
        )
    )
    bearable = max(_COSTLY_PILOT_NANOSECONDS / estimator.workload.nanoseconds, _FEWEST_COSTLY_PATHS)
    paths = floor_power(min(np.clip(affordable, *_PILOT_RANGE), bearable))
    batching = Batching.single(
        min(estimator.workload.width, paths), members=1, replicates=1, units=paths
    )
    estimator = replace(estimator, design=estimator.design.replace(strata=None))
    tiles = (
        c.workspace.tile
        for c in Executor(estimator, batching, (request.seed, "pilot", purpose)).tiles(0)
    )
    rows = np.hstack(
        [np.vstack([tile[estimator.payoffs.rows], tile[estimator.weights]]) for tile in tiles]
    )
    require_finite(rows)
    return estimator.payoffs.columns.split(rows[:-1]) | {"weights": rows[-1]}


def weights_do_harm(losses: Floats, weights: Floats, tail: float) -> bool:
    """Whether a pilot's weights make a tail's probability noisier than plain sampling would.

    Over the paths in the tail, Σw² estimates this second moment and Σw that of plain sampling.
    """
    in_tail = weights * (losses >= weighted_quantiles(losses, weights, np.array([tail])))
    return bool((in_tail**2).sum() > _HARMFUL_RATIO * in_tail.sum())


class BinnedLosses(Mergeable):
    """The tally of a `LossPlan`."""

    losses: LossTally

    def merge(self, other: Self) -> Self:
        return type(self)(losses=self.losses.merge(other.losses))


class LossPlan(ReplicatedPlan[RequestType, BinnedLosses]):
    """A plan that counts its losses in bins, for quantiles, tail means and their contributions.

    Its estimator comes from `loss_estimator`.
    """

    tally_type: ClassVar = BinnedLosses

    grid: LossGrid

    def simulate(self, chunk: int) -> BinnedLosses:
        estimator, squares = self.estimator, 0.0
        tally = LossTally.empty(
            self.grid, len(estimator.columns), self.batching.replicates, self.members_in(chunk)
        )
        with np.errstate(all="ignore"):
            for computed in self.tiles(chunk):
                tile, shape = computed.workspace.tile, (computed.groups, computed.block.members)
                payoffs = estimator.payoffs.columns.split(tile[estimator.payoffs.rows])
                losses, weights = (
                    row[: computed.paths].reshape(shape)
                    for row in (payoffs["loss"], tile[estimator.weights])
                )
                squares += tally.add(
                    self.grid,
                    computed.block.first_group,
                    losses,
                    weights,
                    tile[estimator.means.rows],
                )
        require_finite(tally.bins, tally.tail_parts, tally.near_parts)
        return BinnedLosses(losses=tally.replace(tail_squares=squares))

    def measures(self, tally: BinnedLosses) -> RiskMeasures:
        """The risk measures of the losses so far."""
        max_weight = 1.0 / LEAST_PLAIN_SHARE if "importance" in self.techniques else 1.0
        return RiskMeasures(self.grid, tally.losses, self.request.simulation.confidence, max_weight)


def resolution_warnings(
    measures: RiskMeasures, levels: Sequence[float], thresholds: Mapping[int, float]
) -> list[JobWarning]:
    """Warn of each figure that too few paths, or too coarse bins, leave unresolved.

    `thresholds` maps a position in the request's `loss_thresholds` to its loss.
    """
    advice = "Use more paths" + ("." if measures.is_weighted else ", or importance sampling.")
    warnings = []
    for place, level in enumerate(levels):
        count = measures.paths_beyond_var(level)
        if level < _LOWEST_RESOLVED_LEVEL:
            message = (
                f"The level {level:g} lies among the profits, which are tallied too coarsely to "
                "resolve it. A level is a confidence: for the worst 1% of losses, give 0.99."
            )
            warnings.append(JobWarning("unresolved_quantile", message, f"var.{place}"))
        elif count < MIN_TAIL_PATHS:
            message = (
                f"Only {count} paths lie beyond the VaR at {level:g}, too few to resolve it or its "
                f"ES. {advice}"
            )
            warnings.append(JobWarning("unresolved_quantile", message, f"var.{place}"))
        elif measures.es_rests_on_few_paths(level) and is_noticeable(es := measures.es(level)):
            message = (
                f"The ES at {level:g} rests on a handful of paths, so its error of "
                f"{es.std_error:.2g} may be understated. {advice}"
            )
            warnings.append(JobWarning("few_paths", message, f"es.{place}", es.std_error))
    for place, threshold in thresholds.items():
        if (count := measures.paths_from(threshold)) < MIN_TAIL_PATHS:
            bound = measures.tail_probability(threshold).ci[1]
            message = (
                f"Only {count} paths reached the loss {threshold:g}, so its probability is bounded "
                f"by about {bound:.1g} rather than measured. {advice}"
            )
            warnings.append(JobWarning("few_paths", message, f"tail_probabilities.{place}", bound))
    return warnings
