"""The root of a system of equations as a node: what a bootstrap or a fit is.

The root is found by Newton's method, and the iterations are never differentiated. If
F(x, θ) = 0, the implicit function theorem gives dx/dθ = −J⁻¹·∂F/∂θ, where J = ∂F/∂x at the root.
So the adjoint of x passes to F as −J⁻ᵀ·x̄, and from there to θ by the ordinary sweep.

Scenarios lie close together, so they first try the chord method, in which one Jacobian serves
every path and every step.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcrisk.graph.equations import Equations, Linearisation
from mcrisk.graph.node import Action, Node, Operation, Varies
from mcrisk.graph.program import Program
from mcrisk.graph.reductions import total
from mcrisk.numerics.arrays import Floats

_MAX_ITERATIONS = 100
"""Halved steps included. Newton's method needs about five from a fair guess."""
_TYPICAL_ITERATIONS = 5
"""For the cost model."""
_SMALLEST_DAMPING = 2.0**-20
"""A step this much shorter than Newton's that still does not help shows that no root is near."""
_LARGEST_REFINEMENT = 1e-6
"""A last step longer than this, relative to 1 + |x|, is rounding divided by a flat slope."""
_CHORD_UNKNOWNS = 3
"""With fewer, a Jacobian costs so little that Newton's own steps are the quicker."""
_CHORD_ITERATIONS, _SLOWEST_CHORD = 60, 0.6
"""A chord step must leave at most this share of the residual. That many then remove 13 digits."""
_CHORD_DIGITS = 1e-3
"""Chord steps go on to this share of the tolerance, which stands for Newton's last refinement."""
_TYPICAL_CHORD_ITERATIONS = 10
"""For the cost model."""


class NoRootError(ArithmeticError):
    """Newton's method found no root within the bounds."""

    def __init__(self, residuals: Floats, unsolved: NDArray[np.bool_]) -> None:
        super().__init__("the equations have no root within their bounds")
        self.residuals = residuals
        """`[equation, system...]`, at the closest point that was found."""
        self.unsolved = unsolved
        """`[system...]`: which systems have no root."""


def root(
    residual: Callable[[Node], Node],
    guess: ArrayLike,
    *,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    tolerance: float = 1e-12,
) -> Node:
    """The x within the bounds at which every element of `residual(x)` is within `tolerance` of 0.

    x and its residual are shaped like `guess`: `[unknown]`, or `[unknown, system...]` for many
    independent systems that are solved together. `residual` may use any other nodes, and the root
    has first derivatives with respect to all of them.

    If those nodes are constants, so is the root, and a failure raises `NoRootError`. If any varies
    by path, as a quote does across scenarios, each path is solved when the program runs, and a
    system without a root is NaN on that path.

    >>> root(lambda x: x * x - 2.0, [1.0]).value.round(6)
    array([1.414214])
    """
    start = np.array(guess, dtype=np.float64)
    equations = Equations(residual, start.shape)
    low, high = (np.broadcast_to(bound, start.shape)[..., None] for bound in (lower, upper))
    newton = _Newton(equations, start[..., None].clip(low, high), low, high, tolerance)
    varies = max([node.varies for node in equations.parameters], default=Varies.NEVER)
    solution = Node(newton, equations.parameters, start.shape, varies)
    implicit = _ImplicitFunction(equations, solution)
    return Node(implicit, [solution, residual(solution)], start.shape)


@dataclass(frozen=True, eq=False)
class _ImplicitFunction(Operation):
    """Passes a root through, and sends its adjoint to the residual, which is its second input."""

    equations: Equations
    solution: Node

    @cached_property
    def _inverse_jacobian(self) -> Node:
        """`[unknown, equation, ...]` at the root. Only an adjoint needs it."""
        solution = self.solution
        inputs, shape = [solution, *solution.inputs], (len(solution), *solution.shape)
        return Node(_InverseJacobian(self.equations), inputs, shape)

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(np.copyto, out, inputs[0])

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node | None]:
        return [None, -total(self._inverse_jacobian * adjoint[:, None])]


@dataclass(frozen=True, eq=False)
class _OnEquations(Operation):
    """An operation that runs the equations' own program, and through which no adjoint passes."""

    equations: Equations

    @property
    def scratch_rows(self) -> int:  # type: ignore[override]
        return self.equations.program.rows

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[None]:
        return [None] * len(wanted)


class _InverseJacobian(_OnEquations):
    """Its inputs are the root and the equations' parameters."""

    def cost(self, node: Node) -> float:
        return len(node) * self.equations.program.path_nanoseconds

    def overhead(self, node: Node) -> float:
        return len(node) * self.equations.program.tile_nanoseconds

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        evaluate = self.equations.on_each_path(out.shape[-1], inputs[1:])
        return lambda: np.copyto(out, _inverses(evaluate(inputs[0])[1]))


@dataclass(frozen=True, eq=False)
class _Newton(_OnEquations):
    """Damped Newton's method, after chord steps where there are several paths."""

    start: Floats
    lower: Floats
    upper: Floats
    tolerance: float

    @property
    def _runs(self) -> tuple[int, Program]:
        """For the cost model: how often a program is run, and which."""
        if len(self.start) < _CHORD_UNKNOWNS:
            return _TYPICAL_ITERATIONS * len(self.start), self.equations.program
        return _TYPICAL_CHORD_ITERATIONS, self.equations.residual_program

    def cost(self, node: Node) -> float:
        return self._runs[0] * self._runs[1].path_nanoseconds

    def overhead(self, node: Node) -> float:
        return self._runs[0] * self._runs[1].tile_nanoseconds

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        width, equations = out.shape[-1], self.equations
        if width == 1 or len(self.start) < _CHORD_UNKNOWNS:
            evaluate = equations.on_each_path(width, inputs)
            return lambda: np.copyto(out, self._newton(self._starts(width), evaluate))
        residuals, on_first = equations.residuals(width, inputs), equations.on_first_path(inputs)

        def solve() -> None:
            x, solved = self._chord(self._starts(width), residuals, on_first)
            if not solved.all():  # from the start again, as a chord may overshoot to a flat place
                starts = np.where(solved, x, self.start)
                x = np.where(solved, x, self._newton(starts, equations.on_each_path(width, inputs)))
            out[:] = x

        return solve

    def _starts(self, width: int) -> Floats:
        return np.broadcast_to(self.start, (*self.start.shape[:-1], width))

    def _chord(
        self, x: Floats, evaluate: Callable[[Floats], Floats], on_first_path: Linearisation
    ) -> tuple[Floats, NDArray[np.bool_]]:
        """Steps with the first path's Jacobian at the start. Gives the points that they reached,
        and which of those are roots."""
        inverse, residuals = _inverses(on_first_path(self.start)[1])[..., 0], evaluate(x)
        sizes = np.abs(residuals).max(axis=0)
        searching = sizes > _CHORD_DIGITS * self.tolerance
        for _ in range(_CHORD_ITERATIONS):
            if not searching.any():
                break
            step = np.einsum("ue...,e...p->u...p", inverse, residuals)
            trial = (x - step).clip(self.lower, self.upper)
            residuals = evaluate(trial)
            new_sizes = np.abs(residuals).max(axis=0)
            searching &= new_sizes <= _SLOWEST_CHORD * sizes
            x, sizes = np.where(searching, trial, x), np.where(searching, new_sizes, sizes)
            searching &= sizes > _CHORD_DIGITS * self.tolerance
        return x, sizes <= self.tolerance

    def _newton(self, x: Floats, evaluate: Linearisation) -> Floats:
        """Each system stops by its own test, so its root does not depend on those beside it."""
        residuals, jacobian = evaluate(x)
        damping = np.ones(x.shape[1:])
        for iteration in range(_MAX_ITERATIONS + 1):
            step = (_inverses(jacobian) * residuals).sum(axis=1)
            unsolved = ~(np.abs(residuals).max(axis=0) <= self.tolerance)
            trial = (x - damping * step).clip(self.lower, self.upper)
            searching = unsolved & (damping >= _SMALLEST_DAMPING) & (trial != x).any(axis=0)
            if iteration == _MAX_ITERATIONS or not searching.any():
                break
            new_residuals, new_jacobian = evaluate(trial)
            better = searching & ((new_residuals**2).sum(axis=0) < (residuals**2).sum(axis=0))
            x = np.where(better, trial, x)
            residuals = np.where(better, new_residuals, residuals)
            jacobian = np.where(better, new_jacobian, jacobian)
            damping = np.where(better, 1.0, 0.5 * damping)
        if unsolved.any() and not self.equations.parameters:
            raise NoRootError(residuals[..., 0], unsolved[..., 0])
        # The step that is already known takes the error from the tolerance down to rounding.
        refines = (np.abs(step) <= _LARGEST_REFINEMENT * (1.0 + np.abs(x))).all(axis=0)
        x = np.where(refines, (x - step).clip(self.lower, self.upper), x)
        return np.where(unsolved, np.nan, x)


def _inverses(matrices: Floats) -> Floats:
    """Of `[row, column, ...]`. A singular matrix gets its pseudo-inverse; one not finite gets 0."""
    matrices = np.where(np.isfinite(matrices).all(axis=(0, 1)), matrices, 0.0)
    if len(matrices) == 1:
        return np.divide(1.0, matrices, out=np.zeros_like(matrices), where=matrices != 0.0)
    stacked = np.moveaxis(matrices, (0, 1), (-2, -1))
    regular = np.linalg.slogdet(stacked).sign != 0.0
    inverses = np.empty_like(stacked)
    inverses[regular] = np.linalg.inv(stacked[regular])
    inverses[~regular] = np.linalg.pinv(stacked[~regular])
    return np.moveaxis(inverses, (-2, -1), (0, 1))
