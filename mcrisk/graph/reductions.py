"""Operations that sum over rows or paths, matrix products included."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcrisk.graph.array_loops import LOOP_OVERHEAD, ArrayLoop, Opcode
from mcrisk.graph.elementwise import kink
from mcrisk.graph.node import Action, Node, Operation, Shape, Value, Varies, as_node
from mcrisk.graph.structural import broadcast, reshape, transpose
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.matrices import RowMixer

_COMBINING: dict[np.ufunc, Opcode] = {
    np.add: Opcode.ADD_INTO,
    np.maximum: Opcode.MAXIMUM_INTO,
    np.minimum: Opcode.MINIMUM_INTO,
}


@dataclass(frozen=True, eq=False)
class _Reduction(Operation):
    """A sum, maximum or minimum along some axes. Axis −1 is the paths of a tile."""

    function: np.ufunc
    axes: tuple[int, ...] = (0,)

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        over_paths = -1 in self.axes
        target = out[..., 0] if over_paths else out
        return partial(self.function.reduce, inputs[0], axis=self.axes, out=target)

    def loops(self, out: Floats, *inputs: Floats) -> list[ArrayLoop] | None:
        (rows,) = inputs
        if self.axes != (0,) or not len(rows) or out.size == 1:
            return None
        return [(Opcode.COPY, out, [rows[0]]), (_COMBINING[self.function], out, [rows[1:]])]

    def overhead(self, node: Node) -> float:
        return LOOP_OVERHEAD if self.axes == (0,) else super().overhead(node)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        rows = node.inputs[0]
        if self.function is np.add:
            return [broadcast(adjoint, rows.shape)]
        beaten = kink(node, rows) if self.function is np.maximum else kink(rows, node)
        wins = 1.0 - beaten
        return [wins * (adjoint / total(wins))]  # ties share equally

    def cost(self, node: Node) -> float:
        return 0.25 * node.inputs[0].size


def total(rows: Node) -> Node:
    """The sum along the first axis."""
    return Node(_Reduction(np.add), [rows], rows.shape[1:])


def greatest(rows: Node) -> Node:
    """The maximum along the first axis."""
    return Node(_Reduction(np.maximum), [rows], rows.shape[1:])


def least(rows: Node) -> Node:
    """The minimum along the first axis."""
    return Node(_Reduction(np.minimum), [rows], rows.shape[1:])


def sum_to(node: Node, shape: Shape, *, over_paths: bool) -> Node:
    """Undo broadcasting: sum the axes that `shape` lacks, and the paths if asked."""
    padded = (1,) * (len(node.shape) - len(shape)) + shape
    axes = tuple(axis for axis, size in enumerate(padded) if size != node.shape[axis])
    over_paths = over_paths and node.varies is Varies.BY_PATH
    if axes or over_paths:
        kept = tuple(size for axis, size in enumerate(node.shape) if axis not in axes)
        operation = _Reduction(np.add, (*axes, -1) if over_paths else axes)
        node = Node(operation, [node], kept, Varies.BY_TILE if over_paths else None)
    return reshape(node, *shape)


class _TileMean(Operation):
    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(np.mean, inputs[0], axis=-1, keepdims=True, out=out)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        return [Node(_ShareAmongPaths(), [adjoint], node.shape, Varies.BY_PATH)]


class _ShareAmongPaths(Operation):
    """The adjoint of a tile's mean: each path gets an equal part."""

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(np.divide, inputs[0], out.shape[-1], out=out)


def tile_mean(node: Node) -> Node:
    """The mean over a tile's paths."""
    if node.varies is not Varies.BY_PATH:
        return node
    return Node(_TileMean(), [node], node.shape, Varies.BY_TILE)


class _RunningTotal(Operation):
    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(np.cumsum, inputs[0], axis=0, out=out)

    def loops(self, out: Floats, *inputs: Floats) -> list[ArrayLoop]:
        (rows,) = inputs
        return [(Opcode.COPY, out[:1], [rows[:1]]), (Opcode.ADD, out[1:], [out[:-1], rows[1:]])]

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        return [running_total(adjoint[::-1])[::-1]]


def running_total(rows: Node) -> Node:
    """Cumulative sums along the first axis."""
    return Node(_RunningTotal(), [rows], rows.shape)


@dataclass(frozen=True, eq=False)
class _MatrixProduct(Operation):
    is_constant: bool
    """Whether the matrix is the same for every tile."""

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        matrix, rows = inputs
        columns = math.prod(rows.shape[1:])
        flat_rows, flat_out = rows.reshape(len(rows), columns), out.reshape(len(out), columns)
        if self.is_constant and out.shape[-1] > 1:
            return partial(RowMixer(matrix[..., 0]).apply, flat_rows, flat_out)
        return partial(np.matmul, matrix[..., 0], flat_rows, out=flat_out)

    def loops(self, out: Floats, *inputs: Floats) -> list[ArrayLoop] | None:
        matrix, rows = inputs
        if len(rows) != 1:  # BLAS is slow on outer products only
            return None
        return [(Opcode.MULTIPLY, out, [matrix.reshape(len(out), *[1] * (rows.ndim - 1)), rows])]

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node | None]:
        matrix, rows = node.inputs
        return [
            Node(_OuterSum(), [adjoint, rows], matrix.shape, Varies.BY_TILE) if wanted[0] else None,
            transpose(matrix) @ adjoint if wanted[1] else None,
        ]

    def cost(self, node: Node) -> float:
        return node.size * (0.3 + 0.06 * len(node.inputs[1]))


class _OuterSum(Operation):
    """A matrix's adjoint: Σ a·bᵀ over every axis after the first, the paths included."""

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        left, right = (rows.reshape(len(rows), -1) for rows in inputs)
        return partial(np.matmul, left, right.T, out=out[..., 0])

    def cost(self, node: Node) -> float:
        return 0.06 * len(node) * node.inputs[1].size


def matrix_product(matrix: Value, rows: Value) -> Node:
    """A matrix or vector that does not vary by path, applied to the first axis of `rows`."""
    matrix, rows = as_node(matrix), as_node(rows)
    assert matrix.varies is not Varies.BY_PATH
    if len(matrix.shape) == 1:
        return matrix_product(matrix[None], rows)[0]
    operation = _MatrixProduct(matrix.varies is Varies.NEVER)
    return Node(operation, [matrix, rows], (len(matrix), *rows.shape[1:]))


Node.operators.update(matrix_product=matrix_product)
