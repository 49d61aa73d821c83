"""Products with a sparse matrix, such as the one that sums cash flows by date."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.graph.node import Action, Node, Operation, Value, Varies, as_node, constant
from mcrisk.graph.structural import broadcast
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import kernel, summing_kernel


@kernel
def _accumulate(
    out: Floats, weights: Floats, rows: Floats, targets: Integers, sources: Integers
) -> None:
    """Set `out[target]` to the sum of weight·`rows[source]` over the matrix's entries."""
    out[:] = 0.0
    for entry in range(len(targets)):
        weight, row, total = weights[entry, 0], rows[sources[entry]], out[targets[entry]]
        for path in range(len(total)):
            total[path] += weight * row[path]


@kernel
def _accumulate_numbers(
    out: Floats, weights: Floats, numbers: Floats, targets: Integers, sources: Integers
) -> None:
    """The same where a row is one number, and a loop over it would be all overhead."""
    out[:] = 0.0
    for entry in range(len(targets)):
        out[targets[entry]] += weights[entry] * numbers[sources[entry]]


@summing_kernel
def _inner_products(
    out: Floats, adjoint: Floats, rows: Floats, targets: Integers, sources: Integers
) -> None:
    """Each weight's adjoint: Σ `adjoint[target]`·`rows[source]` over a tile's paths."""
    for entry in range(len(targets)):
        left, right, total = adjoint[targets[entry]], rows[sources[entry]], 0.0
        for path in range(len(left)):
            total += left[path] * right[path]
        out[entry, 0] = total


def _as_rows(array: Floats) -> Floats:
    """With every axis after the first as one."""
    return array.reshape(len(array), -1)


@dataclass(frozen=True, eq=False)
class _SparseProduct(Operation):
    targets: Integers
    sources: Integers

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        summed, rows = _as_rows(out), _as_rows(inputs[1])
        if summed.shape[1] == 1:
            flat = summed.reshape(-1), inputs[0].reshape(-1), rows.reshape(-1)
            return partial(_accumulate_numbers, *flat, self.targets, self.sources)
        return partial(_accumulate, summed, inputs[0], rows, self.targets, self.sources)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node | None]:
        weights, rows = node.inputs
        products = _InnerProducts(self.targets, self.sources)
        transposed = _SparseProduct(self.sources, self.targets)
        return [
            Node(products, [adjoint, rows], weights.shape, Varies.BY_TILE) if wanted[0] else None,
            Node(transposed, [weights, adjoint], rows.shape) if wanted[1] else None,
        ]

    def cost(self, node: Node) -> float:
        return 0.3 * (len(self.targets) + node.size)

    def overhead(self, node: Node) -> float:
        return 2500.0 + 5.0 * len(self.targets)


class _InnerProducts(_SparseProduct):
    """The adjoint of a sparse product's weights."""

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        adjoint, rows = map(_as_rows, inputs)
        return partial(_inner_products, out, adjoint, rows, self.targets, self.sources)


def sparse_product(
    weights: Value, targets: ArrayLike, sources: ArrayLike, rows: Value, size: int
) -> Node:
    """`[size, ...]`: each weight times the row at its source, added in at its target.

    The weights do not vary by path.
    """
    targets, sources = (np.ascontiguousarray(part, np.int64) for part in (targets, sources))
    shape = (size, *as_node(rows).shape[1:])
    if not len(targets):
        return constant(np.zeros(shape))
    entries = broadcast(weights, targets.shape)
    assert entries.varies is not Varies.BY_PATH
    return Node(_SparseProduct(targets, sources), [entries, as_node(rows)], shape)


def sum_by(targets: Integers, rows: Node, size: int, weights: Value = 1.0) -> Node:
    """`[size]`: each row, weighted, added in at its target."""
    return sparse_product(weights, targets, np.arange(len(targets)), rows, size)


def gather(rows: Node, sources: Integers, weights: Value = 1.0) -> Node:
    """`weights * rows[sources]`. Where sources repeat, its adjoint is faster than indexing's."""
    return sparse_product(weights, np.arange(len(sources)), sources, rows, len(sources))
