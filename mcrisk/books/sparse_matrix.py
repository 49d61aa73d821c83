"""A sparse matrix of constants that can be applied to a node."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mcrisk.graph import Node, sparse_product
from mcrisk.numerics.arrays import Floats, Integers

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Entries = tuple[Floats, Integers, Integers]
"""Weights, and the row and the column of each. Entries in one place add up."""


@dataclass(frozen=True)
class SparseMatrix:
    """Its entries are kept in the parts in which they were made."""

    row_count: int
    parts: Sequence[Entries]

    def __matmul__(self, vector: Node) -> Node:
        first, *rest = (sparse_product(*part, vector, self.row_count) for part in self.parts)
        return sum(rest, first)

    def for_scipy(self, column_count: int) -> "csr_array":
        from scipy.sparse import csr_array  # slow to import, and only risk by trade needs it

        weights, rows, columns = map(np.concatenate, zip(*self.parts, strict=True))
        return csr_array((weights, (rows, columns)), shape=(self.row_count, column_count))
