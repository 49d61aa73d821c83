"""Linear recurrences with known matrices. Unlike a `scan`, one need not vary by path."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcrisk.graph.node import Action, Node, Operation
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.jit import kernel


@kernel
def _recur(out: Floats, matrices: Floats, inputs: Floats, direction: int) -> None:
    steps, size, width = out.shape
    for count in range(steps):
        step = count if direction > 0 else steps - 1 - count
        for row in range(size):
            total, added = out[step, row], inputs[step, row]
            for i in range(width):
                total[i] = added[i]
            for column in range(size if count else 0):
                weight, before = matrices[step, row, column], out[step - direction, column]
                if weight != 0.0:
                    for i in range(width):
                        total[i] += weight * before[i]


@dataclass(frozen=True, eq=False)
class _LinearRecurrence(Operation):
    matrices: Floats
    direction: int

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        flat_out, flat_inputs = (a.reshape(*out.shape[:2], -1) for a in (out, inputs[0]))
        return partial(_recur, flat_out, self.matrices, flat_inputs, self.direction)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        transposed = np.roll(self.matrices, -self.direction, axis=0).swapaxes(1, 2)
        return [linear_recurrence(transposed, adjoint, backward=self.direction > 0)]

    def cost(self, node: Node) -> float:
        return 0.3 * node.size * (1 + node.shape[1])


def linear_recurrence(matrices: Floats, inputs: Node, *, backward: bool = False) -> Node:
    """y[i] = matrices[i]·y[i − 1] + inputs[i], starting from y[0] = inputs[0].

    `matrices` is `[step, n, n]` and `inputs` is `[step, n, ...]`. With `backward`, it starts from
    the last step, and y[i] follows from y[i + 1].
    """
    operation = _LinearRecurrence(np.ascontiguousarray(matrices), -1 if backward else 1)
    return Node(operation, [inputs], inputs.shape)
