"""The discretisation bias of a figure, from the same Brownian paths at two step sizes.

With a bias of c·hᵖ at the step h, halving the step changes a figure by its bias times 1 − 2⁻ᵖ.
A pilot measures that change before every stepped job. It starts on steps much longer than the
job's, where paths are cheap and a bias is magnified, and goes on to the job's own steps only if it
has seen something that matters. Its finding may shorten the default steps, or become a warning.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, islice
from typing import Any

import numpy as np

from mcrisk.graph import Node, stack
from mcrisk.montecarlo.estimation.batching import Batching, floor_power
from mcrisk.montecarlo.estimation.estimate import Estimate, estimates
from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.executor import Executor, require_finite
from mcrisk.montecarlo.fit_importance import fit_importance
from mcrisk.montecarlo.integrand import Integrand, Part
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling_plan import SamplingPlan
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Key
from mcrisk.schema import limits
from mcrisk.schema.errors import ComputationError, Refusal
from mcrisk.schema.simulation import Simulation
from mcrisk.schema.techniques import Importance
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.driver import CoarseDriver, Driver
from mcrisk.simulation.grid import TimeGrid
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.scheme import Setup

PathFigure = Callable[[Setup, Driver], Node]
"""A figure's value on each path, under a setup and on a driver's normals."""

_SCREENING = 8
"""The first look is on steps this many times longer. At weak order 1 it resolves the same bias
over a hundred times faster than the job's steps against their halves."""
_FEWEST_SCREENING_STEPS = 4  # on fewer, the bias no longer follows the step's length
_FIRST_PATHS, _FIRST_SHARE, _FEWEST_PATHS = 512, 1 / 8, 64
"""A first sample sizes the rest. It may be as small as this share of a small job's paths."""
_MOST_SCREENING_PATHS = 2**15  # these resolve about 0.1% of a barrier option
_MOST_PATHS = 2**21  # which take 32 MB
_RESOLUTION = 0.2  # of the job's error: the screening then sees any bias of half of that error
_SHARE_OF_JOB = 0.05  # of its cost, for each look that finds nothing large
_SHARE_OF_HEDGED_JOB, _USUAL_BIAS = 0.5, 5e-4
"""A hedge leaves a job no more noise than the pilot has. So one whose relative error is under the
bias that a barrier's default steps leave takes this share, which shows a bias of two errors."""
_USEFUL_MAGNIFICATION = 4.0  # of a bias by the longer steps; with less, that share is cut
_FREE_SECONDS = 0.002  # a look this short is worth taking, however small the job
_LARGE_BIAS = 0.0025  # as a share of the figure: worth any reasonable cost to measure and remove
_MEASURING_SECONDS = (0.3, 3.0)  # the least and the most for a large bias; else the job's own cost
_REFINED_SECONDS = (0.25, 30.0)
"""Shorter steps take a job up to this cost at the most, for a small bias and for a large one."""
_MAX_REFINEMENT = 16
_SIGNIFICANT = 2.5  # standard errors; chance then shows a bias in one look of eighty
_CONFIRMED = 5.0  # standard errors, on up to four times the paths
_USUAL_VARIANCE_FACTOR = 30.0  # of the techniques, for a guess at the job's error and size
_FACTOR_AFTER_CONTROLS = 4.0  # the pilot's paths have those already
_RARE = 0.05  # a figure is rare if fewer than this share of plain paths differ from the median
_ROUNDING = 1e-12


class CoupledPaths:
    """A figure on the same Brownian paths at two step sizes, one half of the other."""

    def __init__(self, grid: TimeGrid[Any], figure: PathFigure, coarsening: int = 1) -> None:
        """`grid` is the job's own."""
        # Moment matching would tie the paths together. A barrier's crossing is weighed, not drawn:
        # two separate draws would drown the difference.
        conditional = grid.setup.conditional or grid.timeline.monitored_until > 0
        longer = replace(
            grid.setup, moment_matching=False, conditional=conditional, coarsening=coarsening
        )
        self._driver = Driver()
        self._fine = figure(replace(longer, refinement=2), self._driver)
        coarse = CoarseDriver(self._driver)
        change = figure(longer, coarse) - self._fine
        self.magnification = grid.bias_factor(coarse.step_lengths) or 1.0
        """How many times larger the bias is on the longer steps than on the job's own."""
        self._bias = change * (1.0 / (self.magnification * (1.0 - 0.5**grid.weak_order)))

    @property
    def integrand(self) -> Integrand:
        """Its mean is the figure's bias on the job's own steps."""
        return Integrand(self._driver, [Part("bias", self._bias)])

    @cached_property
    def _estimator(self) -> Estimator:
        weights = self._driver.weights
        rows = weights * stack([self._bias, self._fine])
        return Estimator.of(self._driver, Design(), weights, {"rows": rows})

    @property
    def path_seconds(self) -> float:
        """The cost model's time for one pair of paths."""
        return 1e-9 * self._estimator.workload.nanoseconds

    def sample_importantly(self, key: Key) -> None:
        """From now on, draw the paths where the figure's value lies."""
        figure, technique = Integrand(self._driver, [Part("figure", self._fine)]), Importance()
        density, _ = fit_importance(figure, Design(), technique, key, _FIRST_PATHS)
        self._estimator = replace(self._estimator, design=Design(density=density))

    def batches(self, key: Key, paths: int) -> Iterator[Floats]:
        """Endless samples `[2, path]` of the bias and the figure, each times its path's weight."""
        estimator = self._estimator
        width = min(estimator.workload.width, paths)
        batching = Batching.single(width, members=1, replicates=0, units=paths)
        executor = Executor(estimator, batching.replace(units=limits.PATHS), key)
        for chunk in count():
            sample = np.hstack(
                [
                    computed.workspace.tile[estimator.means.rows][:, : computed.paths].copy()
                    for computed in executor.tiles(chunk)
                ]
            )
            require_finite(sample)
            yield sample


class _Look:
    """A sample of coupled paths that can be extended."""

    def __init__(self, coupled: CoupledPaths, key: Key, paths: int) -> None:
        self.coupled, self._paths = coupled, paths
        self._batches = coupled.batches(key, paths)
        self.biases, self.figures = next(self._batches)

    def extend(self, paths: float, seconds: float) -> None:
        """To about so many paths in all, or as many as take so long."""
        paths = min(paths, seconds / self.coupled.path_seconds)
        more = islice(self._batches, max(int(paths - len(self.biases)) // self._paths, 0))
        self.biases, self.figures = np.hstack([[self.biases, self.figures], *more])

    def estimate(self, confidence: float) -> Estimate:
        return estimates(Moments.of(self.biases[None]), confidence)[0]

    def paths_for(self, std_error: float) -> float:
        """How many paths give the bias this standard error."""
        return (float(self.biases.std()) / std_error) ** 2 if std_error else math.inf


@dataclass(frozen=True)
class BiasFinding:
    """What the pilot found."""

    bias: Estimate | None = None
    """None unless it is significant, and may matter beside the job's error."""
    refinement: int = 1
    """How many times shorter the steps should be, as far as that is affordable."""


@dataclass(frozen=True)
class _JobForecast:
    """A guess at a job's figure, standard error and cost, from a pilot's plain paths."""

    value: float
    std_error: float
    seconds: float

    @staticmethod
    def of(
        values: Floats, simulation: Simulation, sampling: SamplingPlan, is_total: bool
    ) -> "_JobForecast":
        factor = _USUAL_VARIANCE_FACTOR if sampling.design.techniques else 1.0
        factor = _FACTOR_AFTER_CONTROLS if sampling.design.slopes else factor
        value, deviation = float(values.mean()), float(values.std()) / factor**0.5
        goal, path_seconds = simulation.goal, 1e-9 * sampling.path_nanoseconds
        allowed, paths = goal.allowed_error(value) if goal else 0.0, float(simulation.max_paths)
        if goal and goal.max_seconds:
            paths = min(paths, goal.max_seconds / path_seconds)
        std_error = max(allowed, deviation / paths**0.5, _ROUNDING * abs(value))
        paths = (deviation / std_error) ** 2 if std_error else 0.0
        if sampling.design.slopes and is_total:  # a trial has measured what the controls leave
            paths = min(paths, sampling.expected_paths)
        return _JobForecast(value, std_error, paths * path_seconds)

    def is_large(self, bias: float) -> bool:
        return abs(bias) > _LARGE_BIAS * abs(self.value)


class BiasPilot:
    """Looks for a discretisation bias that matters to a planned job."""

    def __init__(
        self,
        grid: TimeGrid[Any],
        figure: PathFigure,
        simulation: Simulation,
        sampling: SamplingPlan,
        is_total: bool,
    ) -> None:
        """`is_total` says that the figure is the payoffs' total, which `sampling` was fitted to."""
        self._grid, self._figure, self._is_total = grid, figure, is_total
        self._simulation, self._sampling = simulation, sampling

    def run(self, is_hedged: bool = False) -> BiasFinding:
        """Screen on long steps and, if that shows a bias, measure it near the job's own."""
        try:
            screening = self._start("screen", self._screening_coarsening)
        except (Refusal, ComputationError):  # the model cannot take steps so long
            screening = self._start("screen", 1)
        job = self._forecast(screening)
        # Where the products' dates allow no longer steps, more paths would resolve little more.
        share = min(screening.coupled.magnification / _USEFUL_MAGNIFICATION, 1.0)
        is_fine = is_hedged and job.std_error < _USUAL_BIAS * abs(job.value)
        share *= _SHARE_OF_HEDGED_JOB if is_fine else _SHARE_OF_JOB
        most = _MOST_PATHS if is_fine else _MOST_SCREENING_PATHS
        paths = min(screening.paths_for(_RESOLUTION * job.std_error), most)
        screening.extend(paths, max(share * job.seconds, _FREE_SECONDS))
        job, screened = self._forecast(screening), screening.estimate(self._simulation.confidence)
        if _matters(screened, job.std_error):  # a false alarm is cheaper to clear here than later
            paths = min(screening.paths_for(abs(screened.value) / _CONFIRMED), _MOST_PATHS)
            screening.extend(paths, math.inf)
            screened = screening.estimate(self._simulation.confidence)
        bias = screened if _matters(screened, job.std_error) else None
        bias = self._measure(screened, job, is_fine) if bias else None
        if bias is None:
            return BiasFinding()
        # The bias should fall to half of the error, which then still covers it.
        wanted = (2.0 * abs(bias.value) / job.std_error) ** (1.0 / self._grid.weak_order)
        affordable = _REFINED_SECONDS[job.is_large(bias.value)] / max(job.seconds, 1e-9)
        refinement = min(math.ceil(min(wanted, _MAX_REFINEMENT)), int(affordable))
        return BiasFinding(bias, max(refinement, 1) if abs(bias.value) > job.std_error else 1)

    def _forecast(self, look: _Look) -> _JobForecast:
        return _JobForecast.of(look.figures, self._simulation, self._sampling, self._is_total)

    @property
    def _screening_coarsening(self) -> int:
        """As coarse as leaves a few steps, each shorter than the time of mean reversion."""
        grid, speed = self._grid, self._grid.model.reversion_speed
        longest = float(grid.step_lengths.max())
        room = grid.timeline.horizon / _FEWEST_SCREENING_STEPS / longest
        room = min(room, 1.0 / (speed * longest)) if speed else room
        return floor_power(min(room + 1e-9, _SCREENING))

    def _start(self, stage: str, coarsening: int) -> _Look:
        """A first sample on steps this many times longer than the job's."""
        coupled = CoupledPaths(self._grid, self._figure, coarsening)
        key = (self._simulation.seed or 0, "bias pilot", stage)
        paths = max(self._simulation.max_paths * _FIRST_SHARE, _FREE_SECONDS / coupled.path_seconds)
        paths = floor_power(min(max(paths, _FEWEST_PATHS), _FIRST_PATHS))
        look = _Look(coupled, key, paths)
        if self._sampling.design.density and _is_rare(look.figures):
            coupled.sample_importantly(key)
            return _Look(coupled, (*key, "weighted"), paths)
        return look

    def _measure(self, screened: Estimate, job: _JobForecast, is_fine: bool) -> Estimate | None:
        """The job's steps against steps twice as long, on enough paths to tell a quarter of the
        screened bias. If that costs too much, a large screened bias stands unless contradicted, and
        so does any of a job that `is_fine`: hedged, and more precise than its steps usually are."""
        is_large = job.is_large(screened.value)
        seconds = max(_SHARE_OF_JOB * job.seconds, _FREE_SECONDS)
        seconds = float(np.clip(job.seconds, *_MEASURING_SECONDS)) if is_large else seconds
        look = self._start("measure", min(self._screening_coarsening, 2))
        look.extend(min(look.paths_for(0.25 * abs(screened.value)), _MOST_PATHS), seconds)
        measured = look.estimate(self._simulation.confidence)
        if _matters(measured, job.std_error):
            return measured
        is_unresolved = _SIGNIFICANT * measured.std_error > abs(screened.value)
        is_consistent = abs(measured.value - screened.value) < _SIGNIFICANT * measured.std_error
        return screened if (is_large or is_fine) and is_unresolved and is_consistent else None


def _is_rare(values: Floats) -> bool:
    return bool(np.mean(values != np.median(values)) < _RARE)


def _matters(bias: Estimate, std_error: float) -> bool:
    """Whether a bias is significant, and not far below a guess at the job's standard error."""
    return abs(bias.value) > max(_SIGNIFICANT * bias.std_error, 0.5 * std_error)


def bias_warnings(bias: Estimate | None, figure: str, estimate: Estimate) -> list[JobWarning]:
    """A warning if a figure's measured bias is significant, and exceeds its standard error."""
    if bias is None or abs(bias.value) <= max(
        _SIGNIFICANT * bias.std_error, estimate.std_error, _ROUNDING * abs(estimate.value)
    ):
        return []
    message = (
        f"The time steps make {figure} too {'high' if bias.value > 0 else 'low'} by about "
        f"{abs(bias.value):.2g} ± {bias.std_error:.1g}. That discretisation bias exceeds the "
        "standard error, and is not in the interval. Raise simulation.steps_per_year."
    )
    return [JobWarning("discretisation_bias", message, figure, abs(bias.value))]


def unmeasured_bias_warnings(paths: Paths[Any], headline: Estimate) -> list[JobWarning]:
    """For a method with no coupled paths: a warning if the steps are longer than the default."""
    default = paths.model.default_step(paths.setup.scheme, paths.timeline.horizon)
    if not headline.std_error or paths.step_lengths.max(initial=0.0) <= default * (1 + 1e-6):
        return []
    message = (
        "The time steps are longer than the model's default ones, and this method cannot measure "
        "their discretisation bias. Leave out simulation.steps_per_year."
    )
    return [JobWarning("discretisation_bias", message, "price")]
