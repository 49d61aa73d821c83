"""The maximum of a Brownian bridge between two known points (Glasserman, 2004, §6.4).

`variance` is that of the Brownian motion over the whole interval.
"""

from mcrisk.graph import Node, exp, log, maximum, sqrt


def bridge_maximum(start: Node, end: Node, variance: Node, uniform: Node) -> Node:
    """A draw of the maximum: (start + end + √((end − start)² − 2·variance·ln U))/2."""
    move = end - start
    return 0.5 * (start + end + sqrt(move * move - 2.0 * variance * log(uniform)))


def chance_of_staying_below(barrier: Node, start: Node, end: Node, variance: Node) -> Node:
    """P(maximum < barrier) = 1 − exp(−2·(barrier − start)⁺·(barrier − end)⁺/variance)."""
    distances = maximum(barrier - start, 0.0) * maximum(barrier - end, 0.0)
    return 1.0 - exp(-2.0 * distances / maximum(variance, 1e-200))
