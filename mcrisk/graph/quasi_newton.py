"""Many nearby minima at once, by limited-memory BFGS from the Hessian at a known one."""

from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mcrisk.graph.interruption import checkpoint
from mcrisk.graph.minimisation import LONGEST_STEP
from mcrisk.numerics.arrays import Floats, Integers

_MEMORY = 20
_MAX_ITERATIONS = 40
"""By then, Newton's method on the lanes that are left is the quicker."""
_SHORTENING = 0.3  # of a step that did not lower the value

Evaluate = Callable[[Floats, Integers], tuple[Floats, Floats]]
"""From x `[unknown, lane]`, and which lanes those are, to their values and gradients."""


def quasi_newton(
    evaluate: Evaluate, x: Floats, inverse_hessian: Floats, tolerance: float
) -> NDArray[np.bool_]:
    """Move each lane of `x` toward its minimum, and say which have reached it: those whose value a
    full step would lower by at most the tolerance (Nocedal and Wright, 2006, algorithm 7.4)."""
    lanes = np.arange(x.shape[1])
    values, gradients = evaluate(x, lanes)
    history: deque[tuple[Floats, Floats, Floats]] = deque(maxlen=_MEMORY)
    lengths = np.ones(len(lanes))
    for _ in range(_MAX_ITERATIONS):
        checkpoint()
        steps = -_times_inverse_hessian(gradients, inverse_hessian, history)
        has_converged = np.abs((steps * gradients).sum(axis=0)) <= tolerance
        if not len(active := lanes[~has_converged & np.isfinite(values)]):
            break
        steps = steps[:, active]
        steps *= lengths[active] * np.minimum(LONGEST_STEP / np.abs(steps).max(axis=0), 1.0)
        new_values, new_gradients = evaluate(x[:, active] + steps, active)
        # Even a step that is not taken shows the curvature along it.
        moves, changes = np.zeros((2, *x.shape))
        moves[:, active], changes[:, active] = steps, new_gradients - gradients[:, active]
        changes[~np.isfinite(changes)] = 0.0
        curvatures = (moves * changes).sum(axis=0)
        history.append((moves, changes, 1.0 / np.where(curvatures > 0, curvatures, np.inf)))
        is_lower = new_values < values[active]
        taken = active[is_lower]
        x[:, taken] += steps[:, is_lower]
        values[taken], gradients[:, taken] = new_values[is_lower], new_gradients[:, is_lower]
        lengths[active] = np.where(is_lower, 1.0, _SHORTENING * lengths[active])
    return has_converged


def _times_inverse_hessian(
    gradients: Floats, first: Floats, history: deque[tuple[Floats, Floats, Floats]]
) -> Floats:
    """The two-loop recursion."""
    found, shares = gradients.copy(), []
    for moves, changes, scales in reversed(history):
        shares.append(scales * np.einsum("il,il->l", moves, found))
        found -= shares[-1] * changes
    found = first @ found
    for (moves, changes, scales), share in zip(history, reversed(shares), strict=True):
        found += (share - scales * np.einsum("il,il->l", changes, found)) * moves
    return found
