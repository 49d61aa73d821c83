"""Recurrences over time steps: the hot loops of models and path-dependent products."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import compress
from typing import Any

import numpy as np

from mcrisk.graph.multi_output import MultiOutputOperation
from mcrisk.graph.node import Action, Node, Operation, Value, Varies, as_node
from mcrisk.graph.step_kernels import StepKernels
from mcrisk.graph.structural import broadcast, reshape, stack
from mcrisk.numerics.arrays import Floats

Step = Callable[..., Node | tuple[Node, ...]]


@dataclass(frozen=True)
class PiecewiseLinear:
    """A piecewise linear function of the first state variable, for each step."""

    knots: Floats
    coefficients: Node
    """`[step, piece, 2]`: intercepts and slopes, with one more piece than there are knots."""


def scan(
    step: Step,
    initial: Sequence[Value],
    table: PiecewiseLinear | None = None,
    single: bool = False,
    /,
    **inputs: Value,
) -> list[Node]:
    """Apply `step` once per time step, and return each state variable's whole history.

    `step(*states, **inputs)` works on scalars with the elementwise operations and returns the next
    states. It is compiled into one loop over paths, and so is its adjoint. Inputs broadcast to
    `[step]` or `[asset, step]`, and a history has one more step, the initial state first.
    With `table`, the step is also given the `intercept` and `slope` of the piece that each path's
    first state lies on. With `single`, the steps are computed in single precision.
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
    shared = [rows for rows, varies in zip(tables, by_path, strict=True) if not varies]
    histories = Node(
        _Scan(
            _kernels(step, len(initial), names, by_path, bool(table), single),
            (table.knots,) if table else (),
        ),
        [
            reshape(starts, len(initial), batch),
            stack(shared or [np.zeros((batch, steps))]),
            *(rows for rows, varies in zip(tables, by_path, strict=True) if varies),
            *([table.coefficients] if table else []),
        ],
        (len(initial), batch, steps + 1),
        Varies.BY_PATH,
    )
    return [histories[i] if leading else histories[i, 0] for i in range(len(initial))]


_kernels = cache(StepKernels)


@dataclass(frozen=True, eq=False)
class _Scan(Operation):
    """The operation behind `scan`. Its inputs are the initial states, the coefficients that all
    paths share, those that vary by path, and any piecewise linear table."""

    kernels: StepKernels
    knots: tuple[Floats, ...]

    @property
    def jumps(self) -> bool:  # type: ignore[override]
        return self.kernels.jumps

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(self.kernels.forward, out, *inputs, *self.knots)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node | None]:
        by_path = tuple(wanted[2 : len(wanted) - len(self.knots)])
        computed = (True, True, *by_path, *[True] * len(self.knots))
        reverse = _ReverseScan(node, computed, self.kernels.reverse(by_path), self.knots)
        results = iter(reverse.results(node, adjoint, *node.inputs[1:]))
        return [next(results) if needed else None for needed in computed]

    def overhead(self, node: Node) -> float:
        return 5000.0 + 25.0 * self.kernels.nanoseconds * node.shape[1] * node.shape[2]

    def cost(self, node: Node) -> float:
        return self.kernels.nanoseconds * node.shape[1] * (node.shape[2] - 1)


class _ReverseScan(MultiOutputOperation):
    """The adjoint of a scan: the same steps backward in time, in one kernel."""

    def __init__(
        self, forward: Node, computed: Sequence[bool], kernel: Any, knots: tuple[Floats, ...]
    ) -> None:
        initial, *others = compress(forward.inputs, computed)
        parts = [(other.shape, max(other.varies, Varies.BY_TILE)) for other in others]
        super().__init__([(initial.shape, Varies.BY_PATH), *parts])
        self._kernel, self._knots = kernel, knots

    def bind(self, out: list[Floats], *inputs: Floats) -> Action:
        return partial(self._kernel, *out, *inputs, *self._knots)

    def cost(self, node: Node) -> float:
        forward = node.inputs[0]
        assert forward.operation is not None
        return 2.0 * forward.operation.cost(forward)
