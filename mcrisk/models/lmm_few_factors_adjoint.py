"""The adjoint of `lmm_kernels.simulate_few_factors`, on one strip of paths at a time.

It carries the adjoints of the levels' logarithms, for which dx/d ln X is x·(1 − x).
"""

import numpy as np

from mcrisk.models.lmm_kernels import FEW_FACTORS
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.elementary import exp
from mcrisk.numerics.jit import borrowing_kernel, inlined, kernel, summing_kernel
from mcrisk.numerics.lanes import aligned_rows

_STRIP = 128
# Where each part of the flat `rows` starts, so that the compiler sees that they do not overlap.
# All but the last two have a row for each factor. Sums are followed by their adjoints.
_NORMALS, _PREDICTOR, _CORRECTOR, _NORMALS_ADJOINT = 0, 3 * _STRIP, 9 * _STRIP, 15 * _STRIP
_MOVES, _DRIFTS, _END = 18 * _STRIP, 19 * _STRIP, 20 * _STRIP


@inlined
def _add_term(rows: Floats, place: int, x: float, a: float, b: float, c: float) -> float:
    """Add x times the loadings to three factors' sums, and return the loadings times those."""
    first, second = rows[place] + a * x, rows[place + _STRIP] + b * x
    third = rows[place + 2 * _STRIP] + c * x
    rows[place], rows[place + _STRIP], rows[place + 2 * _STRIP] = first, second, third
    return float(a * first + b * second + c * third)


@borrowing_kernel
def _redo_step(
    shares: Floats, starts: Floats, loadings: Floats, offset: float, rows: Floats, start: int
) -> None:
    """Find a step's sums again, and in `shares` each forward's x at its start and predicted end."""
    for i in range(len(starts)):
        a, b, c = loadings[i, 0], loadings[i, 1], loadings[i, 2]
        levels, x = starts[i, start : start + _STRIP], shares[i]
        ito = -0.5 * (a * a + b * b + c * c)
        for path in range(len(levels)):
            move = ito + a * rows[path] + b * rows[_STRIP + path] + c * rows[2 * _STRIP + path]
            x[path] = share = levels[path] / (offset + levels[path])
            rows[_MOVES + path] = move + _add_term(rows, _PREDICTOR + path, share, a, b, c)
        for path in range(len(levels)):
            rows[_MOVES + path] = levels[path] * exp(rows[_MOVES + path])
        for path in range(len(levels)):
            x[_STRIP + path] = share = rows[_MOVES + path] / (offset + rows[_MOVES + path])
            _add_term(rows, _CORRECTOR + path, share, a, b, c)


@inlined
def _pull_drift(
    rows: Floats, sums: int, x: float, adjoint: float, a: float, b: float, c: float
) -> tuple[float, float, float, float]:
    """Take one forward out of the sums. From its drift's adjoint: its log level's and loadings'."""
    carried = sums + 3 * _STRIP
    of_level = _add_term(rows, carried, adjoint, a, b, c) * x * (1.0 - x)
    of_a = adjoint * rows[sums] + x * rows[carried]
    of_b = adjoint * rows[sums + _STRIP] + x * rows[carried + _STRIP]
    of_c = adjoint * rows[sums + 2 * _STRIP] + x * rows[carried + 2 * _STRIP]
    _add_term(rows, sums, -x, a, b, c)
    return of_level, of_a, of_b, of_c


@summing_kernel
def _undo_step(
    carried: Floats,
    loadings_adjoint: Floats,
    seeds: Floats,
    ends: Floats,
    shares: Floats,
    loadings: Floats,
    rows: Floats,
    start: int,
) -> float:
    """Carry the adjoints back over a step, the last forward first. Returns the adjoint of the
    offset's logarithm."""
    of_offset = 0.0
    for i in range(len(ends) - 1, -1, -1):
        a, b, c = loadings[i, 0], loadings[i, 1], loadings[i, 2]
        own, x = carried[i, start : start + _STRIP], shares[i]
        seed, end = seeds[i, start : start + _STRIP], ends[i, start : start + _STRIP]
        of_a = of_b = of_c = 0.0
        for path in range(len(own)):
            adjoint = own[path] + seed[path] * end[path]
            terms = _pull_drift(rows, _CORRECTOR + path, x[_STRIP + path], 0.5 * adjoint, a, b, c)
            rows[_MOVES + path], rows[_DRIFTS + path] = adjoint + terms[0], 0.5 * adjoint + terms[0]
            of_offset -= terms[0]
            of_a, of_b, of_c = of_a + terms[1], of_b + terms[2], of_c + terms[3]
        for path in range(len(own)):
            move = rows[_MOVES + path]
            terms = _pull_drift(rows, _PREDICTOR + path, x[path], rows[_DRIFTS + path], a, b, c)
            own[path] = move + terms[0]
            _add_term(rows, _NORMALS_ADJOINT + path, move, a, b, c)
            of_offset -= terms[0]
            of_a += terms[1] + move * (rows[path] - a)
            of_b += terms[2] + move * (rows[_STRIP + path] - b)
            of_c += terms[3] + move * (rows[2 * _STRIP + path] - c)
        loadings_adjoint[i, 0] += of_a
        loadings_adjoint[i, 1] += of_b
        loadings_adjoint[i, 2] += of_c
    return of_offset


@kernel
def pull_back_few_factors(
    carried: Floats,
    loadings_adjoint: Floats,
    offset_adjoint: Floats,
    normals_adjoint: Floats,
    seeds: Floats,
    levels: Floats,
    loadings: Floats,
    offset: float,
    normals: Floats,
    first: Integers,
) -> None:
    """`lmm_kernels.pull_back` with the corrector, for up to `FEW_FACTORS`."""
    steps, forwards, factors = loadings.shape
    width = levels.shape[2]
    rows, shares = aligned_rows(1, _END)[0], aligned_rows(forwards, 2 * _STRIP)
    padded, sums = np.zeros((2, steps, forwards, FEW_FACTORS))
    padded[:, :, :factors] = loadings
    carried[:], offset_adjoint[:], rows[:] = 0.0, 0.0, 0.0
    for start in range(0, width, _STRIP):
        count = min(_STRIP, width - start)
        for step in range(steps - 1, -1, -1):
            live, rows[_PREDICTOR:] = first[step], 0.0
            for factor in range(factors):
                source, copy = normals[factor, step, start:], rows[_NORMALS + factor * _STRIP :]
                for path in range(count):
                    copy[path] = source[path]
            own, seed, ends = padded[step, live:], seeds[step + 1, live:], levels[step + 1, live:]
            _redo_step(shares, levels[step, live:], own, offset, rows, start)
            offset_adjoint[0] += (
                _undo_step(carried[live:], sums[step, live:], seed, ends, shares, own, rows, start)
                / offset
            )
            for factor in range(factors):
                source = rows[_NORMALS_ADJOINT + factor * _STRIP :]
                copy = normals_adjoint[factor, step, start:]
                for path in range(count):
                    copy[path] = source[path]
    loadings_adjoint[:] = sums[:, :, :factors]
    for i in range(forwards):
        for path in range(width):
            carried[i, path] = (
                carried[i, path] / max(levels[0, i, path], 1e-300) + seeds[0, i, path]
            )
