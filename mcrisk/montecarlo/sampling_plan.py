"""The sampling half of every plan: a fitted design, its batching, and what its tally means."""

import math
from collections.abc import Callable

from mcrisk.montecarlo.estimation.batching import Batching, Grouping, plan_batching
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimation.tally import Tally
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.replicated_plan import replicated_batching
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling.weighted import PATHS_PER_CONSTRAINT
from mcrisk.montecarlo.tuning import Tuned
from mcrisk.schema.record import Record
from mcrisk.schema.simulation import Simulation
from mcrisk.schema.warning import JobWarning

_MIN_COUPLED_PATHS = 320
"""With 32 paths in a matched group, a call's 95% interval held the truth 83% of the time."""


class SamplingPlan(Record):
    design: Design
    batching: Batching
    path_nanoseconds: float
    origin: float
    unit: float
    plain_deviation: float | None
    """From a pilot, where the run's own payoffs are smoothed or are not the headline."""
    warnings: list[JobWarning]

    def variance_reduction_factor(self, tally: Tally, headline: Estimate) -> float | None:
        deviation = self.plain_deviation
        if deviation is None:
            excess = headline.value - self.origin
            second_moment = float(tally.sums[2, 0]) / tally.paths * self.unit
            deviation = math.sqrt(max(second_moment - excess * excess, 0.0))
        if headline.std_error == 0 or tally.varied[0, 0] == tally.varied[1, 0]:
            return None
        if not self.design.techniques:
            return 1.0
        ratio = deviation / headline.std_error
        factor = ratio * (ratio / tally.paths)
        return factor if 0 < factor < math.inf else None

    def effective_sample_size(self, tally: Tally) -> float | None:
        """(Σ|w·f|)²/Σ(w·f)²: how many equal terms would give the same precision."""
        if not self.design.density:
            return None
        sizes, squares, _ = tally.sums[:, 0].tolist()
        return sizes / squares * sizes if 0 < squares < math.inf else 0.0

    def bias_warnings(self, tally: Tally) -> list[JobWarning]:
        # The bias is of order σ/members, beside an error of order σ/√paths.
        if self.design.couples_paths and 5 * tally.paths > self.batching.width**2:
            name = "moment_matching" if self.design.moment_matching else "weighted"
            return [
                JobWarning(
                    "technique_bias",
                    f"{name} works on groups of {self.batching.width:,} paths, which adds a bias "
                    "of order one over that number. At this path count it may rival the standard "
                    "error; control_variates has no such bias.",
                )
            ]
        return []


def plan_sampling(
    tuned: Tuned,
    estimator: Estimator,
    integrand: Integrand,
    plain_deviation: Callable[[int], float | None],
    simulation: Simulation,
    replicated: bool = False,
) -> SamplingPlan:
    """`plain_deviation(paths)` runs a pilot of plain sampling, if the run cannot measure that.

    `replicated` keeps each replicate's sums, for figures that combine several means.
    """
    design = tuned.design
    grouping: Grouping = "replicates" if design.sobol else "strata" if design.strata else "pairs"
    min_members = 16 if estimator.by_tile is not None else 4 if design.strata else 1
    if design.couples_paths:
        constraints = len(integrand.forwards) if design.weighted else 1
        grouping = "tiles"
        min_members = max(_MIN_COUPLED_PATHS, PATHS_PER_CONSTRAINT * constraints)
    min_members *= 2 if design.antithetic else 1
    if replicated:
        coupled = min_members if design.couples_paths else 0
        batching = replicated_batching(estimator, simulation, tuned.expected_paths, coupled)
    else:
        batching = plan_batching(
            estimator.workload,
            grouping,
            paths=simulation.max_paths,
            expected_paths=None if simulation.paths else tuned.expected_paths,
            min_members=min_members,
            power_of_two=design.sobol is not None,
            whole_tiles=estimator.by_tile is not None,
        )
    return SamplingPlan(
        design=design,
        batching=batching,
        path_nanoseconds=estimator.workload.nanoseconds,
        origin=tuned.origin,
        unit=tuned.unit,
        plain_deviation=plain_deviation(min(max(tuned.expected_paths // 32, 1024), 2**16)),
        warnings=tuned.warnings,
    )
