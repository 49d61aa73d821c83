"""The minimum of a least-squares objective as a node: what a fit to many quotes is.

The iterations are never differentiated. At a minimum the gradient g(x, data) is 0, so the implicit
function theorem gives dx/d(data) = −H⁻¹·∂g/∂(data), where H is the exact Hessian. Gauss–Newton's
approximation to H would be wrong wherever the fit misses its quotes.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mcrisk.graph.interruption import checkpoint
from mcrisk.graph.node import Action, Node, Operation
from mcrisk.numerics.arrays import Floats

_MAX_ITERATIONS = 200
_LONGEST_STEP = 1.5
"""In any unknown. They are logarithms, or of a like scale, so a longer step is not trusted."""
_SMALLEST_DAMPING, _LARGEST_DAMPING = 1e-10, 1e6
"""As shares of the Hessian's largest diagonal entry. With more, a step is lost in rounding."""
_CONVERGED, _STALLED = 1e-13, 1e-6
"""What a full step would still gain, as a share of the value: the search ends at the first, and at
the second if rounding, or a valley that is all but level, stops it there."""
_NEAR, _GOOD_PROGRESS, _GAUSS_NEWTON_ITERATIONS = 1e-2, 1 / 30, 10
"""Once the gain is `_NEAR` to nothing, or after that many iterations, a step that leaves more of
the gain than `_GOOD_PROGRESS` brings in the exact Hessian."""


class NoMinimumError(ArithmeticError):
    """The search did not converge. Its text is the reason."""


class Point(ABC):
    """An objective at one x, for one set of data."""

    value: float

    @abstractmethod
    def expansion(self) -> tuple[Floats, Floats]:
        """The gradient, and Gauss–Newton's Hessian, which is positive definite."""

    @abstractmethod
    def second_derivatives(self) -> tuple[Floats, Floats]:
        """The gradient's exact derivatives by x and, `[unknown, datum]`, by the data."""


class Objective(ABC):
    """A function to be minimised over x, between bounds."""

    lower: Floats | float = -np.inf
    upper: Floats | float = np.inf
    negligible: float
    """A value so small that the fit counts as exact."""
    nanoseconds: float
    """The cost model's time for a search from a nearby minimum."""

    @abstractmethod
    def at(self, x: Floats, data: Floats) -> Point: ...

    def minima(self, data: Floats, start: Floats) -> Floats:
        """`[unknown, path]`, for data `[datum, path]`; NaN where the search fails."""
        found = np.full((len(start), data.shape[1]), np.nan)
        for path in np.flatnonzero(np.isfinite(data).all(axis=0)):
            try:
                found[:, path] = self.minimise(data[:, path], start)
            except NoMinimumError:
                continue
        return found

    def minimise(self, data: Floats, start: Floats) -> Floats:
        """By Levenberg and Marquardt's method, which becomes Newton's where that is faster."""
        x, damping, last_gain = start, 0.0, np.inf
        point, correction = self.at(x, data), np.zeros((len(x), len(x)))
        if not np.isfinite(point.value):
            raise NoMinimumError("its error at the starting point is not a number")
        for iteration in range(_MAX_ITERATIONS):
            checkpoint()
            gradient, hessian = point.expansion()
            free = self.is_free(x, gradient)
            step = _newton_step(hessian, gradient, free)
            fall = np.inf if step is None else -float(gradient @ step)
            gain = fall / (point.value + self.negligible)
            if gain <= _CONVERGED:
                return x
            is_late = gain < _NEAR or iteration >= _GAUSS_NEWTON_ITERATIONS
            if is_late and gain > _GOOD_PROGRESS * last_gain:
                correction = point.second_derivatives()[0] - hessian
            last_gain, scale = gain, hessian.diagonal().max() * np.eye(len(x))
            while damping <= _LARGEST_DAMPING:
                step = _newton_step(hessian + correction + damping * scale, gradient, free)
                if step is not None and np.abs(step).max() <= _LONGEST_STEP:
                    trial_x = (x + step).clip(self.lower, self.upper)
                    if (trial := self.at(trial_x, data)).value < point.value:
                        x, point = trial_x, trial
                        break
                    if gain <= _STALLED and not damping:
                        return x
                damping = max(8.0 * damping, _SMALLEST_DAMPING)
            else:
                break
            damping = damping / 16.0 if damping > _SMALLEST_DAMPING else 0.0
        if gain <= _STALLED:
            return x
        if damping > _LARGEST_DAMPING:
            raise NoMinimumError("no step lowers its error, though that is not at a minimum")
        raise NoMinimumError(f"its error was still falling after {_MAX_ITERATIONS} iterations")

    def is_free(self, x: Floats, gradient: Floats) -> NDArray[np.bool_]:
        """Which unknowns are not pressed against a bound."""
        return ~(((x <= self.lower) & (gradient > 0)) | ((x >= self.upper) & (gradient < 0)))

    def sensitivities(self, x: Floats, data: Floats) -> Floats:
        """`[unknown, datum]`: the derivatives of a minimum x. One at its bound stays there."""
        if not np.isfinite(x).all():
            return np.full((len(x), len(data)), np.nan)
        point = self.at(x, data)
        free = self.is_free(x, point.expansion()[0])
        hessian, mixed = point.second_derivatives()
        found = np.zeros_like(mixed)
        found[free] = -np.linalg.solve(hessian[np.ix_(free, free)], mixed[free])
        return found


def _newton_step(hessian: Floats, gradient: Floats, free: NDArray[np.bool_]) -> Floats | None:
    """None unless the Hessian is positive definite."""
    from scipy.linalg.lapack import dposv

    step = np.zeros(len(free))
    if free.any():
        _, solution, failure = dposv(hessian[free][:, free], -gradient[free])
        if failure or not np.isfinite(solution).all():
            return None
        step[free] = solution
    return step


def minimum_of(objective: Objective, data: Node, start: Floats) -> Node:
    """`[unknown]`: the x that minimises the objective, with first derivatives by the data.

    For constant data a failure raises `NoMinimumError`. Data that vary by path are fitted when the
    program runs, each from `start`, and a path that fails is NaN.
    """
    return Node(_Minimum(objective, start, bool(data.varies)), [data], start.shape)


class _Minimum(Operation):
    def __init__(self, objective: Objective, start: Floats, varies: bool) -> None:
        self._objective, self._start, self._varies = objective, start, varies
        self._last: tuple[bytes, Floats] = (b"", np.empty(0))

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(self._solve, out, inputs[0])

    def _solve(self, out: Floats, data: Floats) -> None:
        if not self._varies:
            out[:, 0] = self._objective.minimise(data[:, 0], self._start)
            return
        # Scenarios often leave these quotes alone, and a Jacobian's paths all have today's.
        distinct, which = np.unique(data, axis=1, return_inverse=True)
        out[:] = self._objective.minima(distinct, self._start)[:, which.ravel()]

    def sensitivities(self, x: Floats, data: Floats) -> Floats:
        """The last are kept, since every tile of a simulation asks for the same."""
        key, found = self._last
        if key != data.tobytes():
            found = self._objective.sensitivities(x, data)
            self._last = data.tobytes(), found
        return found

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        [data] = node.inputs
        return [Node(_MinimumAdjoint(self), [node, data, adjoint], data.shape)]

    def cost(self, node: Node) -> float:
        return self._objective.nanoseconds


@dataclass(frozen=True, eq=False)
class _MinimumAdjoint(Operation):
    """Its inputs are the minimum, the data and the minimum's adjoint."""

    minimum: _Minimum

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        x, data, adjoint = (np.broadcast_to(part, (len(part), out.shape[-1])) for part in inputs)

        def run() -> None:
            for path in range(out.shape[-1]):
                slopes = self.minimum.sensitivities(x[:, path], data[:, path])
                out[:, path] = adjoint[:, path] @ slopes

        return run

    def cost(self, node: Node) -> float:
        return 0.3 * node.size * node.inputs[0].size
