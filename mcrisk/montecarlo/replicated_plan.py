"""Plans whose figures are not plain means: quantiles and ratios, with errors from replicates."""

import sys
from abc import abstractmethod
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

from mcrisk.montecarlo.estimation.batching import (
    MIN_STRATA,
    NARROWEST,
    Batching,
    ceil_power,
    floor_power,
    plan_batching,
)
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
"""A set of strata lies within one tile, and finer ones gain little on a quantile."""
_MAX_REPLICATES = 96
"""A run has up to this many replicates, and each needs a whole set of strata."""


def check_no_steps(simulation: Simulation, subject: str) -> None:
    """Refuse the options that mean nothing without time steps."""
    for name in ("scheme", "steps_per_year", "estimate_bias"):
        if getattr(simulation, name):
            raise Refusal(f"does not apply to {subject}; leave it out", "simulation", name)


def check_simulation(simulation: Simulation, supported: Collection[str], subject: str) -> None:
    """Refuse the options that mean nothing to a kind with no time steps and its own fits.

    `supported` names the techniques that it has, and `subject` names it in messages.
    """
    check_no_steps(simulation, subject)
    techniques = simulation.variance_reduction
    for position, technique in enumerate(techniques if isinstance(techniques, list) else []):
        place = ("simulation", "variance_reduction", position)
        if technique.type not in supported:
            offer = f"use {', '.join(supported)}" if supported else "use 'auto' or 'none'"
            raise Refusal(f"{technique.type} is not supported for {subject}; {offer}", *place)
        for option in technique.model_dump(exclude_defaults=True).keys() - {"type"}:
            raise Refusal(f"is chosen automatically for {subject}; leave it out", *place, option)


def design_for(techniques: Collection[str]) -> Design:
    """The design of a kind that puts its most telling normals first.

    Strata lie along the first normal, and Sobol's coordinates follow the normals' order.
    """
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
    """Batch a run as replicates that grow with each chunk, whatever its techniques.

    `coupled_paths` is the fewest that a tile may hold, where its paths depend on each other.
    """
    design, workload = estimator.design, estimator.workload
    members = 2 if design.antithetic else 1
    if design.strata:
        fitting = floor_power(max(simulation.max_paths // _MAX_REPLICATES, MIN_STRATA))
        usual = min(fitting * members, workload.width, _MAX_STRATA)
        members = max(usual, ceil_power(design.strata.cells) * members)
    whole_tiles = estimator.tile_sums is not None or coupled_paths > 0
    fewest = max(members, NARROWEST * whole_tiles, ceil_power(coupled_paths))
    batching = plan_batching(
        workload,
        "replicates",
        paths=simulation.max_paths,
        expected_paths=None if simulation.paths else expected_paths or simulation.max_paths,
        min_members=fewest,
        whole_tiles=whole_tiles,
        tally_numbers=_MAX_REPLICATES * len(estimator.columns),
    )
    return batching.replace(members=members, width=max(batching.width, members))


class ReplicateTally(Mergeable):
    """The sums of an estimator's columns within each replicate."""

    replicates: Replicates

    def merge(self, other: Self) -> Self:
        return type(self)(replicates=self.replicates.merge(other.replicates))

    @property
    def paths(self) -> int:
        return self.replicates.members * self.replicates.sums.shape[1]


class ReplicatedPlan(Plan[RequestType, TallyType]):
    """A plan whose errors come from the spread between independent replicates of the run."""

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
    def estimator(self) -> Estimator:
        """What the chunks run, rebuilt from the plan's fields."""

    @property
    def chunks(self) -> int:
        return self.batching.chunks

    def seconds_before(self, chunk: int) -> float:
        members = self.batching.units_before(chunk)
        return 1e-9 * self.path_nanoseconds * members * self.batching.replicates

    def members_in(self, chunk: int) -> int:
        """How many paths a chunk adds to each replicate."""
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
        """Run a chunk, and sum the estimator's columns within each replicate."""
        samples = self.executor.tally(chunk).samples
        assert isinstance(samples, Replicates)
        return ReplicateTally(replicates=samples)
