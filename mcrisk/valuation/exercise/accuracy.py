"""How much work goes into early exercise, by the error that a job asks for."""

from dataclasses import dataclass, replace

import numpy as np

from mcrisk.montecarlo.estimation.batching import ceil_power, floor_power
from mcrisk.schema.simulation import Simulation
from mcrisk.valuation.exercise.rule import ExerciseRule
from mcrisk.valuation.exercise.stopping import ExerciseProblem

_RELATIVE_DEVIATION = 0.5
"""A typical payoff's standard deviation over its mean, after variance reduction."""
_PATHS_FOR_ABSOLUTE_TARGET = 2**21
"""A target in money says nothing of the relative error, so it is taken as a fairly large job."""
_PATHS_FOR_USUAL_DATES = 2**22
"""Up to this size of job, the bias of the usual American dates is within the standard error."""
_MAX_REFINEMENT = 4.0
"""Bounds the cost of a path."""
_JOB_PATHS_PER_REGRESSION_PATH = 64
"""Keeps the fit to a small part of the job's time."""
_MIN_REGRESSION_PATHS, _MAX_REGRESSION_PATHS = 2**14, 2**17
"""The fewest lose about 0.002% of a put's value; the most bound one regression's memory."""
_JOB_PATHS_PER_HEDGED_PATH, _FEWEST_HEDGED = 1024, 2**12
"""A European value or a fitted martingale takes most of the noise out of a regression, so a smaller
one is tried first. On fewer paths than these a spline would have to drop terms."""
_LOSS_PER_ERROR = 1 / 3
"""A bias of this many standard errors leaves a 95% interval a coverage of 94%."""
_FEW_DATES = 12
"""With no more dates than this a fit is cheap, and its size does not follow the job's."""
_BOUNDARY_PATH_DATES, _SPLINE_PATH_DATES = 2**19, 2**20
"""Its paths times its dates, for about 0.2 s of work: with one state variable, and with several,
whose fit has many more coefficients."""
_PATHS_FOR_A_MARTINGALE = 2**16
"""A smaller job would not earn back the time that a fitted martingale takes."""
_MARTINGALE_PATHS = (2**14, 2**12)
"""The most, for few dates and for many. More would cost more time than their better fit saves."""


def _job_paths(simulation: Simulation) -> float:
    """The paths that the job runs or, with a target, a guess at them."""
    goal = simulation.goal
    if goal is None:
        return simulation.max_paths
    if not goal.relative_error:
        return min(_PATHS_FOR_ABSOLUTE_TARGET, goal.max_paths)
    return min(min(_RELATIVE_DEVIATION / goal.relative_error, 1e9) ** 2, goal.max_paths)


def date_refinement(simulation: Simulation) -> float:
    """The factor by which a job has more American dates than usual.

    After extrapolation the bias falls as dates^(−3/2), and the error as paths^(−1/2).
    """
    size = _job_paths(simulation) / _PATHS_FOR_USUAL_DATES
    return min(max(size ** (1.0 / 3.0), 1.0), _MAX_REFINEMENT)


@dataclass(frozen=True)
class FitSizes:
    """How many paths an exercise rule is fitted on."""

    paths: int
    stored_paths: int
    """The sample may take the memory of this many paths on all the dates."""
    martingale_paths: int
    """Those of them on which a martingale is fitted to the option's value; 0 for none."""
    usual_paths: int
    """What a fit that starts on fewer paths may go up to."""


def fit_sizes(
    simulation: Simulation, option: ExerciseProblem, asked: int | None, for_price: bool
) -> FitSizes:
    """The sizes to try first. A request may have `asked` for a number of paths.

    A job that is `for_price` alone can use a fitted martingale, and a rougher rule: the rule's
    error enters a price at second order, but a Greek at first.
    """
    dates, job_paths = len(option.times), _job_paths(simulation)
    if dates <= _FEW_DATES:
        budget = _BOUNDARY_PATH_DATES if len(option.state) == 1 else _SPLINE_PATH_DATES
        paths = stored = min(budget // dates, _MAX_REGRESSION_PATHS)
    else:
        wanted = job_paths / _JOB_PATHS_PER_REGRESSION_PATH
        paths = int(np.clip(wanted, _MIN_REGRESSION_PATHS, _MAX_REGRESSION_PATHS))
        stored = _MIN_REGRESSION_PATHS
    if asked:
        paths = stored = ceil_power(asked)
    few = max(floor_power(job_paths / _JOB_PATHS_PER_HEDGED_PATH), _FEWEST_HEDGED)
    martingale_paths = min(few, _MARTINGALE_PATHS[dates > _FEW_DATES])
    has_martingale = (
        for_price
        and _may_use_controls(simulation)
        and job_paths >= _PATHS_FOR_A_MARTINGALE
        and paths >= martingale_paths
        and not (option.knows_european_value or option.has_jumps)
        and bool(option.shocks.varies)
    )
    usual = FitSizes(paths, stored, martingale_paths * has_martingale, paths)
    is_hedged_well = has_martingale or (for_price and option.knows_european_value)
    if asked or not (is_hedged_well and _relative_error(simulation)) or 2 * few > paths:
        return usual
    return replace(usual, paths=few)


def larger_sizes(simulation: Simulation, sizes: FitSizes, rule: ExerciseRule) -> FitSizes | None:
    """Those for a second fit, if a small one loses too much beside the job's error. The loss falls
    as one over the paths."""
    allowed = _LOSS_PER_ERROR * _relative_error(simulation) * rule.value
    if sizes.paths == sizes.usual_paths:
        return None
    if rule.has_too_few_paths or not allowed > 0:
        return replace(sizes, paths=sizes.usual_paths)
    needed = rule.paths * min(rule.noise_loss / allowed, _MAX_REGRESSION_PATHS)
    paths = min(ceil_power(needed), sizes.usual_paths)
    return replace(sizes, paths=paths) if needed > rule.paths else None


def _relative_error(simulation: Simulation) -> float:
    """The job's target, or a low guess at the error of plain paths; 0 if it is not known."""
    if simulation.goal:
        return simulation.goal.relative_error or 0.0
    is_plain = simulation.variance_reduction == "none"
    return float(_RELATIVE_DEVIATION / simulation.max_paths**0.5) * is_plain


def _may_use_controls(simulation: Simulation) -> bool:
    choice = simulation.variance_reduction
    if isinstance(choice, list):
        return any(technique.type == "control_variates" for technique in choice)
    return choice == "auto"
