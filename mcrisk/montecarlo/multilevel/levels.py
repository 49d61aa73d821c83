"""The levels of a run: their estimators, their batching, and their sums."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeVar

import numpy as np

from mcrisk.graph import Node
from mcrisk.montecarlo.estimation.batching import Batching, floor_power, plan_batching
from mcrisk.montecarlo.estimation.columns import ColumnNodes
from mcrisk.montecarlo.estimation.moments import LevelSums, Replicates
from mcrisk.montecarlo.estimation.tally import Tally
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.executor import ComputedTile, Executor
from mcrisk.montecarlo.sampling_plan import Level
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Key
from mcrisk.schema.simulation import Simulation

_FIRST_CHUNK_SHARE = 1 / 8
"""Of a run's expected paths. Each level's tiles are narrow in a smaller chunk."""

Values = TypeVar("Values", Node, Floats)


@dataclass(frozen=True)
class Coupling:
    """The same figures on the same Brownian paths, on a grid and on a coarser one."""

    fine: Estimator
    coarse: Estimator
    antithetic: Estimator | None = None
    """On the fine grid, with the increments reversed within each coarse step."""

    @property
    def estimators(self) -> list[Estimator]:
        return [self.fine, self.coarse, *filter(None, [self.antithetic])]

    @property
    def correction(self) -> Estimator:
        """The estimator of each figure's change from the coarse grid to the fine one."""
        sums = [estimator.tile_sums for estimator in self.estimators if estimator.tile_sums]
        means = _changes([estimator.means for estimator in self.estimators])
        return replace(self.fine, means=means, tile_sums=_changes(sums) if sums else None)


def change(fine: Values, coarse: Values, antithetic: Values | None = None) -> Values:
    """A correction, from a figure's values on a coupling's paths."""
    return (fine if antithetic is None else 0.5 * (fine + antithetic)) - coarse


def _changes(each: list[ColumnNodes]) -> ColumnNodes:
    names = each[0].figures
    return ColumnNodes({name: change(*(one.figures[name] for one in each)) for name in names})


def level_batchings(
    estimators: Sequence[Estimator], paths: Floats, fewest_members: int, simulation: Simulation
) -> list[Batching]:
    """Batch the levels, the coarsest first, for about so many paths each.

    All have the same replicates and chunks. A finer level has a power of two fewer paths in each,
    and at least `fewest_members` in a replicate from the first chunk on.
    """
    workloads = [estimator.workload for estimator in estimators]

    def batched(ratios: list[int], min_members: int) -> Batching:
        shares = 1.0 / np.array(ratios)
        nanoseconds = float(shares @ [workload.nanoseconds for workload in workloads])
        return plan_batching(
            replace(workloads[0], path_nanoseconds=nanoseconds),
            "replicates",
            paths=int(np.ceil(simulation.max_paths / shares.sum())),
            expected_paths=None if simulation.paths else int(paths[0]),
            min_members=min_members,
            power_of_two=True,
        )

    ratios = [floor_power(2**0.5 * paths[0] / count) for count in paths]
    members = float(paths[0]) / batched(ratios, 1).replicates
    ratios = [min(ratio, floor_power(2**0.5 * members / fewest_members)) for ratio in ratios]
    first = floor_power(members * _FIRST_CHUNK_SHARE)
    coarsest = batched(ratios, max(fewest_members * max(ratios), first))
    pairs = zip(ratios, workloads, strict=True)
    return [coarsest.thinned(ratio).replace(width=workload.width) for ratio, workload in pairs]


class MultilevelExecutor:
    """Runs a chunk on every level, each on paths of its own."""

    def __init__(self, estimators: Sequence[Estimator], levels: Sequence[Level], key: Key) -> None:
        self._executors = [
            Executor(estimator, level.batching, (*key, "level", level.coarsening))
            for estimator, level in zip(estimators, levels, strict=True)
        ]

    def tally(
        self,
        chunk: int,
        origin: float = 0.0,
        unit: float = 1.0,
        observe: Callable[[ComputedTile], None] | None = None,
    ) -> Tally:
        """As `Executor.tally`. The payoffs' range and squares are over every level's paths."""
        assert observe is None, "only means telescope"
        tallies = [executor.tally(chunk, origin, unit) for executor in self._executors]
        sums = [tally.samples for tally in tallies if isinstance(tally.samples, Replicates)]
        return reduce(Tally.merge, tallies).replace(samples=LevelSums(levels=sums))
