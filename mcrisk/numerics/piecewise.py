"""Piecewise linear functions of each path's value."""

from numpy import uint64

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import kernel


@kernel
def look_up_segments(
    knots: Floats, lines: Floats, x: Floats, pieces: Integers, out: Floats
) -> None:
    """From `lines[piece, 2]`, each path's intercept and slope into `out[2, path]`.

    Counting the knots passed is vectorised, and beats a search up to a hundred or so of them.
    """
    pieces[:] = 0
    for knot in knots:
        for path in range(len(x)):
            pieces[path] += uint64(x[path] >= knot)
    for path in range(len(x)):
        out[0, path], out[1, path] = lines[pieces[path], 0, 0], lines[pieces[path], 1, 0]


@kernel
def gather_segment_adjoints(adjoints: Floats, pieces: Integers, out: Floats) -> None:
    out[:] = 0.0
    for path in range(adjoints.shape[1]):
        out[pieces[path], 0, 0] += adjoints[0, path]
        out[pieces[path], 1, 0] += adjoints[1, path]
