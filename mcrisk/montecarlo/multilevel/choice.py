"""Chooses the grids of a multilevel run by pilots, and whether `auto` uses any."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol

from mcrisk.montecarlo.estimation.batching import MIN_REPLICATES
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.integrand import KNOWN_MEANS
from mcrisk.montecarlo.multilevel.allocation import Allocation, Goal, LevelStatistics, allocate
from mcrisk.montecarlo.multilevel.levels import Coupling, level_batchings
from mcrisk.montecarlo.multilevel.pilots import LevelPilot, run_level_pilot, try_extreme_paths
from mcrisk.montecarlo.sampling_plan import Level, SamplingPlan
from mcrisk.schema.errors import ComputationError, Refusal
from mcrisk.schema.simulation import Simulation

_SHORTEST_JOB_NANOSECONDS = 4e8
"""A first pilot takes some 30 ms, and all of them 100, which a shorter job would not earn back."""
_PILOT_SHARE = 0.02
"""Of the cheapest run so far, for each level's pilot."""
_FEWEST_MEMBERS, _FEWEST_WITH_JUMPS = 16, 64
"""A level's paths in each replicate. Where a payoff jumps, its correction is nearly 0 on most paths
and large on a few, and a run must meet enough of those for an honest interval."""
_USUAL_REPLICATES = 48
_WORTHWHILE_GAIN = 2.0
"""In variance times cost. A forecast is uncertain by half, and the best of several is taken."""
_TOLERATED_LOSS = 2.0
"""`auto` lets no figure's variance times cost grow by more, nor the headline's variance itself."""


class Grids(Protocol):
    """A job's estimator on its own time steps and on longer ones, each named by its coarsening."""

    @property
    def coarsenings(self) -> list[int]:
        """Of the grids that may be levels, from the job's own, which is 1."""

    @property
    def has_jumps(self) -> bool:
        """Whether a payoff jumps, or nearly so, as a path moves."""

    @property
    def has_levy_areas(self) -> bool:
        """Whether several factors drive a smooth payoff, so that antithetic paths may gain."""

    def steps(self, coarsening: int) -> int: ...

    def alone(self, coarsening: int) -> Estimator: ...

    def coupled(self, fine: int, coarse: int, antithetic: bool) -> Coupling: ...


def level_estimators(grids: Grids, levels: Sequence[tuple[int, bool]]) -> list[Estimator]:
    """The coarsest grid's estimator, then the correction to each finer one. A level is given by its
    coarsening, and whether it is antithetic."""
    corrections = [
        grids.coupled(fine, coarse, is_antithetic).correction
        for (coarse, _), (fine, is_antithetic) in pairwise(levels)
    ]
    return [grids.alone(levels[0][0]), *corrections]


def may_repay_pilots(sampling: SamplingPlan) -> bool:
    """Whether a job is long enough for `auto` to try levels."""
    return sampling.expected_paths * sampling.path_nanoseconds >= _SHORTEST_JOB_NANOSECONDS


@dataclass(frozen=True)
class _Candidate:
    levels: list[tuple[int, bool]]
    """As `level_estimators` takes them."""
    allocation: Allocation


class LevelChooser:
    """Goes down from the job's own grid, splitting off a coarser one for as long as that pays."""

    def __init__(
        self, grids: Grids, sampling: SamplingPlan, headline: int, simulation: Simulation
    ) -> None:
        """`sampling` is the job's plan on one level, and `headline` its figure's column."""
        self._grids, self._sampling, self._simulation = grids, sampling, simulation
        self._column = headline
        self._fewest = _FEWEST_WITH_JUMPS if grids.has_jumps else _FEWEST_MEMBERS

    def choose(self) -> SamplingPlan:
        """The plan with levels or, if `auto` finds that they do not pay, as it was."""
        sampling = self._sampling
        try:
            goal, single, candidates = self._candidates()
        except (Refusal, ComputationError):  # the model cannot take even the first longer steps
            if sampling.is_auto:
                return sampling
            raise
        if sampling.is_auto:
            candidates = [c for c in candidates if self._wins(c.allocation, single, goal)]
        if not candidates:
            return sampling
        best = min(candidates, key=lambda candidate: candidate.allocation.work(goal))
        estimators = level_estimators(self._grids, best.levels)
        paths = best.allocation.paths
        batchings = level_batchings(estimators, paths, self._fewest, self._simulation)
        pairs = list(zip(estimators, batchings, strict=True))
        nanoseconds = sum(e.workload.nanoseconds * batching.units for e, batching in pairs)
        return sampling.replace(
            levels=[
                Level(coarsening=coarsening, is_antithetic=is_antithetic, batching=batching)
                for (coarsening, is_antithetic), batching in zip(
                    best.levels, batchings, strict=True
                )
            ],
            batching=batchings[0],
            expected_paths=int(paths[0]),
            path_nanoseconds=nanoseconds / batchings[0].units,
        )

    def _candidates(self) -> tuple[Goal, Allocation, list[_Candidate]]:
        """The run's goal, its forecast on one level, and one for each number of levels tried."""
        coarsenings, sampling = self._grids.coarsenings, self._sampling
        nanoseconds = sampling.expected_paths * sampling.path_nanoseconds
        pilot = self._pilot(0, self._grids.has_levy_areas, nanoseconds)
        goal, fewest = self._goal(pilot.value), self._fewest * _USUAL_REPLICATES
        alone = replace(pilot.fine, nanoseconds=sampling.path_nanoseconds)
        last = single = allocate([alone], goal, sampling.batching.first_units * MIN_REPLICATES)
        corrections: list[LevelStatistics] = []
        finer: list[tuple[int, bool]] = []
        candidates: list[_Candidate] = []
        deepest = min(len(coarsenings), max(goal.paths // fewest, 2)) - 1
        for depth in range(1, deepest + 1):
            corrections.insert(0, pilot.correction)
            finer.insert(0, (coarsenings[depth - 1], pilot.is_antithetic))
            allocation = allocate([pilot.coarse, *corrections], goal, fewest)
            candidates.append(_Candidate([(coarsenings[depth], False), *finer], allocation))
            if allocation.work(goal) >= last.work(goal) or depth == deepest:
                break
            last = allocation
            try:
                pilot = self._pilot(depth, pilot.is_antithetic, allocation.nanoseconds)
            except (Refusal, ComputationError):  # the model cannot take steps so long
                break
        return goal, single, candidates

    def _goal(self, value: float) -> Goal:
        target, paths = self._simulation.goal, self._simulation.max_paths
        error = target.allowed_error(value) if target else 0.0
        seconds = (target and target.max_seconds) or math.inf
        return Goal(self._column, error * error, paths, 1e9 * seconds)

    def _wins(self, levels: Allocation, single: Allocation, goal: Goal) -> bool:
        """Whether levels are clearly faster, and not at the cost of any figure's accuracy."""
        allowed = _TOLERATED_LOSS * max(single.variances[goal.column], goal.variance)
        columns = self._grids.coupled(1, self._grids.coarsenings[1], False).fine.columns
        ours, theirs = (columns.split(a.variances * a.nanoseconds) for a in (levels, single))
        return bool(
            levels.work(goal) * _WORTHWHILE_GAIN < single.work(goal)
            and levels.variances[goal.column] <= allowed
            and all(
                ours[name].sum() <= _TOLERATED_LOSS * theirs[name].sum()
                for name in ours.keys() - {KNOWN_MEANS}
            )
        )

    def _pilot(self, depth: int, antithetic: bool, job_nanoseconds: float) -> LevelPilot:
        """Of the grid that is so many below the job's own, and the next."""
        grids = self._grids
        fine, coarse = grids.coarsenings[depth : depth + 2]
        coupling = grids.coupled(fine, coarse, antithetic)
        key = (self._simulation.seed or 0, "level pilot", fine)
        if self._sampling.is_auto:
            try_extreme_paths(coupling, (*key, "extreme"))
        share = grids.steps(coarse) / grids.steps(fine)
        return run_level_pilot(coupling, share, self._column, _PILOT_SHARE * job_nanoseconds, key)
