"""The root of a system of equations as a node: what a bootstrap or a fit is.

The root is found by Newton's method, and the iterations are never differentiated. If
F(x, θ) = 0, the implicit function theorem gives dx/dθ = −J⁻¹·∂F/∂θ, where J = ∂F/∂x at the root.
So the adjoint of x passes to F as −J⁻ᵀ·x̄, and from there to θ by the ordinary sweep.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.node import Action, Node, Operation, Varies, ancestry, path_input
from mcrisk.graph.program import Program, Tile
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
    equations = _Equations(residual, start.shape)
    low, high = (np.broadcast_to(bound, start.shape)[..., None] for bound in (lower, upper))
    newton = _Newton(equations, start[..., None].clip(low, high), low, high, tolerance)
    varies = max([node.varies for node in equations.parameters], default=Varies.NEVER)
    solved = Node(newton, equations.parameters, (1 + len(start), *start.shape), varies)
    solution, inverse_jacobian = solved[0], solved[1:]
    return Node(_ImplicitFunction(), [solution, inverse_jacobian, residual(solution)], start.shape)


class _ImplicitFunction(Operation):
    """Passes a root through, and sends its adjoint to the residual.

    Its inputs are the root, the inverse Jacobian `[unknown, equation, ...]` and the residual.
    """

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(np.copyto, out, inputs[0])

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node | None]:
        return [None, None, -total(node.inputs[1] * adjoint[:, None])]


class _Equations:
    """A program for the residual and one row of its Jacobian, cut out of the graph around it."""

    def __init__(self, residual: Callable[[Node], Node], shape: tuple[int, ...]) -> None:
        self._unknowns, self._seed = path_input(*shape), path_input(*shape)
        residuals = residual(self._unknowns)
        assert residuals.shape == shape, "there must be one equation for each unknown"
        self._residuals, self._stand_ins = _isolated(residuals, self._unknowns)
        self.parameters = list(self._stand_ins)
        """The nodes that the residual reads and that vary, the unknowns apart."""
        [gradient] = adjoints({self._residuals: self._seed}, [self._unknowns])
        self._gradient = self._seed * 0.0 if gradient is None else gradient
        self.program = Program([self._residuals, self._gradient])

    def bind(
        self, width: int, parameters: Sequence[Floats]
    ) -> Callable[[Floats], tuple[Floats, Floats]]:
        """A function from x to the residuals and the Jacobian `[equation, unknown, ..., path]`."""
        size, *systems = shape = self._unknowns.shape
        # Without parameters the path axis is free, and one run gives every row of the Jacobian.
        unknowns, seed = np.zeros((2, *shape, width if parameters else size))
        inputs = dict(zip(self._stand_ins.values(), parameters, strict=True))
        inputs |= {self._unknowns: unknowns, self._seed: seed}
        tile = Tile(self.program, seed.shape[-1], inputs)
        identity = np.eye(size).reshape(size, *[1] * len(systems), size)

        def evaluate(x: Floats) -> tuple[Floats, Floats]:
            unknowns[:] = x
            jacobian = np.empty((size, *shape, width))
            if parameters:
                for equation in range(size):
                    seed[:] = identity[..., equation, None]
                    tile.run()
                    jacobian[equation] = tile[self._gradient]
            else:
                seed[:] = identity
                tile.run()
                jacobian[..., 0] = np.moveaxis(tile[self._gradient], -1, 0)
            return tile[self._residuals][..., :width].copy(), jacobian

        return evaluate


def _isolated(output: Node, unknowns: Node) -> tuple[Node, dict[Node, Node]]:
    """A copy of the graph from `unknowns` to `output`, cut off from the nodes that it reads.

    Each of those gets a stand-in, so that the iterations neither compute nor search what lies
    behind it. The stand-ins of those that vary are returned too.
    """
    copies = {unknowns: unknowns}
    stand_ins: dict[Node, Node] = {}

    def copy_of(node: Node) -> Node:
        if node not in copies and node not in stand_ins:
            stand_ins[node] = Node(None, (), node.shape, node.varies)
            stand_ins[node].array = node.array
        return copies[node] if node in copies else stand_ins[node]

    for node in ancestry([output], constants=False):
        if any(source in copies for source in node.inputs):
            copies[node] = Node(node.operation, map(copy_of, node.inputs), node.shape, node.varies)
    return copy_of(output), {node: copy for node, copy in stand_ins.items() if node.varies}


@dataclass(frozen=True, eq=False)
class _Newton(Operation):
    """Damped Newton's method. Row 0 of its result is the root; the rest is the inverse Jacobian."""

    equations: _Equations
    start: Floats
    lower: Floats
    upper: Floats
    tolerance: float

    @property
    def scratch_rows(self) -> int:  # type: ignore[override]
        return self.equations.program.rows

    def cost(self, node: Node) -> float:
        return _TYPICAL_ITERATIONS * len(self.start) * self.equations.program.path_nanoseconds

    def overhead(self, node: Node) -> float:
        return _TYPICAL_ITERATIONS * len(self.start) * self.equations.program.tile_nanoseconds

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[None]:
        return [None] * len(wanted)

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(self._solve, out, self.equations.bind(out.shape[-1], inputs))

    def _solve(self, out: Floats, evaluate: Callable[[Floats], tuple[Floats, Floats]]) -> None:
        """Each system stops by its own test, so its root does not depend on those beside it."""
        x = np.broadcast_to(self.start, out.shape[1:])
        residuals, jacobian = evaluate(x)
        damping = np.ones(x.shape[1:])
        for iteration in range(_MAX_ITERATIONS + 1):
            inverse = _inverses(jacobian)
            step = (inverse * residuals).sum(axis=1)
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
        out[0], out[1:] = np.where(unsolved, np.nan, x), inverse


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
