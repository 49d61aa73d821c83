"""The part of a CVA's sensitivities that comes from paths crossing an exercise boundary.

An option's value is continuous at its boundary, but its later exposure is not: a swap on one side,
and an option on the other. A pathwise derivative misses that. For a boundary y = b on a normal
state y, the missing term is

    density(b) · E[ jump · ∂(y − b)/∂θ | y = b ].

So each path picks one boundary at random, is moved onto it, and is valued with both decisions.
Nothing is smoothed, so the term has no bias.
"""

import numpy as np

from mcrisk.analyses.cva.exposure import Exposure, ExposureCalculator
from mcrisk.graph import Node, concatenate, constant, exceeds, normal_cdf, stop_gradient, total
from mcrisk.models.gaussian_rates import GaussianRatePaths
from mcrisk.simulation.timeline import positions

_NUDGE = 1e-9
"""In standard deviations: far more than rounding, and far less than separates two boundaries."""


def exercise_jumps(calculator: ExposureCalculator, exposure: Exposure) -> Node:
    """An amount on each path that is 0, and whose derivatives have that term as their mean."""
    paths, lattices = exposure.paths, exposure.netted.lattices
    if exposure.spare_normal is None:
        return constant(0.0)
    assert isinstance(paths, GaussianRatePaths)
    times = np.concatenate([lattice.boundary_times for lattice in lattices.values()])
    levels = concatenate([lattice.boundaries for lattice in lattices.values()])

    # Options that share a boundary cross it together, so it counts once.
    order = np.lexsort((levels.value, positions(paths.times, times)))
    apart = np.diff([positions(paths.times, times[order]), levels.value[order]], prepend=-np.inf)
    kept = order[(np.abs(apart) > _NUDGE).any(axis=0) & (times[order] > 0)]
    means, loadings = paths.state_distribution(times[kept])
    densities = np.exp(-0.5 * (levels.value[kept] - means) ** 2) / np.sqrt(2.0 * np.pi)
    if not densities.any():
        return constant(0.0)
    times, levels = times[kept], levels[kept]

    # Each is picked in proportion to its density, so every path has the weight of their sum.
    edges = np.append(0.0, densities.cumsum()) / densities.sum()
    is_below = exceeds(edges, normal_cdf(exposure.spare_normal))
    picked = is_below[1:] - is_below[:-1]
    moves = loadings.T @ (picked * (levels - paths.standard_states(times)))
    moved = paths.with_shifted_rate(stop_gradient(moves))
    above, below = calculator.nudged_cvas(moved, lattices, [_NUDGE, -_NUDGE])
    distance = total(stop_gradient(picked) * (moved.standard_states(times) - levels))
    return stop_gradient((above - below) * densities.sum()) * distance
