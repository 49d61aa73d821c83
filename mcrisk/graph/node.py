"""The nodes of the computation graph that turns normals into payoffs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.graph.array_loops import ArrayLoop
from mcrisk.numerics.arrays import Floats

Shape = tuple[int, ...]
Action = Callable[[], object]


class Varies(IntEnum):
    """How often a node takes a new value. Its array has the node's shape, then a path axis."""

    NEVER = 0  # worked out when the node is made; the path axis has length 1
    BY_TILE = 1  # a sum over a tile's paths; the path axis has length 1
    BY_PATH = 2


class Operation:
    """How a node follows from its inputs, and how its adjoint flows back to them."""

    nanoseconds: float = 0.4
    """The cost model's price of one element."""
    jumps: bool = False
    """Whether the result is discontinuous in the inputs."""
    stops_gradient: bool = False
    """Whether the result is taken as fixed when differentiating."""
    scratch_rows: int = 0
    """Numbers per path that it holds while it runs, beside its result."""
    is_view: bool = False
    """Whether the result usually shares its input's memory."""

    def allocate(self, node: Node, width: int, lend: Callable[[Node, Shape], Floats]) -> Any:
        """Make the array `out` that `bind` is given. Memory from `lend` is shared between nodes."""
        return lend(node, (*node.shape, width if node.varies is Varies.BY_PATH else 1))

    def bind(self, out: Any, *inputs: Floats) -> Action:
        """An action that fills `out` from whatever the input arrays hold when it is called."""
        raise NotImplementedError

    def loops(self, out: Floats, *inputs: Floats) -> list[ArrayLoop] | None:
        """The work of `bind` as simple loops, if it can be: a tile runs those in one call."""
        return None

    def view(self, *inputs: Floats) -> Floats | None:
        """The result as a contiguous view of an input, where no work is needed."""
        return None

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> Sequence[Any]:
        """The adjoint rule: from the result's adjoint, what is added to each wanted input's.

        Each is a node, a `Placed` one, or None if nothing is added.
        """
        raise NotImplementedError

    def overhead(self, node: Node) -> float:
        """The cost model's nanoseconds for each tile, whatever its width: about one NumPy call."""
        return 2500.0

    def cost(self, node: Node) -> float:
        """The cost model's nanoseconds for each path."""
        return self.nanoseconds * node.size


class Node:
    """One array in the graph. Arithmetic on nodes is recorded, and a `Program` then runs it on one
    tile of paths after another. A node that is the same on every path is computed at once."""

    __slots__ = ("array", "inputs", "operation", "shape", "size", "varies")
    __array_ufunc__ = None  # makes `ndarray * node` call `__rmul__`
    operators: ClassVar[dict[str, Callable[..., Node]]] = {}
    """Filled in by the modules that define the operations, which import this one."""

    def __init__(
        self,
        operation: Operation | None,
        inputs: Iterable[Node],
        shape: Shape,
        varies: Varies | None = None,
    ) -> None:
        self.operation = operation
        self.inputs: tuple[Node, ...] = tuple(inputs)
        self.shape, self.size = shape, math.prod(shape)
        self.varies: Varies = max([n.varies for n in self.inputs]) if varies is None else varies
        self.array: Floats | None = None
        if operation is not None and self.varies is Varies.NEVER:
            self.array = np.empty((*shape, 1))
            with np.errstate(all="ignore"):
                operation.bind(self.array, *[n.array for n in self.inputs if n.array is not None])()

    @property
    def value(self) -> Floats:
        """The value of a node that never varies."""
        assert self.array is not None, "this node varies"
        return self.array[..., 0]

    def __len__(self) -> int:
        return self.shape[0]

    def __bool__(self) -> bool:
        raise TypeError("a node has no truth value; choose between values with `where`")

    def __add__(self, other: Value) -> Node:
        return self.operators["add"](self, other)

    def __sub__(self, other: Value) -> Node:
        return self.operators["subtract"](self, other)

    def __mul__(self, other: Value) -> Node:
        return self.operators["multiply"](self, other)

    def __truediv__(self, other: Value) -> Node:
        return self.operators["divide"](self, other)

    def __matmul__(self, other: Value) -> Node:
        return self.operators["matrix_product"](self, other)

    def __radd__(self, other: Value) -> Node:
        return self + other

    def __rmul__(self, other: Value) -> Node:
        return self * other

    def __rsub__(self, other: Value) -> Node:
        return as_node(other) - self

    def __rtruediv__(self, other: Value) -> Node:
        return as_node(other) / self

    def __rmatmul__(self, other: Value) -> Node:
        return as_node(other) @ self

    def __neg__(self) -> Node:
        return self * -1.0

    def __getitem__(self, index: Any) -> Node:
        return self.operators["take"](self, index)


Value = Node | ArrayLike


def constant(value: ArrayLike) -> Node:
    """A node that is the same on every path."""
    array = np.array(value, dtype=np.float64)
    node = Node(None, (), array.shape, Varies.NEVER)
    node.array = array[..., None]
    return node


def as_node(value: Value) -> Node:
    """The value itself if it is a node, else a constant."""
    return value if isinstance(value, Node) else constant(value)


def path_input(*shape: int) -> Node:
    """A node whose array the caller of a program fills before each run."""
    return Node(None, (), shape, Varies.BY_PATH)


def ancestry(outputs: Iterable[Node], *, constants: bool = True) -> list[Node]:
    """Every node that the outputs depend on, each after its inputs.

    Without `constants`, the search stops at nodes that never vary.
    """
    order: list[Node] = []
    seen: set[Node] = set()
    pending: list[tuple[Any, Iterator[Node]]] = [(None, iter(outputs))]
    while pending:
        for source in pending[-1][1]:
            if source not in seen:
                seen.add(source)
                if source.inputs and (constants or source.varies):
                    pending.append((source, iter(source.inputs)))
                    break
                order.append(source)
        else:
            order.append(pending.pop()[0])
    return order[:-1]  # the last stands for the list of outputs


def discontinuous(nodes: Iterable[Node]) -> set[Node]:
    """Those of the nodes that jump as their inputs move. Each must come after its inputs."""
    found: set[Node] = set()
    for node in nodes:
        operation = node.operation
        if operation is None or operation.stops_gradient or not node.varies:
            continue
        if operation.jumps or (found and not found.isdisjoint(node.inputs)):
            found.add(node)
    return found
