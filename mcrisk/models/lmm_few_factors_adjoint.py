"""The adjoint of `lmm_kernels.simulate_few_factors`, on one strip of paths at a time.

It carries the adjoints of the levels' logarithms, for which dx/d ln X is x·(1 − x).
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from mcrisk.models.lmm_kernels import FEW_FACTORS, SUMS
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import borrowing_kernel, inlined, kernel
from mcrisk.numerics.lanes import aligned_rows

_STRIP = 128
# Where each part of the flat `rows` starts, so that the compiler sees that they do not overlap.
# All but the last two have a row for each factor. The tape's sums are followed by their adjoints.
_NORMALS, _PREDICTOR, _CORRECTOR, _SUMS_ADJOINT = 0, 3 * _STRIP, 6 * _STRIP, 9 * _STRIP
_NORMALS_ADJOINT, _MOVES, _DRIFTS, _END = 15 * _STRIP, 18 * _STRIP, 19 * _STRIP, 20 * _STRIP
_borrowing_summing_kernel = partial(kernel, fastmath={"contract", "reassoc"}, _nrt=False)


@inlined
def _add_term(rows: Floats, place: int, x: float, a: float, b: float, c: float) -> float:
    """Add x times the loadings to three factors' sums, and return the loadings times those."""
    first, second = rows[place] + a * x, rows[place + _STRIP] + b * x
    third = rows[place + 2 * _STRIP] + c * x
    rows[place], rows[place + _STRIP], rows[place + 2 * _STRIP] = first, second, third
    return float(a * first + b * second + c * third)


@inlined
def _pull_drift(
    rows: Floats, sums: int, x: float, adjoint: float, a: float, b: float, c: float
) -> tuple[float, float, float, float]:
    """Take one forward out of the sums. From its drift's adjoint: its log level's and loadings'."""
    carried = sums + SUMS * _STRIP
    of_level = _add_term(rows, carried, adjoint, a, b, c) * (x - x * x)
    of_a = adjoint * rows[sums] + x * rows[carried]
    of_b = adjoint * rows[sums + _STRIP] + x * rows[carried + _STRIP]
    of_c = adjoint * rows[sums + 2 * _STRIP] + x * rows[carried + 2 * _STRIP]
    _add_term(rows, sums, -x, a, b, c)
    return of_level, of_a, of_b, of_c


@_borrowing_summing_kernel
def _undo_step(
    carried: Floats,
    loadings_adjoint: Floats,
    starts: Floats,
    predicted: Floats,
    loadings: Floats,
    offset: float,
    rows: Floats,
    start: int,
    to_normals: bool,
) -> float:
    """Carry the adjoints back over a step, the last forward first. `predicted` has each forward's
    x at its predicted end. Returns the adjoint of the offset's logarithm."""
    of_offset = 0.0
    for i in range(len(starts) - 1, -1, -1):
        a, b, c = loadings[i, 0], loadings[i, 1], loadings[i, 2]
        own, levels = carried[i, start : start + _STRIP], starts[i, start : start + _STRIP]
        shares = predicted[i, start : start + _STRIP]
        of_a = of_b = of_c = of_ito = 0.0
        for path in range(len(own)):
            adjoint = own[path]
            terms = _pull_drift(rows, _CORRECTOR + path, shares[path], 0.5 * adjoint, a, b, c)
            rows[_MOVES + path], rows[_DRIFTS + path] = adjoint + terms[0], 0.5 * adjoint + terms[0]
            of_offset -= terms[0]
            of_a, of_b, of_c = of_a + terms[1], of_b + terms[2], of_c + terms[3]
        for path in range(len(own)):
            move, x = rows[_MOVES + path], levels[path] / (offset + levels[path])
            terms = _pull_drift(rows, _PREDICTOR + path, x, rows[_DRIFTS + path], a, b, c)
            own[path] = move + terms[0]
            of_offset -= terms[0]
            of_ito += move
            of_a += terms[1] + move * rows[path]
            of_b += terms[2] + move * rows[_STRIP + path]
            of_c += terms[3] + move * rows[2 * _STRIP + path]
        if to_normals:
            for path in range(len(own)):
                _add_term(rows, _NORMALS_ADJOINT + path, rows[_MOVES + path], a, b, c)
        loadings_adjoint[i, 0] += of_a - a * of_ito
        loadings_adjoint[i, 1] += of_b - b * of_ito
        loadings_adjoint[i, 2] += of_c - c * of_ito
    return of_offset


@borrowing_kernel
def _add_seeds(
    carried: Floats, seeds: Floats, seeded: NDArray[np.bool_], levels: Floats, start: int
) -> None:
    for i in range(len(carried)):
        if seeded[i]:
            own, seed, level = (
                carried[i, start : start + _STRIP],
                seeds[i, start:],
                levels[i, start:],
            )
            for path in range(len(own)):
                own[path] += seed[path] * level[path]


@inlined
def _copy(out: Floats, source: Floats, count: int) -> None:
    for path in range(count):
        out[path] = source[path]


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
    tape: Floats,
    seeded: NDArray[np.bool_],
    to_normals: bool,
) -> None:
    """`lmm_kernels.pull_back` with the corrector, for up to `FEW_FACTORS`, from the step's tape.

    `seeded[date, forward]` is false where the seeds are known to be 0. The normals' adjoint is
    written only if `to_normals`.
    """
    steps, forwards, factors = loadings.shape
    width, rows = levels.shape[2], aligned_rows(1, _END)[0]
    padded, sums = np.zeros((2, steps, forwards, FEW_FACTORS))
    padded[:, :, :factors] = loadings
    carried[:], offset_adjoint[:], rows[:] = 0.0, 0.0, 0.0
    for start in range(0, width, _STRIP):
        count = min(_STRIP, width - start)
        for step in range(steps - 1, -1, -1):
            live, end, rows[_SUMS_ADJOINT:_MOVES] = first[step], step + 1, 0.0
            for factor in range(factors):
                _copy(rows[_NORMALS + factor * _STRIP :], normals[factor, step, start:], count)
            for row in range(SUMS):
                _copy(rows[_PREDICTOR + row * _STRIP :], tape[step, row, start:], count)
            own = carried[live:]
            _add_seeds(own, seeds[end, live:], seeded[end, live:], levels[end, live:], start)
            state = levels[step, live:], tape[step, SUMS + live :], padded[step, live:], offset
            of_offset = _undo_step(own, sums[step, live:], *state, rows, start, to_normals)
            offset_adjoint[0] += of_offset / offset
            for factor in range(factors if to_normals else 0):
                source = rows[_NORMALS_ADJOINT + factor * _STRIP :]
                _copy(normals_adjoint[factor, step, start:], source, count)
    loadings_adjoint[:] = sums[:, :, :factors]
    for i in range(forwards):
        for path in range(width):
            carried[i, path] = (
                carried[i, path] / max(levels[0, i, path], 1e-300) + seeds[0, i, path]
            )
