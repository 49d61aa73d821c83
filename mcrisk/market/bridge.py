"""What a Brownian bridge does between two dates (Glasserman, 2004, §6.4).

Log prices are signed so that the extreme is always a maximum and a barrier always lies above.
"""

from mcrisk.graph import Node, exp, log, maximum, normal_cdf, sqrt


def extreme_step(highest: Node, start: Node, end: Node, variance: Node, normal: Node) -> Node:
    move = end - start
    spread = sqrt(move * move - 2.0 * variance * log(normal_cdf(-normal)))
    return maximum(highest, 0.5 * (start + end + spread))


def survival_step(alive: Node, start: Node, end: Node, variance: Node, barrier: Node) -> Node:
    room = maximum(barrier - start, 0.0) * maximum(barrier - end, 0.0)
    return alive * (1.0 - exp(-2.0 * room / maximum(variance, 1e-200)))
