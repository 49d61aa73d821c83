"""The pilot of two grids on the same paths: the variance of each, and of their difference."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mcrisk.montecarlo.estimation.batching import MIN_REPLICATES, NARROWEST, Batching, floor_power
from mcrisk.montecarlo.estimation.columns import ColumnNodes
from mcrisk.montecarlo.estimation.moments import Replicates
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.executor import Executor, Workspace, require_finite
from mcrisk.montecarlo.multilevel.allocation import LevelStatistics
from mcrisk.montecarlo.multilevel.levels import Coupling, change
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Key, Stream

_FEWEST_MEMBERS, _MOST_MEMBERS = 16, 512
"""Paths in each of a pilot's replicates."""
_CHUNKS = 8
"""The variance of a chunk's means, beside that of the whole pilot's, shows how it decays."""
_USUAL_DECAY, _MOST_DECAY, _DECAY_KEPT = 0.2, 0.8, 0.6
"""Sobol points' gain levels off, so only a share of a pilot's decay is taken to go on."""
_EXTREME_SPREAD, _EXTREME_PATHS = 2.5, 64
"""A few paths with normals this much larger meet a fault that a long run might."""


@dataclass(frozen=True)
class LevelPilot:
    """What each grid would give as the coarsest level, and what the correction would."""

    fine: LevelStatistics
    coarse: LevelStatistics
    correction: LevelStatistics
    is_antithetic: bool
    """Whether the correction does better with its antithetic paths, if it has any."""
    value: float
    """The headline, roughly."""


def run_level_pilot(
    coupling: Coupling, share_of_steps: float, column: int, nanoseconds: float, key: Key
) -> LevelPilot:
    """Spend about so long. The coarse grid has this share of the fine one's steps, and `column` is
    the headline's."""
    whole = _side_by_side(coupling)
    affordable = nanoseconds / (MIN_REPLICATES * whole.workload.nanoseconds)
    members = floor_power(min(max(affordable, _FEWEST_MEMBERS), _MOST_MEMBERS))
    size = max(members // _CHUNKS, NARROWEST if whole.tile_sums else 2)
    batching = Batching.single(
        whole.workload.width, members=1, replicates=MIN_REPLICATES, units=size
    ).replace(units=members)
    executor = Executor(whole, batching, key)
    chunks = []
    for chunk in range(batching.chunks):
        sums = executor.tally(chunk).samples
        assert isinstance(sums, Replicates)
        parts, count = list(whole.columns.split(sums.means).values()), len(coupling.estimators)
        chunks.append([np.vstack(parts[place::count]) for place in range(count)])
    means = np.array(chunks).swapaxes(0, 1)

    def statistics(of_chunks: Floats, path_nanoseconds: float) -> LevelStatistics:
        """From `[chunk, column, replicate]`."""
        variances = of_chunks.mean(axis=0).var(axis=1, ddof=1) * members
        early, decay = of_chunks[:, column].var(ddof=1) * size, _USUAL_DECAY
        if size < members and early > 0 < variances[column]:
            decay = math.log(early / variances[column]) / math.log(members / size)
        decay = _DECAY_KEPT * min(max(decay, 0.0), _MOST_DECAY) if whole.design.sobol else 0.0
        return LevelStatistics(variances, members * MIN_REPLICATES, decay, path_nanoseconds)

    fine, coarse = coupling.fine.workload.nanoseconds, coupling.coarse.program.path_nanoseconds
    drawing = fine - coupling.fine.program.path_nanoseconds
    plain = statistics(change(means[0], means[1]), fine + coarse)
    paired = statistics(change(*means), whole.workload.nanoseconds)
    works = [level.variances[column] * level.nanoseconds for level in (paired, plain)]
    is_antithetic = coupling.antithetic is not None and bool(works[0] < works[1])
    return LevelPilot(
        statistics(means[0], fine),
        statistics(means[1], coarse + drawing * share_of_steps),
        paired if is_antithetic else plain,
        is_antithetic,
        float(means[0, :, column].mean()),
    )


def _side_by_side(coupling: Coupling) -> Estimator:
    """An estimator of the columns of each of the coupling's: all the means, then all the sums."""
    each = list(enumerate(coupling.estimators))
    means = ColumnNodes({f"means {place}": one.means.rows for place, one in each})
    sums = {f"sums {place}": one.tile_sums.rows for place, one in each if one.tile_sums}
    return replace(coupling.fine, means=means, tile_sums=ColumnNodes(sums) if sums else None)


def try_extreme_paths(coupling: Coupling, key: Key) -> None:
    """Fail if the long steps take a far path to an overflow, or to a fault in the user's code."""
    driver, coarse = coupling.fine.driver, coupling.coarse
    workspace = Workspace(coarse.program, driver, driver.layout.dimensions, _EXTREME_PATHS)
    Stream(key).fill_normals(workspace.normals)
    workspace.normals *= _EXTREME_SPREAD
    workspace.weights.fill(1.0)
    workspace.tile.run()
    require_finite(workspace.tile[coarse.means.rows])
