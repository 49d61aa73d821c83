"""Piecewise linear functions of each path's value."""

from numpy import uint64

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import kernel


@kernel
def look_up_segments(
    knots: Floats, segments: Floats, x: Floats, pieces: Integers, out: Floats
) -> None:
    """Find the segment that each path's `x` lies on, and copy its intercept and slope.

    `segments` is `[segment, 2]` and `out` is `[2, path]`; `pieces` keeps each path's segment.

    Counting the knots passed is vectorised, and beats a search up to a hundred or so of them.
    """
    pieces[:] = 0
    for knot in knots:
        for path in range(len(x)):
            pieces[path] += uint64(x[path] >= knot)
    for path in range(len(x)):
        out[0, path], out[1, path] = segments[pieces[path], 0, 0], segments[pieces[path], 1, 0]


@kernel
def gather_segment_adjoints(adjoints: Floats, pieces: Integers, out: Floats) -> None:
    """The adjoint of `look_up_segments`: sum the paths' adjoints by the segment that they used."""
    out[:] = 0.0
    for path in range(adjoints.shape[1]):
        out[pieces[path], 0, 0] += adjoints[0, path]
        out[pieces[path], 1, 0] += adjoints[1, path]
