"""Operations that pick, arrange and sum the rows of nodes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mcrisk.graph.elementwise import exceeds, where
from mcrisk.graph.node import Action, Node, Operation, Shape, Value, Varies, as_node
from mcrisk.numerics.arrays import Floats, aligned_empty

Index = tuple[Any, ...]


@dataclass(frozen=True)
class Placed:
    """A node that stands for an array of zeros with the node added in at `index`."""

    node: Node
    index: Index = ()


def _is_fancy(index: Index) -> bool:
    return any(isinstance(part, np.ndarray) for part in index)


def _as_slice(part: Any) -> Any:
    """Evenly spaced positions as a slice, which NumPy serves without a gather."""
    if not isinstance(part, np.ndarray) or part.ndim != 1 or part.size == 0 or part[0] < 0:
        return part
    stride = int(part[1] - part[0]) if part.size > 1 else 1
    if stride <= 0 or (np.diff(part) != stride).any():
        return part
    return slice(int(part[0]), int(part[-1]) + 1, stride)


@dataclass(frozen=True, eq=False)
class _Take(Operation):
    index: Index
    nanoseconds = 0.1
    is_view = True

    def view(self, *inputs: Floats) -> Floats | None:
        if _is_fancy(self.index):
            return None
        part = inputs[0][self.index]
        return part if part.flags.c_contiguous else None

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return lambda: np.copyto(out, inputs[0][self.index])

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Placed]:
        return [Placed(adjoint, self.index)]


def take(node: Node, index: Any) -> Node:
    """`node[index]` by NumPy's rules, without `...`."""
    index = index if isinstance(index, tuple) else (index,)
    if sum(isinstance(part, np.ndarray) for part in index) == 1:
        index = tuple(_as_slice(part) for part in index)
    shape = np.empty((*node.shape, 0))[index].shape[:-1]
    return Node(_Take(index), [node], shape)


@dataclass(frozen=True, eq=False)
class _Assemble(Operation):
    indexes: tuple[Index, ...]
    disjoint: bool

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        parts = list(zip(self.indexes, inputs, strict=True))
        repeats = [
            any(np.unique(p).size < p.size for p in index if isinstance(p, np.ndarray))
            for index in self.indexes
        ]

        def place() -> None:
            for index, part in parts:
                out[index] = part

        def accumulate() -> None:
            out.fill(0.0)
            for (index, part), repeated in zip(parts, repeats, strict=True):
                if repeated:
                    np.add.at(out, index, part)
                else:
                    out[index] += part

        return place if self.disjoint else accumulate

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        return [take(adjoint, index) for index in self.indexes]


def assemble(shape: Shape, parts: Sequence[Placed], *, disjoint: bool = False) -> Node:
    """The sum of placed parts. `disjoint` promises that they fill every element exactly once."""
    operation = _Assemble(tuple(part.index for part in parts), disjoint)
    return Node(operation, [part.node for part in parts], shape)


def stack(values: Sequence[Value]) -> Node:
    nodes = [as_node(value) for value in values]
    if len(nodes) == 1:
        return reshape(nodes[0], 1, *nodes[0].shape)
    shape = (len(nodes), *np.broadcast_shapes(*{node.shape for node in nodes}))
    return assemble(shape, [Placed(node, (i,)) for i, node in enumerate(nodes)], disjoint=True)


def concatenate(values: Sequence[Value]) -> Node:
    nodes = [as_node(value) for value in values]
    if len(nodes) == 1:
        return nodes[0]
    ends = np.cumsum([len(node) for node in nodes]).tolist()
    parts = [Placed(n, (slice(end - len(n), end),)) for n, end in zip(nodes, ends, strict=True)]
    return assemble((ends[-1], *nodes[0].shape[1:]), parts, disjoint=True)


def broadcast(value: Value, shape: Shape) -> Node:
    node = as_node(value)
    return node if node.shape == shape else assemble(shape, [Placed(node)], disjoint=True)


@dataclass(frozen=True, eq=False)
class _Reshape(Operation):
    shape: Shape
    nanoseconds = 0.0
    is_view = True

    def view(self, *inputs: Floats) -> Floats:
        return inputs[0].reshape(*self.shape, inputs[0].shape[-1])

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(np.copyto, out, self.view(*inputs))

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        return [reshape(adjoint, *node.inputs[0].shape)]


def reshape(node: Node, *shape: int) -> Node:
    return node if node.shape == shape else Node(_Reshape(shape), [node], shape)


class _Transpose(Operation):
    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(np.copyto, out, inputs[0].swapaxes(0, 1))

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        return [transpose(adjoint)]


def transpose(node: Node) -> Node:
    """Swap the first two axes."""
    return Node(_Transpose(), [node], (node.shape[1], node.shape[0], *node.shape[2:]))


@dataclass(frozen=True, eq=False)
class _Reduction(Operation):
    function: np.ufunc
    axes: tuple[int, ...] = (0,)

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        over_paths = -1 in self.axes
        target = out[..., 0] if over_paths else out
        return partial(self.function.reduce, inputs[0], axis=self.axes, out=target)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        rows = node.inputs[0]
        if self.function is np.add:
            return [broadcast(adjoint, rows.shape)]
        beaten = exceeds(node, rows) if self.function is np.maximum else exceeds(rows, node)
        return [where(beaten, 0.0, adjoint / (len(rows) - total(beaten)))]  # ties share equally

    def cost(self, node: Node) -> float:
        return 0.25 * node.inputs[0].size


def total(rows: Node) -> Node:
    """The sum along the first axis."""
    return Node(_Reduction(np.add), [rows], rows.shape[1:])


def greatest(rows: Node) -> Node:
    return Node(_Reduction(np.maximum), [rows], rows.shape[1:])


def least(rows: Node) -> Node:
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

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        return [running_total(adjoint[::-1])[::-1]]


def running_total(rows: Node) -> Node:
    """Cumulative sums along the first axis."""
    return Node(_RunningTotal(), [rows], rows.shape)


class _MatrixProduct(Operation):
    def bind(self, out: Floats, *inputs: Floats) -> Action:
        matrix, rows = inputs
        columns = math.prod(rows.shape[1:])
        flat_rows, flat_out = rows.reshape(len(rows), columns), out.reshape(len(out), columns)
        product = np.multiply if len(rows) == 1 else np.matmul  # BLAS is slow on outer products
        return partial(product, matrix[..., 0], flat_rows, out=flat_out)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node | None]:
        matrix, rows = node.inputs
        return [
            Node(_OuterSum(), [adjoint, rows], matrix.shape, Varies.BY_TILE) if wanted[0] else None,
            transpose(matrix) @ adjoint if wanted[1] else None,
        ]

    def cost(self, node: Node) -> float:
        return node.size * (0.3 + 0.06 * len(node.inputs[1]))


class _OuterSum(Operation):
    """Σ a·bᵀ over every axis after the first, the paths included."""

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
    return Node(_MatrixProduct(), [matrix, rows], (len(matrix), *rows.shape[1:]))


class Bundle(Operation):
    """An operation with several results, which `bind` is given as a list of arrays."""

    def __init__(self, parts: Sequence[tuple[Shape, Varies]]) -> None:
        self._parts = parts

    def allocate(self, node: Node, width: int) -> list[Floats]:
        return [
            aligned_empty(*shape, width if varies is Varies.BY_PATH else 1)
            for shape, varies in self._parts
        ]

    def results(self, *inputs: Node) -> list[Node]:
        rows = sum(math.prod(shape) for shape, varies in self._parts if varies is Varies.BY_PATH)
        bundle = Node(self, inputs, (rows,), Varies.BY_PATH)
        return [Node(_Part(i), [bundle], *part) for i, part in enumerate(self._parts)]


@dataclass(frozen=True, eq=False)
class _Part(Operation):
    position: int
    nanoseconds = 0.0
    is_view = True

    def view(self, *inputs: Floats) -> Floats:
        return inputs[0][self.position]


Node.operators.update(take=take, matrix_product=matrix_product)
