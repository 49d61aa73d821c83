"""Piecewise linear functions of each path's value."""

from numpy import uint64

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import kernel

_BLOCK, _MOST_COUNTED = 8, 40  # one bisection costs as much as counting about ten knots


@kernel
def look_up_segments(
    knots: Floats, segments: Floats, x: Floats, pieces: Integers, out: Floats
) -> None:
    """Find the segment that each path's `x` lies on, and copy its intercept and slope.

    `segments` is `[segment, 2]` and `out` is `[2, path]`; `pieces` keeps each path's segment.

    Counting the knots passed is vectorised. Of many knots only the last of each block is counted,
    and the block is then bisected.
    """
    pieces[:] = 0
    block = _BLOCK if len(knots) > _MOST_COUNTED else 1
    for last in range(block - 1, len(knots), block):
        knot = knots[last]
        for path in range(len(x)):
            pieces[path] += uint64(block * (x[path] >= knot))
    half, count = uint64(block // 2), uint64(len(knots))
    while half:
        for path in range(len(x)):
            further = min(pieces[path] + half, count)
            pieces[path] = further if x[path] >= knots[further - uint64(1)] else pieces[path]
        half >>= uint64(1)
    for path in range(len(x)):
        out[0, path], out[1, path] = segments[pieces[path], 0, 0], segments[pieces[path], 1, 0]


@kernel
def gather_segment_adjoints(adjoints: Floats, pieces: Integers, out: Floats) -> None:
    """The adjoint of `look_up_segments`: sum the paths' adjoints by the segment that they used."""
    out[:] = 0.0
    for path in range(adjoints.shape[1]):
        out[pieces[path], 0, 0] += adjoints[0, path]
        out[pieces[path], 1, 0] += adjoints[1, path]
