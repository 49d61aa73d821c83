"""The LIBOR market model's step under the spot measure, and its adjoint.

With X = forward + shift and x = τX/(1 + τ·forward), forward i's drift over a step is
Σ_f a[i, f]·Σ_{j ≤ i} a[j, f]·x[j]. Keeping the inner sum per factor makes it O(forwards × factors).
The corrector averages the drift at the start with that at a predicted end.
"""

import numpy as np

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.elementary import EXP_NEAR_ZERO, exp, exp_near_zero
from mcrisk.numerics.jit import borrowing_kernel, inlined, kernel, summing_kernel

FEW_FACTORS = 3
SUMS = 2 * FEW_FACTORS
"""A step's inner sums: the predictor's for each factor, then the corrector's."""
_STRIP = 128
"""Paths that take their steps together, so that their forwards stay in the nearest cache."""
_DRIFTS, _MOVES = 9 * _STRIP, 10 * _STRIP


@kernel
def _add_drift(
    out: Floats,
    share: float,
    levels: Floats,
    loadings: Floats,
    offset: float,
    sums: Floats,
    x: Floats,
) -> None:
    """Take one forward into `sums[factor, path]`, then add `share` of its drift to `out`."""
    for path in range(len(out)):
        x[path] = levels[path] / (offset + levels[path])
    for factor in range(len(sums)):
        loading = loadings[factor]
        for path in range(len(out)):
            total = sums[factor, path] + loading * x[path]
            sums[factor, path] = total
            out[path] += (share * loading) * total


@kernel
def _grow(out: Floats, levels: Floats, move: Floats) -> None:
    for path in range(len(out)):
        out[path] = levels[path] * exp(move[path])


@kernel
def _diffuse(out: Floats, loadings: Floats, normals: Floats, step: int) -> None:
    out[:] = -0.5 * (loadings * loadings).sum()
    for factor in range(len(loadings)):
        loading = loadings[factor]
        for path in range(len(out)):
            out[path] += loading * normals[factor, step, path]


@kernel
def _predict(
    predicted: Floats,
    move: Floats,
    levels: Floats,
    loadings: Floats,
    offset: float,
    sums: Floats,
    work: Floats,
) -> None:
    """From the diffusion in `move`: the predicted end, and half of the start's drift added in."""
    drift, x = work[0], work[1]
    drift[:] = 0.0
    _add_drift(drift, 1.0, levels, loadings, offset, sums, x)
    for path in range(len(move)):
        predicted[path] = levels[path] * exp(move[path] + drift[path])
        move[path] += 0.5 * drift[path]


@borrowing_kernel
def _corrected_step(
    ends: Floats,
    starts: Floats,
    loadings: Floats,
    offset: float,
    rows: Floats,
    start: int,
    tape: Floats | None,
    step: int,
) -> None:
    """One step of every forward that is given, for three factors, on a strip of paths from `start`.

    `rows` is flat, so that the compiler sees that its parts do not overlap. It holds each factor's
    normals, then the predictor's sums, then the corrector's, and last a forward's drifts and moves.
    """
    for i in range(len(starts)):
        a, b, c = loadings[i, 0], loadings[i, 1], loadings[i, 2]
        levels, out = starts[i, start : start + _STRIP], ends[i, start : start + _STRIP]
        ito = -0.5 * (a * a + b * b + c * c)
        # Short loops keep the processor busy, where one long chain of operations would stall it.
        for path in range(len(out)):
            move = ito + a * rows[path] + b * rows[_STRIP + path] + c * rows[2 * _STRIP + path]
            x = levels[path] / (offset + levels[path])
            drift = _next_drift(rows, 3 * _STRIP + path, x, a, b, c)
            rows[_DRIFTS + path], rows[_MOVES + path] = drift, move + drift
        for path in range(len(out)):
            out[path] = levels[path] * exp(rows[_MOVES + path])
        is_far = False
        if tape is not None:
            kept = tape[step, i - len(starts), start : start + _STRIP]
        for path in range(len(out)):
            x = out[path] / (offset + out[path])
            if tape is not None:
                kept[path] = x
            drift = _next_drift(rows, 6 * _STRIP + path, x, a, b, c)
            rows[_MOVES + path] = correction = 0.5 * (drift - rows[_DRIFTS + path])
            is_far |= abs(correction) > EXP_NEAR_ZERO
        if is_far:
            for path in range(len(out)):
                out[path] *= exp(rows[_MOVES + path])
        else:  # the same bits, sooner
            for path in range(len(out)):
                out[path] *= exp_near_zero(rows[_MOVES + path])
    if tape is not None:
        for row in range(SUMS):
            sums, kept = rows[(3 + row) * _STRIP :], tape[step, row, start : start + _STRIP]
            for path in range(len(kept)):
                kept[path] = sums[path]


@inlined
def _next_drift(sums: Floats, place: int, x: float, a: float, b: float, c: float) -> float:
    first, second = sums[place] + a * x, sums[place + _STRIP] + b * x
    third = sums[place + 2 * _STRIP] + c * x
    sums[place], sums[place + _STRIP], sums[place + 2 * _STRIP] = first, second, third
    return float(a * first + b * second + c * third)


@kernel
def simulate_few_factors(
    levels: Floats,
    initial: Floats,
    loadings: Floats,
    offset: float,
    normals: Floats,
    first: Integers,
    tape: Floats | None,
) -> None:
    """`simulate` with the corrector, for up to `FEW_FACTORS`: a forward's step is then one loop.

    `tape[step, row, path]` keeps what the adjoint would otherwise compute again: the `SUMS`, then
    each forward's x at its predicted end. For None, numba compiles that part away.
    """
    steps, forwards, factors = loadings.shape
    rows, padded = np.zeros(_MOVES + _STRIP), np.zeros((steps, forwards, FEW_FACTORS))
    padded[:, :, :factors] = loadings
    for i in range(forwards):
        levels[0, i] = initial[i]
    for start in range(0, levels.shape[2], _STRIP):
        for step in range(steps):
            rows[3 * _STRIP :] = 0.0
            for factor in range(factors):
                source, copy = (
                    normals[factor, step, start : start + _STRIP],
                    rows[factor * _STRIP :],
                )
                for path in range(len(source)):
                    copy[path] = source[path]
            live = first[step]
            ends, starts = levels[step + 1, live:], levels[step, live:]
            _corrected_step(ends, starts, padded[step, live:], offset, rows, start, tape, step)


@kernel
def simulate(
    levels: Floats,
    initial: Floats,
    loadings: Floats,
    offset: float,
    normals: Floats,
    first: Integers,
    correct: bool,
) -> None:
    """Fill `levels[date, forward, path]`. `offset` is 1/τ − shift, and `first[step]` the first
    forward that has not fixed. A forward is not written past its fixing."""
    steps, forwards, factors = loadings.shape
    sums, work = np.empty((2, factors, levels.shape[2])), np.empty((4, levels.shape[2]))
    move, predicted = work[2], work[3]
    for i in range(forwards):
        levels[0, i] = initial[i]
    for step in range(steps):
        sums[:] = 0.0
        for i in range(first[step], forwards):
            a, end = loadings[step, i], levels[step + 1, i]
            _diffuse(move, a, normals, step)
            _predict(predicted if correct else end, move, levels[step, i], a, offset, sums[0], work)
            if correct:
                _add_drift(move, 0.5, predicted, a, offset, sums[1], work[1])
                _grow(end, levels[step, i], move)


@summing_kernel
def _pull_drift(
    levels_adjoint: Floats,
    loadings_adjoint: Floats,
    drift_adjoint: Floats,
    levels: Floats,
    loadings: Floats,
    offset: float,
    sums: Floats,
    sums_adjoint: Floats,
    work: Floats,
) -> float:
    """Undo `_add_drift` for one forward, the last first. Returns the offset's adjoint."""
    x, x_adjoint = work[0], work[1]
    for path in range(len(x)):
        x[path], x_adjoint[path] = levels[path] / (offset + levels[path]), 0.0
    for factor in range(len(sums)):
        loading, total = loadings[factor], 0.0
        for path in range(len(x)):
            carried = sums_adjoint[factor, path] + loading * drift_adjoint[path]
            total += drift_adjoint[path] * sums[factor, path] + carried * x[path]
            sums_adjoint[factor, path] = carried
            sums[factor, path] -= loading * x[path]
            x_adjoint[path] += loading * carried
        loadings_adjoint[factor] += total
    offset_adjoint, inverse = 0.0, 1.0 / offset
    for path in range(len(x)):
        slope = x_adjoint[path] * (1.0 - x[path]) * inverse
        levels_adjoint[path] = slope * (1.0 - x[path])
        offset_adjoint -= slope * x[path]
    return offset_adjoint


@summing_kernel
def _pull_diffusion(
    loadings_adjoint: Floats,
    normals_adjoint: Floats,
    adjoint: Floats,
    loadings: Floats,
    normals: Floats,
    step: int,
) -> None:
    for factor in range(len(loadings)):
        loading, total = loadings[factor], 0.0
        for path in range(len(adjoint)):
            total += adjoint[path] * (normals[factor, step, path] - loading)
            normals_adjoint[factor, step, path] += loading * adjoint[path]
        loadings_adjoint[factor] += total


@kernel
def pull_back(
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
    correct: bool,
) -> None:
    """`carried[forward, path]` ends as the adjoint of the initial levels."""
    steps, forwards, factors = loadings.shape
    width = levels.shape[2]
    sums, sums_adjoint = np.empty((2, factors, width)), np.empty((2, factors, width))
    predicted, work = np.empty((forwards, width)), np.empty((6, width))
    move, drift, level, start = work[2], work[3], work[4], work[5]
    carried[:], loadings_adjoint[:], offset_adjoint[:], normals_adjoint[:] = 0.0, 0.0, 0.0, 0.0
    for step in range(steps - 1, -1, -1):
        sums[:], sums_adjoint[:] = 0.0, 0.0
        for i in range(first[step], forwards):
            a = loadings[step, i]
            _diffuse(move, a, normals, step)
            _predict(predicted[i], move, levels[step, i], a, offset, sums[0], work)
            if correct:
                _add_drift(move, 0.0, predicted[i], a, offset, sums[1], work[1])
        for i in range(forwards - 1, first[step] - 1, -1):
            a, a_adjoint = loadings[step, i], loadings_adjoint[step, i]
            for path in range(width):
                move[path] = (carried[i, path] + seeds[step + 1, i, path]) * levels[
                    step + 1, i, path
                ]
                drift[path] = (0.5 if correct else 1.0) * move[path]
            if correct:
                offset_adjoint[0] += _pull_drift(
                    level, a_adjoint, drift, predicted[i], a, offset, sums[1], sums_adjoint[1], work
                )
                for path in range(width):
                    through_predictor = level[path] * predicted[i, path]
                    move[path] += through_predictor
                    drift[path] += through_predictor
            offset_adjoint[0] += _pull_drift(
                start, a_adjoint, drift, levels[step, i], a, offset, sums[0], sums_adjoint[0], work
            )
            _pull_diffusion(a_adjoint, normals_adjoint, move, a, normals, step)
            for path in range(width):
                carried[i, path] = start[path] + move[path] / max(levels[step, i, path], 1e-300)
    carried += seeds[0]
