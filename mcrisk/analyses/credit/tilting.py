"""Exponential tilting of default probabilities given the factors (Glasserman and Li, 2005).

A tilt θ turns the probability p of a default that loses l into p·e^(θl)/(1 − p + p·e^(θl)). The
likelihood ratio of a path with loss L is then exp(ψ − θL), where ψ = Σ ln(1 − p + p·e^(θl)) is the
cumulant generating function of the loss.
"""

from typing import NamedTuple

import numpy as np

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.elementary import exp, log
from mcrisk.numerics.jit import summing_kernel

_LARGEST_EXPONENT = 600.0
"""Of θ·l, so that its exponential stays finite."""
_MAX_ITERATIONS = 40
"""Enough for bisection alone to settle θ."""
_TOLERANCE = 0.1
"""Of the mean loss, in its standard deviations. Any θ is unbiased, so near is good enough."""


class Tilt(NamedTuple):
    """The tilt of each path."""

    probabilities: Floats
    """`[path, group]`, after the tilt."""
    thetas: Floats
    cumulants: Floats
    """ψ at each path's θ."""


def tilt(probabilities: Floats, losses: Floats, counts: Integers, targets: Floats) -> Tilt:
    """For each path, the θ ≥ 0 that lifts the mean loss to its target; 0 if it is there already.

    `probabilities` is `[path, group]`, and `losses` is what one default in each group loses.
    """
    found = Tilt(np.empty_like(probabilities), np.empty(len(targets)), np.empty(len(targets)))
    _solve(*found, probabilities, losses, counts.astype(np.float64), targets)
    return found


@summing_kernel
def _solve(
    tilted: Floats,
    thetas: Floats,
    cumulants: Floats,
    probabilities: Floats,
    losses: Floats,
    counts: Floats,
    targets: Floats,
) -> None:
    """Newton's method on the log of the mean loss, with bisection where a step leaves the range."""
    highest = _LARGEST_EXPONENT / max(losses.max(), 1e-300)
    for path in range(len(probabilities)):
        p, q, theta, low, high = probabilities[path], tilted[path], 0.0, 0.0, highest
        for iteration in range(_MAX_ITERATIONS):
            mean, variance = 0.0, 0.0
            for i in range(len(p)):
                raised = p[i] * exp(theta * losses[i])
                q[i] = raised / (raised + (1.0 - p[i]))
                mean += counts[i] * losses[i] * q[i]
                variance += counts[i] * losses[i] * losses[i] * q[i] * (1.0 - q[i])
            gap = targets[path] - mean
            is_near = (iteration == 0 and gap <= 0.0) or gap * gap <= _TOLERANCE**2 * variance
            is_out_of_reach = gap > 0.0 and not variance > 0.0
            if is_near or is_out_of_reach or iteration == _MAX_ITERATIONS - 1:
                break
            low, high = (theta, high) if gap > 0.0 else (low, theta)
            theta += log(targets[path] / mean) * mean / max(variance, 1e-300)
            theta = theta if low < theta < high else 0.5 * (low + high)
        cumulant = 0.0
        for i in range(len(p) if theta > 0.0 else 0):
            cumulant += counts[i] * log(p[i] * exp(theta * losses[i]) + (1.0 - p[i]))
        thetas[path], cumulants[path] = theta, cumulant
