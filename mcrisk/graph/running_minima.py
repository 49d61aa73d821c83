"""Minima over runs of rows, such as a path's dates."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mcrisk.graph.elementwise import minimum
from mcrisk.graph.node import Action, Node, Operation, Value
from mcrisk.graph.recurrence import scan
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.intrinsics import select
from mcrisk.numerics.jit import kernel

_BLOCK = 256  # paths at a time, whose rows stay in the first cache
_PAIR_NANOSECONDS = 0.15  # the cost model's price of one pair of rows on one path


def _lower(lowest: Node, row: Node) -> Node:
    return minimum(lowest, row)


def running_minimum(start: Value, rows: Node) -> Node:
    """`[1 + row]`: `start`, and then the lowest of it and the rows so far."""
    return scan(_lower, [start], row=rows)[0]


@kernel
def _sum_minima(out: Floats, rows: Floats) -> None:
    count, width = rows.shape
    lowest, total = np.empty(_BLOCK, rows.dtype), np.empty(_BLOCK, rows.dtype)
    for start in range(0, width, _BLOCK):
        end = min(start + _BLOCK, width)
        for last in range(count):
            lowest[:], total[:] = np.inf, 0.0
            for first in range(last, -1, -1):
                row = rows[first, start:end]
                for path in range(row.size):
                    low = select(lowest[path] > row[path], row[path], lowest[path])
                    lowest[path] = low
                    total[path] += low
            row = out[last, start:end]
            for path in range(row.size):
                row[path] = total[path]


@kernel
def _sum_minima_adjoint(out: Floats, rows: Floats, seeds: Floats) -> None:
    """A row is the minimum of every run that starts after the last row that is no higher, and
    ends before the next that is lower."""
    count, width = rows.shape
    work = np.empty((3, _BLOCK), rows.dtype)
    is_lowest, starts, total = work[0], work[1], work[2]
    for start in range(0, width, _BLOCK):
        end = min(start + _BLOCK, width)
        for place in range(count):
            own = rows[place, start:end]
            is_lowest[:], starts[:], total[:] = 1.0, 1.0, 0.0
            for first in range(place - 1, -1, -1):
                row = rows[first, start:end]
                for path in range(row.size):
                    still = select(row[path] > own[path], is_lowest[path], 0.0)
                    is_lowest[path] = still
                    starts[path] += still
            for last in range(place, count):
                row, seed = rows[last, start:end], seeds[last, start:end]
                for path in range(row.size):
                    runs = select(own[path] > row[path], 0.0, starts[path])
                    starts[path] = runs
                    total[path] += runs * seed[path]
            row = out[place, start:end]
            for path in range(row.size):
                row[path] = total[path]


class _SumOfMinima(Operation):
    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(_sum_minima, out, *inputs)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        return [Node(_SumOfMinimaAdjoint(), [node.inputs[0], adjoint], node.shape)]

    def cost(self, node: Node) -> float:
        return _PAIR_NANOSECONDS * node.size * (node.size + 1) / 2


class _SumOfMinimaAdjoint(Operation):
    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(_sum_minima_adjoint, out, *inputs)

    def cost(self, node: Node) -> float:
        return _PAIR_NANOSECONDS * node.size * (node.size + 1)


def sum_of_trailing_minima(rows: Node) -> Node:
    """For each row k of `[row]`: the sum over j ≤ k of the minimum of the rows j to k. The work
    grows with the square of their number."""
    return Node(_SumOfMinima(), [rows], rows.shape)
