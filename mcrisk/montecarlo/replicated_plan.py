"""Plans whose figures are not plain means: quantiles and ratios, with errors from replicates."""

import sys
from abc import abstractmethod
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

from mcrisk.montecarlo.estimation.batching import Batching, ceil_power, floor_power, plan_batching
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimation.moments import Replicates
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.executor import ComputedTile, Executor
from mcrisk.montecarlo.plan import Mergeable, Plan, RequestType, TallyType
from mcrisk.montecarlo.sampling.design import Design, Strata
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal
from mcrisk.schema.simulation import Simulation

_MAX_STRATA = 256


def check_simulation(simulation: Simulation, served: Collection[str], subject: str) -> None:
    """For a kind that takes no time steps, and fits its own densities and directions."""
    for name in ("scheme", "steps_per_year", "estimate_bias"):
        if getattr(simulation, name):
            raise Refusal(f"does not apply to {subject}", "simulation", name)
    techniques = simulation.variance_reduction
    for position, technique in enumerate(techniques if isinstance(techniques, list) else []):
        place = ("simulation", "variance_reduction", position)
        if technique.type not in served:
            offer = f"use {', '.join(served)}" if served else "use 'auto' or 'none'"
            raise Refusal(f"{technique.type} does not serve {subject}; {offer}", *place)
        for option in technique.model_dump(exclude_defaults=True).keys() - {"type"}:
            raise Refusal(f"{subject} makes this choice itself", *place, option)


def design_for(techniques: Collection[str]) -> Design:
    """Strata lie along the first normal, and Sobol's coordinates follow the normals' order."""
    return Design(
        antithetic="antithetic" in techniques,
        sobol="brownian_bridge" if "sobol" in techniques else None,
        strata=Strata(direction=[1.0]) if "stratified" in techniques else None,
        rotate=True,
    )


def replicated_batching(
    estimator: Estimator,
    simulation: Simulation,
    expected_paths: int | None = None,
    coupled_paths: int = 0,
) -> Batching:
    """`coupled_paths` is the fewest that a tile may hold, where they depend on each other."""
    design, workload = estimator.design, estimator.workload
    members = 2 if design.antithetic else 1
    if design.strata:
        fitting = floor_power(max(simulation.max_paths // 96, 4))
        members = min(fitting * members, workload.width, _MAX_STRATA)
    whole_tiles = estimator.tile_sums is not None or coupled_paths > 0
    fewest = max(members, 16 * whole_tiles, ceil_power(coupled_paths))
    batching = plan_batching(
        workload,
        "replicates",
        paths=simulation.max_paths,
        expected_paths=None if simulation.paths else expected_paths or simulation.max_paths,
        min_members=fewest,
        whole_tiles=whole_tiles,
    )
    return batching.replace(members=members)


class ReplicateTally(Mergeable):
    replicates: Replicates

    def merge(self, other: Self) -> Self:
        return type(self)(replicates=self.replicates.merge(other.replicates))

    @property
    def paths(self) -> int:
        return self.replicates.members * self.replicates.sums.shape[1]


class ReplicatedPlan(Plan[RequestType, TallyType]):
    techniques: list[str]
    batching: Batching
    path_nanoseconds: float

    @classmethod
    def sized_for(
        cls, estimator: Estimator, request: RequestType, techniques: Sequence[str], **fields: Any
    ) -> Self:
        """A plan with the batching and the cost of this estimator, and a subclass's `fields`."""
        return cls(
            request=request,
            techniques=list(techniques),
            batching=replicated_batching(estimator, request.simulation),
            path_nanoseconds=estimator.workload.nanoseconds,
            **fields,
        )

    @property
    @abstractmethod
    def estimator(self) -> Estimator: ...

    @property
    def chunks(self) -> int:
        return self.batching.chunks

    def seconds_before(self, chunk: int) -> float:
        members = self.batching.units_before(chunk)
        return 1e-9 * self.path_nanoseconds * members * self.batching.replicates

    def members_in(self, chunk: int) -> int:
        return self.batching.units_before(chunk + 1) - self.batching.units_before(chunk)

    @cached_property
    def executor(self) -> Executor:
        return Executor(self.estimator, self.batching, (self.request.seed, "paths"))

    def tiles(self, chunk: int) -> Iterator[ComputedTile]:
        return self.executor.tiles(chunk)

    def reduction_factor(self, probability: Estimate, paths: int) -> float | None:
        """Plain sampling's variance of a probability, p·(1 − p)/paths, over this run's."""
        p, error = probability.value, probability.std_error
        if not (error and 0 < p < 1):
            return None
        factor = p / error * (1.0 - p) / (error * paths)
        return min(factor, sys.float_info.max) if self.techniques else 1.0

    def replicate_means(self, tally: ReplicateTally) -> dict[str, Floats]:
        """Each of the estimator's figures by name, as `[..., replicate]`."""
        return self.estimator.columns.split(tally.replicates.means)

    def replicate_sums(self, chunk: int) -> ReplicateTally:
        """Of the estimator's columns."""
        samples = self.executor.tally(chunk).samples
        assert isinstance(samples, Replicates)
        return ReplicateTally(replicates=samples)
