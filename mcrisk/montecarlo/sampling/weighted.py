"""Weighted Monte Carlo (Avellaneda et al., 2001): positive weights that reprice the forwards."""

from collections.abc import Sequence

import numpy as np

from mcrisk.graph import Node
from mcrisk.graph.node import Action, Operation, Varies
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import ComputationError

MAX_CONSTRAINTS = 64
"""Each Newton step costs their square on every path."""
PATHS_PER_CONSTRAINT = 32
"""With fewer in a tile, positive weights that match them all may not exist."""
_NEWTON_STEPS, _TOLERANCE = 200, 1e-13
"""A handful of steps usually reach rounding; the limit ends a search that has no solution."""
_CONSTANT = 1e-9
"""An excess whose range is this small beside its size cannot be moved by weights."""


def _tilt(prior: Floats, excesses: Floats) -> Floats:
    """The weights nearest the prior in relative entropy under which each excess has mean 0.

    They are prior·exp(λ·excess), and λ minimises the log of their sum: a damped Newton search.
    """
    sizes = np.abs(excesses).max(axis=1)
    varies = np.ptp(excesses, axis=1) > _CONSTANT * sizes
    scaled = excesses[varies] / sizes[varies, None]
    weights = prior / prior.sum()
    for _ in range(_NEWTON_STEPS):
        means = scaled @ weights
        if np.abs(means).max(initial=0.0) < _TOLERANCE:
            return weights * len(weights)
        centred = scaled - means[:, None]
        change = (
            np.linalg.lstsq((centred * weights) @ centred.T, -means, rcond=_TOLERANCE)[0] @ centred
        )
        weights = weights * np.exp(change / max(1.0, 0.5 * np.abs(change).max()))
        weights /= weights.sum()
    raise ComputationError(
        "no positive weights make the forwards hold on a sample this small; "
        "use more paths, or control_variates in place of weighted"
    )


class _EntropyWeights(Operation):
    """The graph's operation behind `entropy_weights`."""

    nanoseconds = 60.0

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return lambda: np.copyto(out, _tilt(*inputs))

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[None]:
        # A derivative is one more function of the path, averaged under the same weights.
        return [None, None]


def entropy_weights(prior: Node, excesses: Node) -> Node:
    """The weights nearest to `prior` under which each excess has a mean of 0 on a tile."""
    return Node(_EntropyWeights(), [prior, excesses], (), Varies.BY_PATH)
