"""Chooses the grids of a multilevel run by pilots, and whether `auto` uses any."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from mcrisk.montecarlo.estimation.batching import MIN_REPLICATES, NARROWEST, Batching, floor_power
from mcrisk.montecarlo.estimation.columns import ColumnNodes, Columns
from mcrisk.montecarlo.estimation.moments import Replicates
from mcrisk.montecarlo.estimation.tally import Tally
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.executor import Executor, Workspace, require_finite
from mcrisk.montecarlo.integrand import KNOWN_MEANS
from mcrisk.montecarlo.multilevel.allocation import Allocation, Goal, LevelStatistics, allocate
from mcrisk.montecarlo.multilevel.levels import Coupling, level_batchings
from mcrisk.montecarlo.sampling_plan import Level, SamplingPlan
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Stream
from mcrisk.schema.errors import ComputationError, Refusal
from mcrisk.schema.simulation import Simulation

_SHORTEST_JOB_NANOSECONDS = 2e8
"""A first pilot builds two graphs and takes some 15 ms, which a shorter job would notice."""
_PILOT_SHARE, _MOST_PILOT_MEMBERS = 0.02, 512
"""Of the cheapest run so far, for each level's pilot; and the most paths in its replicates."""
_PILOT_GROWTH = 8
"""A pilot's variance is read again on this many times fewer points, to see how it decays."""
_USUAL_DECAY, _MOST_DECAY, _DECAY_KEPT = 0.2, 0.8, 0.6
"""Sobol points' gain levels off, so only a share of a pilot's decay is taken to go on."""
_FEWEST_MEMBERS, _FEWEST_WITH_JUMPS = 16, 64
"""A level's paths in each replicate. Where a payoff jumps, its correction is nearly 0 on most paths
and large on a few, and a run must meet enough of those for an honest interval."""
_USUAL_REPLICATES = 48
_WORTHWHILE_GAIN = 2.0
"""In variance times cost. A forecast is uncertain by half, and the best of several is taken."""
_TOLERATED_LOSS = 2.0
"""`auto` lets no figure's variance times cost grow by more, nor the headline's variance itself."""
_STRESS_SPREAD, _STRESS_PATHS = 2.5, 64
"""`auto` tries coarse steps on paths with normals this much larger, which find a rare fault."""


class Grids(Protocol):
    """A job's estimator on its own time steps and on longer ones, each named by its coarsening."""

    @property
    def coarsenings(self) -> list[int]:
        """Of the grids that may be levels, from the job's own, which is 1."""

    @property
    def has_jumps(self) -> bool:
        """Whether a payoff jumps, or nearly so, as a path moves."""

    def steps(self, coarsening: int) -> int: ...

    def alone(self, coarsening: int) -> Estimator: ...

    def coupled(self, fine: int, coarse: int) -> Coupling: ...


def level_estimators(grids: Grids, coarsenings: list[int]) -> list[Estimator]:
    """The coarsest grid's estimator, then the correction to each finer one."""
    pairs = zip(coarsenings[1:], coarsenings, strict=False)
    return [grids.alone(coarsenings[0]), *(grids.coupled(*pair).correction for pair in pairs)]


def may_repay_pilots(sampling: SamplingPlan) -> bool:
    """Whether a job is long enough for `auto` to try levels."""
    return sampling.expected_paths * sampling.path_nanoseconds >= _SHORTEST_JOB_NANOSECONDS


@dataclass(frozen=True)
class _Candidate:
    coarsenings: list[int]
    """The coarsest first."""
    allocation: Allocation


@dataclass(frozen=True)
class _Pilot:
    fine: LevelStatistics
    coarse: LevelStatistics
    correction: LevelStatistics
    value: float
    """The headline, roughly."""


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
        estimators = level_estimators(self._grids, best.coarsenings)
        paths = best.allocation.paths
        batchings = level_batchings(estimators, paths, self._fewest, self._simulation)
        pairs = list(zip(estimators, batchings, strict=True))
        nanoseconds = sum(e.workload.nanoseconds * batching.units for e, batching in pairs)
        return sampling.replace(
            levels=[
                Level(coarsening=coarsening, batching=batching)
                for coarsening, batching in zip(best.coarsenings, batchings, strict=True)
            ],
            batching=batchings[0],
            expected_paths=int(paths[0]),
            path_nanoseconds=nanoseconds / batchings[0].units,
        )

    def _candidates(self) -> tuple[Goal, Allocation, list[_Candidate]]:
        """The run's goal, its forecast on one level, and one for each number of levels tried."""
        coarsenings, sampling = self._grids.coarsenings, self._sampling
        pilot = self._pilot(0, sampling.expected_paths * sampling.path_nanoseconds)
        goal, fewest = self._goal(pilot.value), self._fewest * _USUAL_REPLICATES
        alone = replace(pilot.fine, nanoseconds=sampling.path_nanoseconds)
        single = allocate([alone], goal, sampling.batching.first_units * MIN_REPLICATES)
        corrections: list[LevelStatistics] = []
        candidates: list[_Candidate] = []
        last = single
        most = min(len(coarsenings), max(goal.paths // fewest, 2))
        for count in range(2, most + 1):
            corrections.insert(0, pilot.correction)
            allocation = allocate([pilot.coarse, *corrections], goal, fewest)
            candidates.append(_Candidate(coarsenings[:count][::-1], allocation))
            if allocation.work(goal) >= last.work(goal) or count == most:
                break
            last = allocation
            try:
                pilot = self._pilot(count - 1, allocation.nanoseconds)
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
        columns = self._grids.coupled(*self._grids.coarsenings[:2]).fine.columns
        ours, theirs = (columns.split(a.variances * a.nanoseconds) for a in (levels, single))
        return bool(
            levels.work(goal) * _WORTHWHILE_GAIN < single.work(goal)
            and levels.variances[goal.column] <= allowed
            and all(
                ours[name].sum() <= _TOLERATED_LOSS * theirs[name].sum()
                for name in ours.keys() - {KNOWN_MEANS}
            )
        )

    def _pilot(self, depth: int, job_nanoseconds: float) -> _Pilot:
        """Run the grid that is so many below the job's own, and the next, on the same paths."""
        fine, coarse = self._grids.coarsenings[depth : depth + 2]
        grids, key = self._grids, (self._simulation.seed or 0, "level pilot", fine)
        coupling = grids.coupled(fine, coarse)
        both = _side_by_side(coupling)
        if self._sampling.is_auto:
            _try_extreme_paths(both, Stream((*key, "extreme")))
        affordable = _PILOT_SHARE * job_nanoseconds / (MIN_REPLICATES * both.workload.nanoseconds)
        members = floor_power(min(max(affordable, _FEWEST_MEMBERS), _MOST_PILOT_MEMBERS))
        first = max(members // _PILOT_GROWTH, NARROWEST if both.tile_sums else 2)
        width = min(both.workload.width, first if both.tile_sums else first * MIN_REPLICATES)
        batching = Batching.single(width, members=1, replicates=MIN_REPLICATES, units=members)
        batching = batching.replace(first_units=first, max_units=first)
        tallies = map(Executor(both, batching, key).tally, range(batching.chunks))
        by_chunk = np.array([_means(tally, both.columns) for tally in tallies])
        means = by_chunk.mean(axis=0)

        def statistics(row: int, nanoseconds: float) -> LevelStatistics:
            before = by_chunk[:, row, self._column].var(ddof=1) * first
            variances = means[row].var(axis=1, ddof=1) * members
            decay = _USUAL_DECAY
            if first < members and before > 0 < variances[self._column]:
                decay = math.log(before / variances[self._column]) / math.log(members / first)
            decay = _DECAY_KEPT * min(max(decay, 0.0), _MOST_DECAY) if both.design.sobol else 0.0
            return LevelStatistics(variances, members * MIN_REPLICATES, decay, nanoseconds)

        own = coupling.fine.workload.nanoseconds
        drawing = own - coupling.fine.program.path_nanoseconds
        drawing *= grids.steps(coarse) / grids.steps(fine)
        return _Pilot(
            statistics(0, own),
            statistics(1, coupling.coarse.program.path_nanoseconds + drawing),
            statistics(2, both.workload.nanoseconds),
            float(means[0, self._column].mean()),
        )


def _side_by_side(coupling: Coupling) -> Estimator:
    """An estimator of all the fine grid's columns, and all the coarse one's."""
    fine, coarse = coupling.fine, coupling.coarse
    both = replace(fine, means=ColumnNodes({"fine": fine.means.rows, "coarse": coarse.means.rows}))
    if fine.tile_sums and coarse.tile_sums:
        sums = {"fine sums": fine.tile_sums.rows, "coarse sums": coarse.tile_sums.rows}
        return replace(both, tile_sums=ColumnNodes(sums))
    return both


def _means(tally: Tally, columns: Columns) -> Floats:
    """`[fine, coarse or correction; column; replicate]`, from a run of `_side_by_side`."""
    assert isinstance(tally.samples, Replicates)
    means = list(columns.split(tally.samples.means).values())
    fine, coarse = np.vstack(means[0::2]), np.vstack(means[1::2])
    return np.array([fine, coarse, fine - coarse])


def _try_extreme_paths(estimator: Estimator, stream: Stream) -> None:
    """Fail if long steps take a far path to an overflow, or to a fault in the user's code."""
    driver = estimator.driver
    workspace = Workspace(estimator.program, driver, driver.layout.dimensions, _STRESS_PATHS)
    stream.fill_normals(workspace.normals)
    workspace.normals *= _STRESS_SPREAD
    workspace.weights.fill(1.0)
    workspace.tile.run()
    require_finite(workspace.tile[estimator.means.rows])
