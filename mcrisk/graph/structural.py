"""Operations that pick and arrange the rows of nodes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcrisk.graph.array_loops import LOOP_OVERHEAD, ArrayLoop, Opcode
from mcrisk.graph.node import Action, Node, Operation, Shape, Value, Varies, as_node
from mcrisk.numerics.arrays import Floats

Index = tuple[Any, ...]
_SEQUENCES = {np.ndarray, list, tuple, range}
_SPARSE = 8  # rows for each one that is written, from which clearing them all costs most
_ZERO = np.zeros(1)


@dataclass(frozen=True)
class Placed:
    """A node that stands for an array of zeros with the node added in at `index`."""

    node: Node
    index: Index = ()


def _is_fancy(index: Index) -> bool:
    return not _SEQUENCES.isdisjoint(map(type, index))


def _keeps_order(index: Index) -> bool:
    return not _is_fancy(index) and all((getattr(part, "step", 1) or 1) > 0 for part in index)


def _may_repeat(index: Index) -> bool:
    """Whether an index may name one element twice, as a position counted from the end can."""
    arrays = [part for part in index if isinstance(part, np.ndarray)]
    return any(np.unique(part).size < part.size or (part < 0).any() for part in arrays)


def _as_slice(part: Any) -> Any:
    """Evenly spaced positions as a slice, which NumPy serves without a gather."""
    if not isinstance(part, np.ndarray) or part.ndim != 1 or part.dtype == bool:
        return part
    if part.size == 0 or part[0] < 0:
        return part
    stride = int(part[1] - part[0]) if part.size > 1 else 1
    if stride <= 0 or (np.diff(part) != stride).any():
        return part
    return slice(int(part[0]), int(part[-1]) + 1, stride)


@dataclass(frozen=True, eq=False)
class _Take(Operation):
    """Indexing, as a view where the rows are contiguous and as a copy otherwise."""

    index: Index
    nanoseconds = 0.1
    is_view = True

    def view(self, *inputs: Floats) -> Floats | None:
        if _is_fancy(self.index):
            return None
        part = inputs[0][self.index]
        return part if part.flags.c_contiguous else None

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        if len(self.index) == 1 and _is_fancy(self.index) and self.index[0].dtype != bool:
            # Only in the "wrap" mode does NumPy write straight to `out`.
            return partial(inputs[0].take, self.index[0], 0, out, "wrap")
        return lambda: np.copyto(out, inputs[0][self.index])

    def loops(self, out: Floats, *inputs: Floats) -> list[ArrayLoop] | None:
        return None if _is_fancy(self.index) else [(Opcode.COPY, out, [inputs[0][self.index]])]

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node | Placed]:
        whole = node.inputs[0]
        if node.size == whole.size and _keeps_order(self.index):
            return [reshape(adjoint, *whole.shape)]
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
    """Writes each input into its place in one array, adding them where places overlap."""

    indexes: tuple[Index, ...]
    disjoint: bool
    is_sparse: bool
    """Whether most rows stay 0. The array is then its own, and only the others are cleared."""

    def allocate(self, node: Node, width: int, lend: Callable[[Node, Shape], Floats]) -> Any:
        if self.is_sparse:
            return np.zeros((*node.shape, width))
        return super().allocate(node, width, lend)

    @property
    def _cleared(self) -> tuple[Index, ...]:
        return self.indexes if self.is_sparse else () if self.disjoint else ((),)

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        parts = list(zip(self.indexes, inputs, strict=True))
        repeats = [_may_repeat(index) for index in self.indexes]

        def place() -> None:
            for index, part in parts:
                out[index] = part

        def accumulate() -> None:
            for index in self._cleared:
                out[index] = 0.0
            for (index, part), repeated in zip(parts, repeats, strict=True):
                if repeated:
                    np.add.at(out, index, part)
                else:
                    out[index] += part

        return place if self.disjoint else accumulate

    def loops(self, out: Floats, *inputs: Floats) -> list[ArrayLoop] | None:
        if any(map(_is_fancy, self.indexes)):
            return None
        opcode = Opcode.COPY if self.disjoint else Opcode.ADD_INTO
        loops: list[ArrayLoop] = [(Opcode.COPY, out[index], [_ZERO]) for index in self._cleared]
        parts = zip(self.indexes, inputs, strict=True)
        return loops + [(opcode, out[index], [part]) for index, part in parts]

    def overhead(self, node: Node) -> float:
        return super().overhead(node) if any(map(_is_fancy, self.indexes)) else LOOP_OVERHEAD

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        return [take(adjoint, index) for index in self.indexes]


def assemble(shape: Shape, parts: Sequence[Placed], *, disjoint: bool = False) -> Node:
    """The sum of placed parts. `disjoint` promises that they fill every element exactly once."""
    by_path = any(part.node.varies is Varies.BY_PATH for part in parts)
    is_sparse = by_path and _SPARSE * sum(part.node.size for part in parts) < math.prod(shape)
    operation = _Assemble(tuple(part.index for part in parts), disjoint, is_sparse and not disjoint)
    return Node(operation, [part.node for part in parts], shape)


def sparsity_pattern(node: Node) -> NDArray[np.bool_]:
    """Which of a node's elements can be other than 0, as far as its assembly shows."""
    pattern = np.zeros(node.shape, bool)
    for index in node.operation.indexes if isinstance(node.operation, _Assemble) else [()]:
        pattern[index] = True
    return pattern


def stack(values: Sequence[Value]) -> Node:
    """The values as the rows of one node, broadcast to a common shape."""
    nodes = [as_node(value) for value in values]
    if len(nodes) == 1:
        return reshape(nodes[0], 1, *nodes[0].shape)
    shape = (len(nodes), *np.broadcast_shapes(*{node.shape for node in nodes}))
    return assemble(shape, [Placed(node, (i,)) for i, node in enumerate(nodes)], disjoint=True)


def concatenate(values: Sequence[Value]) -> Node:
    """The values joined along their first axis."""
    nodes = [as_node(value) for value in values]
    if len(nodes) == 1:
        return nodes[0]
    ends = np.cumsum([len(node) for node in nodes]).tolist()
    parts = [Placed(n, (slice(end - len(n), end),)) for n, end in zip(nodes, ends, strict=True)]
    return assemble((ends[-1], *nodes[0].shape[1:]), parts, disjoint=True)


def broadcast(value: Value, shape: Shape) -> Node:
    """The value repeated to fill a shape, by NumPy's rules."""
    node = as_node(value)
    if node.size == math.prod(shape):
        return reshape(node, *shape)
    return assemble(shape, [Placed(node)], disjoint=True)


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
    """The same elements in another shape."""
    return node if node.shape == shape else Node(_Reshape(shape), [node], shape)


class _Transpose(Operation):
    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(np.copyto, out, inputs[0].swapaxes(0, 1))

    def loops(self, out: Floats, *inputs: Floats) -> list[ArrayLoop]:
        return [(Opcode.COPY, out, [inputs[0].swapaxes(0, 1)])]

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        return [transpose(adjoint)]


def transpose(node: Node) -> Node:
    """Swap the first two axes."""
    return Node(_Transpose(), [node], (node.shape[1], node.shape[0], *node.shape[2:]))


Node.operators.update(take=take)
