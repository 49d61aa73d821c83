"""When a price's paths are stepped in single precision."""

import math

from mcrisk.schema.errors import within
from mcrisk.schema.simulation import Simulation
from mcrisk.simulation.scheme import Setup
from mcrisk.simulation.timeline import distinct_times
from mcrisk.valuation.pricer import Pricer

_MAX_BIAS = 0.02  # of the standard error: it changes an interval's coverage by under 0.01%
_MIN_PATH_STEPS = 2**24  # a smaller run would save under 20 ms, and may have a kernel to compile


def single_precision_will_do(pricer: Pricer, setup: Setup, simulation: Simulation) -> bool:
    """Whether the run is long, and the bias of rounding far below its smallest possible error.

    Only plain sampling has an error that is known beforehand: the payoff's deviation over √paths.
    """
    is_plain = simulation.variance_reduction in ("none", []) and not simulation.estimate_bias
    if simulation.precision == "double" or not is_plain or pricer.exercisable:
        return False
    timeline, paths = pricer.timeline, simulation.max_paths
    dates = distinct_times([*timeline.dates, *(last.end for last in timeline.final_intervals)])[1:]
    with within("product"):
        steps = len(pricer.grid(setup).step_lengths)
    if steps * paths < _MIN_PATH_STEPS or not len(dates):
        return False
    bias = pricer.model.single_precision_bias(setup.scheme, dates, steps)
    return bias * math.sqrt(paths) <= _MAX_BIAS
