"""The adjoint sweep of a CVA with swaptions, on paths of its own beside the main run.

Exercise makes the CVA jump, so it needs many paths. Its sweep costs several times as much on each,
and is about as precise on far fewer. So the main run leaves it out.
"""

import math

from mcrisk.montecarlo.estimation.batching import MIN_REPLICATES, Batching, floor_power
from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.executor import Executor
from mcrisk.montecarlo.sampling_plan import SamplingPlan

_SHARE = 1 / 6
"""Of the main run's paths. The two runs then take about the same time."""
_SMALLEST_REPLICATE = 32
"""Paths. With fewer, a tile's time is all overhead."""


class SweepRun:
    """Independent Sobol replicates of one tile each, whose number grows with the main run."""

    def __init__(self, estimator: Estimator, sampling: SamplingPlan, seed: int) -> None:
        self._estimator, self._main, self._seed = estimator, sampling.batching, seed
        wanted = floor_power(_SHARE * sampling.expected_paths / MIN_REPLICATES)
        self._width = min(max(wanted, _SMALLEST_REPLICATE), estimator.workload.width)

    def _replicates_before(self, chunk: int) -> int:
        paths = self._main.units_before(chunk) * self._main.paths_per_unit
        return max(math.floor(_SHARE * paths / self._width), MIN_REPLICATES) if chunk else 0

    def seconds_before(self, chunk: int) -> float:
        """By the cost model."""
        workload = self._estimator.workload
        per_tile = workload.tile_nanoseconds + self._width * workload.path_nanoseconds
        return 1e-9 * per_tile * self._replicates_before(chunk)

    def moments(self, chunk: int) -> Moments | None:
        """Of the replicates that a chunk adds, if it adds any."""
        count = self._replicates_before(chunk + 1) - self._replicates_before(chunk)
        if not count:
            return None
        batching = Batching.single(self._width, members=1, replicates=count, units=self._width)
        executor = Executor(self._estimator, batching, (self._seed, "sweep", chunk))
        return executor.tally(0).samples.moments
