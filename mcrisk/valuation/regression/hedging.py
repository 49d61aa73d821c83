"""One step's hedge of a regression's cash flows, which takes out most of their noise."""

import numpy as np

from mcrisk.numerics.arrays import Floats
from mcrisk.valuation.regression.fit import solve_normal_equations

_MAX_BINS = 32
"""A bin is then about as wide as one of 50 steps' moves, which is where a hedge ratio bends."""
_MIN_BIN_PATHS = 256
"""Fewer would overfit a bin's coefficients."""
_MAX_MEAN_GAIN = 1.0
"""In standard deviations of the cash flow. A bin whose hedge gains more on average goes unhedged.
Chance alone gives a twentieth of that, and Sobol points in many dimensions a few times as much."""
_SAME_STATE = 1e-12
"""A bin narrower than this share of its level holds only rounding."""


def fit_hedge(
    state: Floats, cash: Floats, moves: Floats, levels: Floats | None = None
) -> tuple[Floats, Floats]:
    """The expected cash flow on each path, and the gain of the hedge that tracks it best.

    The paths are sorted by the first row of `state[variable, path]`, and cut into bins of equal
    counts. In each, `cash` is regressed on a parabola in that variable, on the other variables and
    any `levels`, and on `moves[hedge, path]`, whose mean given the state is 0. Each hedge ratio is
    linear in the second variable, and the first one in the first variable too.

    `levels` are functions of the state that are close to the expected cash flow: whatever that fit
    misses is noise in the hedge ratios. `cash` may have several rows, which are fitted together.
    """
    paths, variables, shape = cash.shape[-1], len(state), cash.shape
    bins = int(np.clip(paths // _MIN_BIN_PATHS, 1, _MAX_BINS))
    state, cash, moves = (
        rows.reshape(len(rows), bins, paths // bins).swapaxes(0, 1)
        for rows in (
            state if levels is None else np.vstack([state, levels]),
            cash.reshape(-1, paths),
            moves,
        )
    )
    centred = state - state[..., state.shape[-1] // 2, None]
    centred *= np.ptp(state, axis=-1, keepdims=True) > _SAME_STATE * np.abs(state[..., :1])
    first = centred[:, :1]
    blocks = [np.ones_like(first), first * first, centred, moves, moves[:, :1] * first]
    if variables > 1:
        blocks.append(moves * centred[:, 1:2])
    regressors = np.concatenate([*blocks, cash], axis=1)
    products, count = regressors @ regressors.swapaxes(1, 2), regressors.shape[1] - cash.shape[1]
    slopes = solve_normal_equations(products[:, :count, :count], products[:, :count, count:])
    slopes, hedges_from = slopes.swapaxes(1, 2), 2 + state.shape[1]
    expected = slopes[..., :hedges_from] @ regressors[:, :hedges_from]
    gains = slopes[..., hedges_from:] @ regressors[:, hedges_from:count]
    # Moves that are nearly constant on a bin's few paths can stand in for the intercept.
    spread = cash.std(axis=-1, keepdims=True)
    is_sound = np.abs(gains.mean(axis=-1, keepdims=True)) <= _MAX_MEAN_GAIN * spread
    expected, gains = np.where(is_sound, expected, cash), gains * is_sound
    return expected.swapaxes(0, 1).reshape(shape), gains.swapaxes(0, 1).reshape(shape)
