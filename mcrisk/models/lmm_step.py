"""The LIBOR market model's kernels as an operation of the graph."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mcrisk.graph import Node
from mcrisk.graph.multi_output import MultiOutputOperation
from mcrisk.graph.node import Action, Operation, Varies
from mcrisk.models import lmm_kernels
from mcrisk.models.lmm_few_factors_adjoint import pull_back_few_factors
from mcrisk.numerics.arrays import Floats, Integers

_NANOSECONDS_PER_MOVE, _NANOSECONDS_PER_FACTOR = 2.5, 0.5  # of one forward on one step
_NANOSECONDS_PER_FUSED_MOVE = 3.0


@dataclass(frozen=True, eq=False)
class ShiftedForwards(Operation):
    """The paths `[date, forward]` of each forward plus the shift, which the kernels call its level.

    Its inputs are today's levels, the loadings `[step, forward, factor]`, the offset
    1/accrual − shift, and the normals.
    """

    first: Integers
    """For each step, the first forward that has not fixed."""
    correct: bool
    """Whether the drift is the mean of a predictor's and a corrector's."""

    def arguments(self, loadings: Floats, offset: Floats, normals: Floats) -> tuple[Any, ...]:
        """The arguments that both kernels end with."""
        return loadings[..., 0], float(offset[0]), normals, self.first, self.correct

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        arguments: tuple[Any, ...] = (out, inputs[0][:, 0], *self.arguments(*inputs[1:]))
        if self.is_fused(inputs[1].shape[2]):
            return partial(lmm_kernels.simulate_few_factors, *arguments[:-1])
        return partial(lmm_kernels.simulate, *arguments)

    def is_fused(self, factors: int) -> bool:
        """Whether the kernels for a few factors serve."""
        return self.correct and factors <= lmm_kernels.FEW_FACTORS

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        return _ShiftedForwardsAdjoint(self, node).results(adjoint, node, *node.inputs[1:])

    def cost(self, node: Node) -> float:
        _, forwards, factors = node.inputs[1].shape
        moves = int(np.maximum(forwards - self.first, 0).sum())
        if self.is_fused(factors):
            return _NANOSECONDS_PER_FUSED_MOVE * moves
        move = _NANOSECONDS_PER_MOVE + _NANOSECONDS_PER_FACTOR * factors
        return moves * move * (2 if self.correct else 1)


class _ShiftedForwardsAdjoint(MultiOutputOperation):
    def __init__(self, forward: ShiftedForwards, node: Node) -> None:
        varies = (Varies.BY_PATH, Varies.BY_TILE, Varies.BY_TILE, Varies.BY_PATH)
        super().__init__([(source.shape, v) for source, v in zip(node.inputs, varies, strict=True)])
        self._forward = forward

    def bind(self, out: list[Floats], *inputs: Floats) -> Action:
        results: tuple[Any, ...] = out[0], out[1][..., 0], out[2], out[3]
        arguments: tuple[Any, ...] = (*results, *inputs[:2], *self._forward.arguments(*inputs[2:]))
        if self._forward.is_fused(inputs[2].shape[2]):
            return partial(pull_back_few_factors, *arguments[:-1])
        return partial(lmm_kernels.pull_back, *arguments)

    def cost(self, node: Node) -> float:
        return 2.3 * self._forward.cost(node.inputs[1])
