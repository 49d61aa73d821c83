"""The minimum of a least-squares objective, and the same as a node: what a fit to many quotes is.

The iterations are never differentiated. At a minimum the gradient g(x, data) is 0, so the implicit
function theorem gives dx/d(data) = −H⁻¹·∂g/∂(data), where H is the exact Hessian. Gauss–Newton's
approximation to H would be wrong wherever the fit misses its quotes.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from mcrisk.graph.interruption import checkpoint
from mcrisk.graph.node import Action, Node, Operation
from mcrisk.numerics.arrays import Floats

_MAX_ITERATIONS = 300
LONGEST_STEP = 1.5
"""In any unknown. They are logarithms, or of a like scale, so a longer step is not trusted."""
_SMALLEST_DAMPING, _LARGEST_DAMPING = 1e-10, 1e6
"""As shares of the Hessian's largest diagonal entry. With more, a step is lost in rounding."""
_MEMORY = 4
"""A step need only improve on the worst of this many last values, so that it can cut the corner of
a curved valley (Grippo, Lampariello and Lucidi, 1986)."""
_CONVERGED, _STALLED = 1e-13, 1e-6
"""The gain is what a full step would still take off the value, as a share of it. The search ends at
the first of these, or at the second if rounding or a level valley stops it there."""
_NEAR, _GOOD_PROGRESS, _GAUSS_NEWTON_ITERATIONS = 1e-3, 0.4, 40
"""Once the gain is `_NEAR` to nothing, or after that many iterations, a step that leaves more of
the gain than `_GOOD_PROGRESS` brings in the exact Hessian, which costs many steps."""
_MOST_EXACT_HESSIANS = 40  # which bounds the time that a failure takes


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

    @np.errstate(all="ignore")  # a trial step may overflow, and is then not taken
    def minimise(
        self, data: Floats, start: Floats, iterations: int = _MAX_ITERATIONS, enough: float = 0.0
    ) -> "Minimum":
        """By Levenberg and Marquardt's method, which becomes Newton's where that is faster. It also
        ends once a full step would take no more than `enough` off the value."""
        x, point, damping, exact_hessians = start, self.at(start, data), 0.0, 0
        correction, values, gains = None, [point.value], [np.inf]
        if not np.isfinite(point.value):
            raise NoMinimumError("its error at the starting point is not a number")
        for iteration in range(iterations + 1):
            checkpoint()
            gradient, hessian = point.expansion()
            free = self.is_free(x, gradient)
            step = _newton_step(hessian, gradient, free)
            fall = np.inf if step is None else -float(gradient @ step)
            gain = fall / (point.value + self.negligible)
            is_stuck = iteration == iterations or damping > _LARGEST_DAMPING
            has_stalled = is_stuck or gain >= max(gains[-_MEMORY:])
            if fall <= enough or gain <= (_STALLED if has_stalled else _CONVERGED):
                return Minimum(self, x, data, point.value)
            if is_stuck:
                break
            is_late = gain < _NEAR or iteration >= _GAUSS_NEWTON_ITERATIONS
            if (
                is_late
                and gain > _GOOD_PROGRESS * gains[-1]
                and exact_hessians < _MOST_EXACT_HESSIANS
            ):
                correction = point.second_derivatives()[0] - hessian
                exact_hessians += 1
            scale = hessian.diagonal().max()
            while damping <= _LARGEST_DAMPING:
                if damping or correction is not None:
                    damped = hessian.copy() if correction is None else hessian + correction
                    damped.flat[:: len(x) + 1] += damping * scale
                    step = _newton_step(damped, gradient, free)
                if step is not None and np.abs(step).max() <= LONGEST_STEP:
                    trial_x = (x + step).clip(self.lower, self.upper)
                    if (trial := self.at(trial_x, data)).value < max(values[-_MEMORY:]):
                        x, point = trial_x, trial
                        damping = damping / 16.0 if damping > _SMALLEST_DAMPING else 0.0
                        break
                damping = max(8.0 * damping, _SMALLEST_DAMPING)
            values.append(point.value)
            gains.append(gain)
        if damping > _LARGEST_DAMPING:
            raise NoMinimumError("no step lowers its error, though that is not at a minimum")
        raise NoMinimumError(f"its error was still falling after {iterations} iterations")

    @abstractmethod
    def search(self, data: Floats) -> "Minimum":
        """With no starting point."""

    def refit(self, data: Floats, start: Floats, enough: float = 0.0) -> Floats:
        """From an earlier minimum or, if that fails, afresh."""
        try:
            return self.minimise(data, start, enough=enough).x
        except NoMinimumError:
            return self.search(data).x

    def minima(self, data: Floats, near: "Minimum") -> Floats:
        """`[unknown, path]`, for finite data `[datum, path]`; NaN where the search fails."""
        return np.column_stack([self.refit_or_nan(column, near.x) for column in data.T])

    def refit_or_nan(self, data: Floats, start: Floats, enough: float = 0.0) -> Floats:
        try:
            return self.refit(data, start, enough)
        except NoMinimumError:
            return np.full(len(start), np.nan)

    def is_free(self, x: Floats, gradient: Floats) -> NDArray[np.bool_]:
        """Which unknowns are not pressed against a bound."""
        return ~(((x <= self.lower) & (gradient > 0)) | ((x >= self.upper) & (gradient < 0)))


def _newton_step(hessian: Floats, gradient: Floats, free: NDArray[np.bool_]) -> Floats | None:
    """None unless the Hessian is positive definite."""
    from scipy.linalg.lapack import dposv

    step = np.zeros(len(free))
    if free.any():
        _, solution, failure = dposv(
            hessian if free.all() else hessian[np.ix_(free, free)], -gradient[free]
        )
        if failure or not np.isfinite(solution).all():
            return None
        step[free] = solution
    return step


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where an objective is least, for one set of data."""

    objective: Objective
    x: Floats
    data: Floats
    value: float = np.nan

    @cached_property
    def derivatives(self) -> tuple[Floats, Floats]:
        """The Hessian's inverse, and `[unknown, datum]`: the derivatives of x. An unknown at its
        bound stays there."""
        point, inverse = self.objective.at(self.x, self.data), np.zeros((len(self.x),) * 2)
        hessian, mixed = point.second_derivatives()
        free = np.ix_(*[self.objective.is_free(self.x, point.expansion()[0])] * 2)
        inverse[free] = np.linalg.inv(hessian[free])
        return inverse, -inverse @ mixed

    def following(self, data: Node) -> Node:
        """`[unknown]`: the minimum at other data, or at these, with first derivatives by them.

        For constant data a failure raises `NoMinimumError`. Data that vary by path are fitted when
        the program runs, and a path that fails is NaN.
        """
        return Node(_Refit(self, bool(data.varies)), [data], self.x.shape)


@dataclass(frozen=True, eq=False)
class _Refit(Operation):
    near: Minimum
    varies: bool

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(self._solve, out, inputs[0])

    def _solve(self, out: Floats, data: Floats) -> None:
        near = self.near
        is_finite, is_near = np.isfinite(data).all(axis=0), (near.data == data.T).all(axis=1)
        out[:] = np.where(is_finite, near.x[:, None], np.nan)
        if not (moved := is_finite & ~is_near).any():
            return
        if self.varies:
            distinct, which = np.unique(data[:, moved], axis=1, return_inverse=True)
            out[:, moved] = near.objective.minima(distinct, near)[:, which.ravel()]
        else:
            out[:, 0] = near.objective.refit(data[:, 0], near.x)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        [data] = node.inputs
        return [Node(_RefitAdjoint(self.near), [node, data, adjoint], data.shape)]

    def cost(self, node: Node) -> float:
        return self.near.objective.nanoseconds


@dataclass(frozen=True, eq=False)
class _RefitAdjoint(Operation):
    """Its inputs are the minimum, the data and the minimum's adjoint."""

    near: Minimum

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        x, data, adjoint = (np.broadcast_to(part, (len(part), out.shape[-1])) for part in inputs)
        last = self.near  # kept, since paths and tiles mostly have the same data

        def run() -> None:
            nonlocal last
            out[:] = np.nan
            for path in np.flatnonzero(np.isfinite(x[0])):
                if not np.array_equal(data[:, path], last.data):
                    last = Minimum(last.objective, x[:, path].copy(), data[:, path].copy())
                out[:, path] = adjoint[:, path] @ last.derivatives[1]

        return run

    def cost(self, node: Node) -> float:
        return 0.3 * node.size * node.inputs[0].size
