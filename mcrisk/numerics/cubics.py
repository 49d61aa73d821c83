"""Cubic polynomials, and their means over a standard normal that a barrier cuts off.

A cubic is its four coefficients, the constant first. The functions use arithmetic alone, so they
serve both a kernel, as numbers, and the graph, as nodes.
"""

from typing import Any

Cubic = tuple[Any, Any, Any, Any]


def cubic_at(cubic: Cubic, x: Any) -> Any:
    """Its value at x."""
    return cubic[0] + x * (cubic[1] + x * (cubic[2] + x * cubic[3]))


def substituted(cubic: Cubic, centre: Any, scale: Any) -> Cubic:
    """The cubic at x = centre + scale·z, as a cubic in z."""
    third = centre * cubic[3]
    second = cubic[2] + third
    first = cubic[1] + centre * second
    square = scale * scale
    return (
        cubic[0] + centre * first,
        (first + centre * (second + third)) * scale,
        (second + 2.0 * third) * square,
        cubic[3] * (square * scale),
    )


def mean_above(cubic: Cubic, distance: Any, chance: Any, density: Any) -> Any:
    """E[cubic(Z); Z > −distance], given the `chance` Φ(distance) and the `density` φ(distance)."""
    at_edge = cubic[1] - distance * cubic[2] + (distance * distance + 2.0) * cubic[3]
    return (cubic[0] + cubic[2]) * chance + at_edge * density


def mean_of_crossings(cubic: Cubic, distance: Any, chance: Any, density: Any) -> Any:
    """The part of `mean_above` from Brownian paths that fell below −distance on their way to Z.

    By the reflection principle they end as paths from −2·distance do.
    """
    edge = cubic[0] - distance * (2.0 * cubic[1] - distance * 4.0 * cubic[2])
    square = distance * distance
    tail = edge + cubic[2] - distance * (8.0 * square + 6.0) * cubic[3]
    at_edge = cubic[1] - 3.0 * distance * cubic[2] + (7.0 * square + 2.0) * cubic[3]
    return tail * (1.0 - chance) + at_edge * density
