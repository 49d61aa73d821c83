"""Large losses that a book's delta-gamma approximation does not see.

Options sold far out of the money lose nothing on usual days, so a twist of the approximation does
not lead paths to them. Each asset's large moves are tried in full, and get twists of their own.
"""

import numpy as np

from mcrisk.analyses.var.exposure import Exposure, PositionExposure
from mcrisk.analyses.var.factors import EllipticalFactors, Factors
from mcrisk.montecarlo.sampling.twisting import Twist

_SCORES = np.arange(2.0, 9.0, 0.5)
"""The normal scores of the moves that are tried. Each stands for the cell of half a unit around."""
_LARGEST_RETURN = 50.0
"""Where returns have no cap: its exponential is still finite."""
_COVERED_MULTIPLE = 3.0
"""Up to this many times its approximation, a loss lies where the approximation's twist leads."""
_NEGLIGIBLE_SHARE = 1e-4
"""Of the VaR, for what a remote loss adds to the ES: a tenth of the default target."""
_MAX_TWISTS = 256
"""Each adds to the cost of every path."""
_LIGHTEST_TWIST = 0.1
"""Beside the heaviest, so that a position's own contribution is measured too."""


def remote_loss_twists(
    exposure: Exposure, factors: Factors, rough_var: float, tail: float
) -> list[Twist]:
    """A twist toward each large move of one asset that adds noticeably to the ES at this tail.

    Their probabilities sum to 1. The other assets are held still in judging a move.
    """
    if not (isinstance(factors, EllipticalFactors) and isinstance(exposure, PositionExposure)):
        return []
    from scipy.special import ndtr, stdtrit  # slow to import, and only a simulation needs them

    nu, cap, scales = factors.degrees_of_freedom, factors.cap or _LARGEST_RETURN, factors.scales
    moves = np.outer([-1.0, 1.0], -stdtrit(nu, ndtr(-_SCORES)) if nu else _SCORES)
    returns = (moves[..., None] * scales).clip(-cap, cap)  # [side, score, asset]
    unmoved = exposure.by_asset(0.0 * scales)
    losses = np.array([[exposure.by_asset(row) for row in side] for side in returns]) - unmoved
    offset, slopes, square = exposure.approximation(scales)
    approximated = returns * (slopes + returns * square.diagonal())
    covered = np.maximum(_COVERED_MULTIPLE * approximated, max(rough_var - offset, 0.0))
    chances = ndtr(0.25 - _SCORES) - ndtr(-0.25 - _SCORES)
    masses = np.maximum(losses - covered, 0.0) * chances[:, None]
    added = masses.sum(axis=1) / tail  # [side, asset]
    heaviest = np.argsort(-added, axis=None, kind="stable")[:_MAX_TWISTS]
    twists = []
    for side, asset in zip(*np.unravel_index(heaviest, added.shape), strict=True):
        if added[side, asset] > _NEGLIGIBLE_SHARE * max(abs(rough_var), added.max()):
            move = float(moves[side, masses[side, :, asset].argmax()])
            direction = np.sign(move) * factors.loadings[asset] / scales[asset]
            twist = factors.form.along(direction).twist_to(abs(move))
            share = max(float(added[side, asset] / added.max()), _LIGHTEST_TWIST)
            twists.append(twist.replace(probability=share, direction=direction.tolist()))
    total = sum(twist.probability for twist in twists)
    return [twist.replace(probability=twist.probability / total) for twist in twists]
