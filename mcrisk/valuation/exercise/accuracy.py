"""How much work goes into early exercise, by the error that a job asks for."""

import numpy as np

from mcrisk.schema.simulation import Simulation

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
_FEW_DATES = 12
"""With no more dates than this a fit is cheap, and its size does not follow the job's."""
_BOUNDARY_PATH_DATES, _SPLINE_PATH_DATES = 2**19, 2**20
"""Its paths times its dates, for about 0.2 s of work: with one state variable, and with several,
whose fit has many more coefficients."""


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


def regression_paths(simulation: Simulation, dates: int, variables: int) -> tuple[int, int]:
    """The default number of regression paths, and how many paths' memory their sample may take."""
    if dates <= _FEW_DATES:
        budget = _BOUNDARY_PATH_DATES if variables == 1 else _SPLINE_PATH_DATES
        paths = min(budget // dates, _MAX_REGRESSION_PATHS)
        return paths, paths
    wanted = _job_paths(simulation) / _JOB_PATHS_PER_REGRESSION_PATH
    return int(np.clip(wanted, _MIN_REGRESSION_PATHS, _MAX_REGRESSION_PATHS)), _MIN_REGRESSION_PATHS
