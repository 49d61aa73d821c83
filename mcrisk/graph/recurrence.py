"""Recurrences over time steps: the hot loops of models and path-dependent products."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import compress

import numpy as np

from mcrisk.graph.node import Action, Node, Operation, Value, Varies, as_node
from mcrisk.graph.step_kernels import StepKernels
from mcrisk.graph.structural import Bundle, broadcast, reshape, stack
from mcrisk.numerics.arrays import Floats

Step = Callable[..., Node | tuple[Node, ...]]


def scan(step: Step, initial: Sequence[Value], **inputs: Value) -> list[Node]:
    """Apply `step` once per time step, and return each state variable's whole history.

    `step(*states, **inputs)` works on scalars with the elementwise operations and returns the next
    states. It is compiled into one loop over paths, and so is its adjoint. Inputs broadcast to
    `[step]` or `[asset, step]`, and a history has one more step, the initial state first.
    """
    names = tuple(sorted(inputs))
    nodes = [as_node(inputs[name]) for name in names]
    *leading, steps = shape = np.broadcast_shapes(*(node.shape for node in nodes))
    batch = leading[0] if leading else 1
    starts = stack([broadcast(value, tuple(leading)) for value in initial])
    if steps == 0:
        return [reshape(starts[i], *leading, 1) for i in range(len(initial))]

    by_path = tuple(node.varies is Varies.BY_PATH for node in nodes)
    tables = [reshape(broadcast(node, shape), batch, steps) for node in nodes]
    shared = [table for table, varies in zip(tables, by_path, strict=True) if not varies]
    histories = Node(
        _Scan(_kernels(step, len(initial), names, by_path)),
        [
            reshape(starts, len(initial), batch),
            stack(shared or [np.zeros((batch, steps))]),
            *(table for table, varies in zip(tables, by_path, strict=True) if varies),
        ],
        (len(initial), batch, steps + 1),
        Varies.BY_PATH,
    )
    return [histories[i] if leading else histories[i, 0] for i in range(len(initial))]


_kernels = cache(StepKernels)


@dataclass(frozen=True, eq=False)
class _Scan(Operation):
    """Inputs: the initial states, the coefficients that all paths share, then the others."""

    kernels: StepKernels

    @property
    def jumps(self) -> bool:  # type: ignore[override]
        return self.kernels.jumps

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(self.kernels.forward, out, *inputs)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node | None]:
        reverse = _ReverseScan(node, self.kernels, tuple(wanted[2:]))
        results = iter(reverse.results(node, adjoint, *node.inputs[1:]))
        return [next(results) if needed else None for needed in (True, True, *wanted[2:])]

    def cost(self, node: Node) -> float:
        return self.kernels.nanoseconds * node.shape[1] * (node.shape[2] - 1)


class _ReverseScan(Bundle):
    def __init__(self, forward: Node, kernels: StepKernels, wanted: tuple[bool, ...]) -> None:
        initial, shared, *others = forward.inputs
        parts = [(initial.shape, Varies.BY_PATH), (shared.shape, Varies.BY_TILE)]
        parts += [(other.shape, Varies.BY_PATH) for other in compress(others, wanted)]
        super().__init__(parts)
        self._kernel = kernels.reverse(wanted)

    def bind(self, out: list[Floats], *inputs: Floats) -> Action:
        return partial(self._kernel, *out, *inputs)

    def cost(self, node: Node) -> float:
        forward = node.inputs[0]
        assert forward.operation is not None
        return 2.0 * forward.operation.cost(forward)
