"""The maximum of a Brownian bridge between two known points (Glasserman, 2004, §6.4).

`variance` is that of the Brownian motion over the whole interval.

If the variance depends on the level, with the derivative `variance_slope`, a path that reaches the
level m has the variance of the levels that it crosses on its way there and back. To first order
that is the variance halfway between m and the midpoint of the two ends. This expands the
small-time crossing probability of Baldi (1995), and removes the bridge's error of order √Δt.
"""

from mcrisk.graph import Node, absolute, exp, log, maximum, sqrt

_SMALLEST_VARIANCE = 1e-200  # with none at all, the chance of a crossing comes out as 0


def bridge_maximum(
    start: Node, end: Node, variance: Node, uniform: Node, variance_slope: Node | None = None
) -> Node:
    """A draw of the maximum, by inverting its distribution at a uniform U. With no slope it is
    (start + end + √((end − start)² − 2·variance·ln U))/2."""
    move, log_uniform = end - start, log(uniform)
    square = move * move - 2.0 * variance * log_uniform
    if variance_slope is None:
        return 0.5 * (start + end + sqrt(square))
    skew = -0.25 * variance_slope * log_uniform
    return 0.5 * (start + end + maximum(skew + sqrt(skew * skew + square), absolute(move)))


def chance_of_staying_below(
    barrier: Node, start: Node, end: Node, variance: Node, variance_slope: Node | None = None
) -> Node:
    """P(maximum < barrier) = 1 − exp(−2·(barrier − start)⁺·(barrier − end)⁺/variance)."""
    from_start, from_end = maximum(barrier - start, 0.0), maximum(barrier - end, 0.0)
    if variance_slope is not None:
        variance = variance + 0.25 * variance_slope * (from_start + from_end)
    return 1.0 - exp(-2.0 * (from_start * from_end) / maximum(variance, _SMALLEST_VARIANCE))
