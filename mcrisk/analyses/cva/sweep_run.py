"""The adjoint sweep of a CVA with swaptions, on paths of its own beside the main run.

Exercise makes the CVA jump, so it needs many paths. Its sweep costs several times as much on each,
and is about as precise on far fewer. So the main run leaves it out.
"""

import math
from functools import reduce
from typing import Self

from mcrisk.montecarlo.estimation.batching import Batching, Workload, floor_power
from mcrisk.montecarlo.estimation.moments import Replicates
from mcrisk.montecarlo.executor import Executor
from mcrisk.montecarlo.sampling_plan import SamplingPlan
from mcrisk.schema.record import Record

_SHARE = 1 / 8
"""Of a long run's paths. The sweep then takes about half of the main run's time."""
_REPLICATES = 16
"""No target stops on their error, so a few are enough. Each tile of one costs a sweep through the
lattices and the model's numbers, however narrow it is."""
_NARROWEST = 256
"""Paths in a tile. With fewer, most of its time is that sweep."""


class SweepRun(Record):
    """Sobol replicates that grow with the main run, in rounds of one tile each."""

    main: Batching
    own: Batching
    """Its chunks are the rounds."""
    round_seconds: float
    """By the cost model."""

    @classmethod
    def beside(cls, main: SamplingPlan, workload: Workload) -> Self:
        wanted = floor_power(_SHARE * main.expected_paths / _REPLICATES)
        width = min(max(wanted, _NARROWEST), workload.width)
        one_round = Batching.single(width, members=1, replicates=_REPLICATES, units=width)
        tile_nanoseconds = workload.tile_nanoseconds + width * workload.path_nanoseconds
        return cls(
            main=main.batching,
            own=one_round.replace(units=width * main.batching.units),
            round_seconds=1e-9 * _REPLICATES * tile_nanoseconds,
        )

    def rounds_before(self, chunk: int) -> int:
        """Those that go with the main run's chunks before this one."""
        paths = self.main.units_before(chunk) * self.main.paths_per_unit
        return max(math.floor(_SHARE * paths / (_REPLICATES * self.own.width)), 1) if chunk else 0

    def sums(self, executor: Executor, chunk: int) -> Replicates | None:
        """Of the rounds that go with a chunk of the main run, if any do."""
        rounds = range(self.rounds_before(chunk), self.rounds_before(chunk + 1))
        found = [executor.tally(number).samples for number in rounds]
        replicates = [sums for sums in found if isinstance(sums, Replicates)]
        return reduce(Replicates.merge, replicates) if replicates else None
