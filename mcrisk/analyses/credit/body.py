"""Keeps importance sampling from harming the figures that lie in the body of the distribution.

Paths spent on a far tail tell nothing about an equity tranche, and their weights add noise to it.
Two control variates make that up: the weight, whose mean is 1, and the portfolio's loss, whose mean
is known. Under `auto`, a pilot then leaves as many paths plain as every figure needs.
"""

import numpy as np

from mcrisk.analyses.credit.sampling import SamplingPlan
from mcrisk.numerics.arrays import Floats

_PLAIN_SHARES = (0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9)
"""A variance is at most plain sampling's over the share. The last still leaves the tail a tenth."""
_MARGIN = 1.15
"""The gain over plain sampling that a pilot must foresee: it allows for the pilot's own noise."""
_LOSS_SHRINKAGE = 0.7
"""Of the loss's coefficient. It keeps nine tenths of the gain, and a figure that merely equals the
loss on every path so far, as a first default does until a second is seen, keeps an error."""
_MOST_ERRORS = 4.5
"""A control that misses its mean by more standard errors is not used. Its mean then comes from
paths that the run has not met, and a regression would reach far beyond its data."""
_FEWEST_PATHS = 16
"""In a replicate. The means of fewer are too skewed to regress on."""


def _projection(rows: Floats, control: Floats, chances: Floats) -> Floats:
    """`[..., sample]`: the control, times each row's regression coefficient on it."""
    centred = control - control @ chances
    if not abs(control @ chances) < _MOST_ERRORS * np.linalg.norm(centred * chances):
        return np.zeros_like(rows)
    slopes = rows @ (centred * chances) / ((centred * centred) @ chances)
    return np.asarray(slopes[..., None] * control)


def _less_controls(rows: Floats, weights: Floats, excess: Floats, chances: Floats) -> Floats:
    """Weighted figures `[..., sample]`, less what the weights explain, and then what the weighted
    `excess` of the loss over its mean does. `chances` are the samples' probabilities."""
    rows, excess = (x - _projection(x, weights - 1.0, chances) for x in (rows, excess))
    return rows - _LOSS_SHRINKAGE * _projection(rows, excess, chances)


def controlled(
    sums: Floats, weights: Floats, losses: Floats, expected_loss: float, paths: int
) -> Floats:
    """Replicates' sums or means `[..., replicate]`, with the control variates applied.

    `weights` and `losses` are each replicate's means of the weight and of the weighted loss, over
    its `paths`.
    """
    if paths < _FEWEST_PATHS:
        return sums
    count = len(weights)
    rows = _less_controls(
        sums, weights, losses - expected_loss * weights, np.full(count, 1 / count)
    )
    # Two fitted coefficients take two degrees of freedom, and add their own noise to the mean.
    widening = np.sqrt((count - 1) * (count - 2) / ((count - 3) * (count - 4)))
    mean = rows.mean(axis=-1, keepdims=True)
    return np.asarray(mean + (rows - mean) * widening)


def with_enough_plain_paths(
    sampling: SamplingPlan, figures: Floats, weights: Floats, excess: Floats
) -> SamplingPlan:
    """The plan with the least plain share at which no figure is noisier than under plain sampling.

    The arguments are a pilot's under `sampling`: `figures[figure, path]`, the weights, and the
    loss less its mean. Sobol points' further gain is not counted.
    """
    start = sampling.plain_share
    # 1/weight = share + (1 − share)·ratio, where ratio is the aimed density over the plain one.
    weights = weights.clip(1e-150)
    ratios = (1.0 / weights - start) / (1.0 - start)
    scales = np.abs(figures * weights).max(axis=1, keepdims=True)  # so that no square underflows
    figures = figures / scales.clip(1e-100)
    plain = _variances(figures, weights / weights.sum())
    # A figure that is the same on every path varies by its rounding alone.
    varies = np.ptp(figures, axis=1) > 1e-9 * np.abs(figures).max(axis=1)
    for share in (share for share in _PLAIN_SHARES if share > start - 1e-9):
        new = 1.0 / (share + (1.0 - share) * ratios)
        chances = weights / new / (weights / new).sum()
        found = _variances(_less_controls(figures * new, new, excess * new, chances), chances)
        if (_MARGIN * found <= plain)[varies].all():
            break
    return sampling.with_plain_share(share)


def _variances(rows: Floats, chances: Floats) -> Floats:
    return np.asarray((rows - (rows @ chances)[:, None]) ** 2 @ chances)
