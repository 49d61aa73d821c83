"""The sampling of a run of means: its fitted design, its batching, and its diagnostics."""

import math
from collections.abc import Callable

from mcrisk.montecarlo.error_analysis import Figures
from mcrisk.montecarlo.estimation.batching import (
    MIN_STRATA,
    NARROWEST,
    Batching,
    Grouping,
    ceil_power,
    plan_batching,
)
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimation.tally import TOTAL, Tally
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.integrand import KNOWN_MEANS, Integrand
from mcrisk.montecarlo.mean_checks import MeanCheck, RemotePayment, missed_mean_warnings
from mcrisk.montecarlo.replicated_plan import replicated_batching
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling.weighted import PATHS_PER_CONSTRAINT
from mcrisk.montecarlo.tuning import Tuned
from mcrisk.schema.record import Record
from mcrisk.schema.simulation import Simulation
from mcrisk.schema.warning import JobWarning

_MIN_COUPLED_PATHS = 320
"""With 32 paths in a matched group, a call's 95% interval held the truth 83% of the time."""
_NOTICEABLE_BIAS = 0.45
"""In standard errors. A bias this large lowers a 95% interval's coverage to 93%."""
_PLAIN_PILOT_SHARE, _PLAIN_PILOT_RANGE = 1 / 32, (1024, 2**16)
"""The pilot behind the variance reduction factor, which is then good to 9% or better."""


class Level(Record):
    """One grid of a multilevel run."""

    coarsening: int
    """As in `Setup`: 1 for the job's own grid."""
    is_antithetic: bool
    """Whether each path has a twin, with its increments reversed within the coarser steps."""
    batching: Batching


class SamplingPlan(Record):
    """How a run of means draws its paths, and what is needed to judge them afterwards."""

    design: Design
    batching: Batching
    expected_paths: int
    """The run's size or, with a target, a forecast of it."""
    path_nanoseconds: float
    """By the cost model."""
    origin: float
    unit: float
    """As in `Tuned`."""
    plain_deviation: float | None
    """The headline's standard deviation on one plain path, where the run's own payoffs cannot show
    it because they are conditioned or are not the headline."""
    warnings: list[JobWarning]
    checks: list[MeanCheck]
    remote_payment: RemotePayment | None
    is_auto: bool
    levels: list[Level] = []
    """Of a multilevel run, the coarsest first. The batching and the expected paths are then the
    coarsest level's, and a path's time includes its share of the finer levels."""

    @property
    def techniques(self) -> list[str]:
        """The names of those in use, as the diagnostics give them."""
        return self.design.techniques + ["multilevel"] * bool(self.levels)

    def seconds_before(self, chunk: int) -> float:
        """The cost model's time for the chunks before this one."""
        batching = self.batching
        return 1e-9 * self.path_nanoseconds * batching.units_before(chunk) * batching.paths_per_unit

    def variance_reduction_factor(self, tally: Tally, headline: Estimate) -> float | None:
        """Plain sampling's variance over this run's, at equal paths; None if either is 0."""
        deviation = self.plain_deviation
        if deviation is None:
            excess = headline.value - self.origin
            second_moment = float(tally.plain_squares[TOTAL]) / tally.paths * self.unit
            deviation = math.sqrt(max(second_moment - excess * excess, 0.0))
        if headline.std_error == 0 or not tally.varied[TOTAL]:
            return None
        if not self.techniques:
            return 1.0
        ratio = deviation / headline.std_error
        factor = ratio * (ratio / tally.paths)
        return factor if 0 < factor < math.inf else None

    def effective_sample_size(self, tally: Tally) -> float | None:
        """(Σ|w·f|)²/Σ(w·f)²: how many equal terms would give the same precision."""
        if not self.design.density:
            return None
        sizes, squares = float(tally.absolute_sums[TOTAL]), float(tally.squared_sums[TOTAL])
        return sizes / squares * sizes if 0 < squares < math.inf else 0.0

    def run_warnings(self, tally: Tally, figures: Figures) -> list[JobWarning]:
        """Every warning about the sampling: the pilots', the error analysis's and the checks'."""
        warnings = self.warnings + figures.warnings + self._coupling_warnings(tally, figures)
        missed, remote = [], self.remote_payment
        if self.checks:
            ratios, error = figures.elements(KNOWN_MEANS), figures[self.checks[0].figure].std_error
            missed = missed_mean_warnings(self.checks, ratios, error, self.is_auto)
        if remote and not missed:
            missed = remote.warnings(tally.paths, figures[remote.figure].std_error)
        return warnings + missed

    def _coupling_warnings(self, tally: Tally, figures: Figures) -> list[JobWarning]:
        """Paths that are corrected together in groups of n have a bias of order σ/n, beside an
        error of σ/√paths."""
        group = self.batching.width
        in_errors = math.sqrt(tally.paths) / group
        if not self.design.couples_paths or in_errors < _NOTICEABLE_BIAS:
            return []
        name = "moment_matching" if self.design.moment_matching else "weighted"
        size = in_errors * figures.headline.std_error
        message = (
            f"{name} corrects the paths in groups of {group:,}, which adds a bias of up to about "
            f"{size:.1g} that is not in the interval. Use control_variates, which has none."
        )
        return [JobWarning("technique_bias", message, figures.headline_path, size)]


def plan_sampling(
    tuned: Tuned,
    estimator: Estimator,
    integrand: Integrand,
    plain_deviation: Callable[[int], float | None],
    simulation: Simulation,
    replicated: bool = False,
) -> SamplingPlan:
    """Batch a run of the estimator under its fitted design.

    `plain_deviation(paths)` runs a pilot of plain sampling, if the run cannot measure that.
    `replicated` keeps each replicate's sums, for figures that combine several means.
    """
    design = tuned.design
    grouping: Grouping = "replicates" if design.sobol else "strata" if design.strata else "pairs"
    min_members = NARROWEST if estimator.tile_sums else MIN_STRATA if design.strata else 1
    if design.couples_paths:
        constraints = len(integrand.forwards) if design.weighted else 1
        grouping = "tiles"
        min_members = max(_MIN_COUPLED_PATHS, PATHS_PER_CONSTRAINT * constraints)
    if design.strata and design.strata.count:
        min_members = max(min_members, ceil_power(design.strata.cells))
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
            whole_tiles=estimator.tile_sums is not None,
        )
    fewest, most = _PLAIN_PILOT_RANGE
    return SamplingPlan(
        design=design,
        batching=batching,
        expected_paths=tuned.expected_paths,
        path_nanoseconds=estimator.workload.nanoseconds,
        origin=tuned.origin,
        unit=tuned.unit,
        plain_deviation=plain_deviation(
            min(max(int(tuned.expected_paths * _PLAIN_PILOT_SHARE), fewest), most)
        ),
        warnings=tuned.warnings,
        checks=tuned.checks,
        remote_payment=tuned.remote_payment,
        is_auto=simulation.variance_reduction == "auto",
    )
