"""The memory of a book's graph, and the width of tile that follows."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

from mcrisk.graph.node import Varies
from mcrisk.graph.program import Program
from mcrisk.montecarlo.estimation.batching import Workload
from mcrisk.montecarlo.estimator import Estimator

_TILE_ALLOWANCE = 3
"""A book's tile may hold this many times the usual numbers. Each tile pays for one sweep back to
every trade and quote, which a narrow one cannot earn back."""
_AMPLE_WIDTH = 512
"""Only a tile of small paths is wider, and any request's cost allows for one of those."""


def rows_at_once(program: Program) -> int:
    """About the most numbers that one path holds at a time, as arrays are used again. For a book
    of many netting sets it is a small part of `program.rows`."""
    varying = [node for node in program.nodes if node.varies is Varies.BY_PATH]
    readers = Counter(source for node in program.nodes for source in node.inputs)
    readers.update(program.outputs)
    sizes = {n: n.size for n in varying if not (n.operation and n.operation.is_view)}
    held = most = 0
    for node in program.nodes:
        held += sizes.get(node, 0)
        most = max(most, held)
        read = [] if node.operation and node.operation.is_view else list(node.inputs)
        for source in read:  # which grows: a view lets go of its input when it is itself done
            readers[source] -= 1
            if not readers[source]:
                held -= sizes.get(source, 0)
                read += source.inputs if source.operation and source.operation.is_view else ()
    return most


def tile_bytes(rows: int) -> int:
    """About the memory of a tile of paths that each hold so many numbers."""
    return 8 * rows * min(Workload(rows // _TILE_ALLOWANCE, 0.0, 0.0).widest, _AMPLE_WIDTH)


@dataclass(frozen=True)
class BookEstimator(Estimator):
    """An estimator whose tiles are sized by the memory that they really take."""

    @cached_property
    def workload(self) -> Workload:
        return replace(super().workload, rows=rows_at_once(self.program) // _TILE_ALLOWANCE)
