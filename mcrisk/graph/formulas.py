"""Functions of a model's numbers that elementwise operations cannot express."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mcrisk.graph.node import Action, Node, Operation, Value, Varies, as_node
from mcrisk.graph.structural import reshape
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.linear_algebra import correlation_root

_RELATIVE_STEP = 1e-5  # the cube root of double precision, where rounding and truncation balance
_SMALLEST_SCALE = 1e-2  # an input near 0 is stepped as one of this size would be


class _CorrelationRoot(Operation):
    """The Cholesky factor L of a correlation matrix C."""

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        operation = _CorrelationAdjoint(node.value, np.linalg.inv(node.value).astype(np.float64))
        return [Node(operation, [adjoint], node.inputs[0].shape, Varies.BY_TILE)]


@dataclass(frozen=True, eq=False)
class _CorrelationAdjoint(Operation):
    """The adjoint of that factorisation: C̄ = L⁻ᵀ·Φ(Lᵀ·L̄)·L⁻¹, where Φ keeps the lower triangle
    and half the diagonal."""

    root: Floats
    inverse: Floats

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        mask = np.tril(np.ones_like(self.root)) - 0.5 * np.eye(len(self.root))

        def run() -> None:
            adjoint = self.inverse.T @ (mask * (self.root.T @ inputs[0][..., 0])) @ self.inverse
            out[..., 0] = 0.5 * (adjoint + adjoint.T)

        return run


def factor_loadings(correlation: Node) -> Node:
    """A matrix L with L·Lᵀ = correlation, which turns independent normals into correlated ones. It
    has a derivative only if the correlation is not singular."""
    root = correlation_root(correlation.value)
    return _precomputed(_CorrelationRoot(), [correlation], root)


@dataclass(frozen=True, eq=False)
class _SmoothFunction(Operation):
    """A NumPy function of constants, whose adjoint comes from a numerical Jacobian."""

    function: Callable[..., Floats]

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node | None]:
        flat = reshape(adjoint, adjoint.size)
        return [
            reshape(self._jacobian(node, position) @ flat, *source.shape) if needed else None
            for position, (source, needed) in enumerate(zip(node.inputs, wanted, strict=True))
        ]

    def _jacobian(self, node: Node, position: int) -> Floats:
        """`[input element, result element]`: the derivatives by one input, by central
        differences."""
        arguments = [source.value.copy() for source in node.inputs]
        moved = arguments[position].reshape(-1)
        rows = []
        for i, centre in enumerate(moved.copy()):
            bump = _RELATIVE_STEP * max(abs(centre), _SMALLEST_SCALE)
            sides = []
            for sign in (1.0, -1.0):
                moved[i] = centre + sign * bump
                sides.append(np.ravel(self.function(*arguments)).copy())
            moved[i] = centre
            rows.append((sides[0] - sides[1]) / (2.0 * bump))
        return np.array(rows)


def smooth_function(function: Callable[..., Floats], *inputs: Value) -> Node:
    """Apply a NumPy function to a few numbers that do not vary by path.

    It is differentiated numerically, so it must be defined a little beyond its inputs' range.
    """
    nodes = [as_node(value) for value in inputs]
    return _precomputed(_SmoothFunction(function), nodes, function(*(n.value for n in nodes)))


def _precomputed(operation: Operation, inputs: Sequence[Node], value: Floats) -> Node:
    """A constant whose value is already known, recorded as the result of an operation."""
    node = as_node(value)
    node.operation, node.inputs = operation, tuple(inputs)
    return node
