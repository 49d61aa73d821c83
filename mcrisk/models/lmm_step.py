"""The LIBOR market model's kernels as an operation of the graph."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mcrisk.graph import Node
from mcrisk.graph.multi_output import MultiOutputOperation
from mcrisk.graph.node import Action, Operation, Shape, Varies
from mcrisk.graph.structural import sparsity_pattern
from mcrisk.models import lmm_kernels
from mcrisk.models.lmm_few_factors_adjoint import pull_back_few_factors
from mcrisk.numerics.arrays import Floats, Integers, aligned_empty

_NANOSECONDS_PER_MOVE, _NANOSECONDS_PER_FACTOR = 2.5, 0.5  # of one forward on one step
_NANOSECONDS_PER_FUSED_MOVE = 3.0
_ADJOINT, _TAPED_ADJOINT = 2.3, 1.2  # costs, as multiples of the steps' own


def shifted_forwards(
    initial: Node, loadings: Node, offset: Node, normals: Node, first: Integers, *, correct: bool
) -> Node:
    """The paths `[date, forward]` of each forward plus the shift, which the kernels call its level.

    They follow from today's levels, the loadings `[step, forward, factor]`, the offset
    1/accrual − shift, and the normals.
    """
    inputs, shape = (initial, loadings, offset, normals), (len(first) + 1, len(initial))
    steps = _Steps(first, correct)
    return Node(_Levels(steps), [Node(steps, inputs, shape, Varies.BY_PATH), *inputs], shape)


@dataclass
class _Record:
    """What the steps write on a tile. It has a tape only if the tile has an adjoint to read it."""

    levels: Floats
    tape: Floats | None = None


@dataclass(frozen=True, eq=False)
class _Steps(Operation):
    """Simulates the levels, into a `_Record`."""

    first: Integers
    """For each step, the first forward that has not fixed."""
    correct: bool
    """Whether the drift is the mean of a predictor's and a corrector's."""

    def arguments(self, loadings: Floats, offset: Floats, normals: Floats) -> tuple[Any, ...]:
        """The arguments that both kernels end with."""
        return loadings[..., 0], float(offset[0]), normals, self.first, self.correct

    def allocate(self, node: Node, width: int, lend: Callable[[Node, Shape], Floats]) -> _Record:
        return _Record(super().allocate(node, width, lend))

    def bind(self, out: _Record, *inputs: Floats) -> Action:
        arguments: tuple[Any, ...] = (out.levels, inputs[0][:, 0], *self.arguments(*inputs[1:]))
        if self.is_fused(inputs[1].shape[2]):
            simulate: Any = partial(lmm_kernels.simulate_few_factors, *arguments[:-1])
            return lambda: simulate(out.tape)
        return partial(lmm_kernels.simulate, *arguments)

    def is_fused(self, factors: int) -> bool:
        """Whether the kernels for a few factors serve."""
        return self.correct and factors <= lmm_kernels.FEW_FACTORS

    def cost(self, node: Node) -> float:
        _, forwards, factors = node.inputs[1].shape
        moves = int(np.maximum(forwards - self.first, 0).sum())
        if self.is_fused(factors):
            return _NANOSECONDS_PER_FUSED_MOVE * moves
        move = _NANOSECONDS_PER_MOVE + _NANOSECONDS_PER_FACTOR * factors
        return moves * move * (2 if self.correct else 1)


@dataclass(frozen=True, eq=False)
class _Levels(Operation):
    """The levels in a record. The steps' inputs follow the record, to receive their adjoints."""

    steps: _Steps
    nanoseconds = 0.0
    is_view = True

    def view(self, *inputs: Any) -> Any:
        return inputs[0].levels

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node | None]:
        record = node.inputs[0]
        operation = _StepsAdjoint(self.steps, record, adjoint, to_normals=wanted[-1])
        return [None, *operation.results(adjoint, record, *record.inputs[1:])]


class _StepsAdjoint(MultiOutputOperation):
    def __init__(self, steps: _Steps, record: Node, seeds: Node, *, to_normals: bool) -> None:
        varies = (Varies.BY_PATH, Varies.BY_TILE, Varies.BY_TILE, Varies.BY_PATH)
        super().__init__([(node.shape, v) for node, v in zip(record.inputs, varies, strict=True)])
        self._steps, self._seeded, self._to_normals = steps, sparsity_pattern(seeds), to_normals
        count, forwards, factors = record.inputs[1].shape
        self._is_fused, self._tape_shape = (
            steps.is_fused(factors),
            (count, lmm_kernels.SUMS + forwards),
        )
        self.scratch_rows = math.prod(self._tape_shape) if self._is_fused else 0

    def bind(self, out: list[Floats], *inputs: Any) -> Action:
        seeds, record, *rest = inputs
        results: tuple[Any, ...] = out[0], out[1][..., 0], out[2], out[3]
        arguments: tuple[Any, ...] = (*results, seeds, record.levels, *self._steps.arguments(*rest))
        if not self._is_fused:
            return partial(lmm_kernels.pull_back, *arguments)
        if record.tape is None:  # several adjoints may share it
            record.tape = aligned_empty(*self._tape_shape, record.levels.shape[-1])
        arguments = (*arguments[:-1], record.tape, self._seeded, self._to_normals)
        return partial(pull_back_few_factors, *arguments)

    def cost(self, node: Node) -> float:
        return (_TAPED_ADJOINT if self._is_fused else _ADJOINT) * self._steps.cost(node.inputs[1])
