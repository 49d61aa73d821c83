"""Runs an estimator over the paths of a chunk, tile by tile."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mcrisk.graph import Node
from mcrisk.graph.program import Program, Tile
from mcrisk.montecarlo.estimation.batching import Batching
from mcrisk.montecarlo.estimation.moments import Moments, Replicates
from mcrisk.montecarlo.estimation.tally import Tally, track_excess, track_range
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.sampling.sampler import Block, Sampler
from mcrisk.numerics.arrays import Floats, aligned_empty
from mcrisk.numerics.streams import Key, Stream
from mcrisk.schema.errors import OVERFLOW_ADVICE, ComputationError
from mcrisk.simulation.driver import Driver

_BUFFERED_NUMBERS = 2**16
"""Group means that wait to be summarised: half a megabyte, which stays in cache."""


class Workspace:
    """A program's arrays for one tile, with the normals and weights that a sampler fills."""

    def __init__(
        self,
        program: Program,
        driver: Driver,
        dimensions: int,
        width: int,
        inputs: dict[Node, Floats] | None = None,
    ) -> None:
        self.normals = aligned_empty(dimensions, width)
        self.weights = aligned_empty(width)
        self.tile = Tile(program, width, driver.inputs(self.normals, self.weights) | (inputs or {}))


@dataclass(frozen=True)
class ComputedTile:
    """A tile that has just run. Only its first `groups` groups count: a last tile may have more."""

    workspace: Workspace
    block: Block
    groups: int

    @property
    def paths(self) -> int:
        return self.groups * self.block.members


def require_finite(*arrays: Floats) -> None:
    """Fail the job if any number has overflowed."""
    if not all(np.isfinite(array).all() for array in arrays):
        raise ComputationError(
            f"the computation overflowed: a price or a payoff passed 1.8e308. {OVERFLOW_ADVICE}"
        )


class Executor:
    """Draws and evaluates the paths of an estimator. The same key and chunk give the same paths."""

    def __init__(self, estimator: Estimator, batching: Batching, key: Key) -> None:
        self._estimator, self._batching, self._key = estimator, batching, key
        self._sampler = Sampler(
            estimator.driver.layout, estimator.design, key, batching.members, batching.replicates
        )
        self._workspace: Workspace | None = None

    def _blocks(self, start: int, stop: int) -> Iterator[tuple[Block, int]]:
        """The tiles that cover these units, each with its number of groups that count."""
        batching = self._batching
        if batching.replicates:
            members = min(batching.width, stop - start)
            first, last, first_members = 0, batching.replicates, range(start, stop, members)
        else:
            members = batching.members
            first, last, first_members = start, stop, range(1)
        # A sum over a tile must belong to one group.
        groups = 1 if self._estimator.tile_sums else min(batching.width // members, last - first)
        for group in range(first, last, groups):
            for member in first_members:
                yield Block(group, groups, members, member), min(groups, last - group)

    def tiles(self, chunk: int) -> Iterator[ComputedTile]:
        """Run a chunk's tiles one after another. Each overwrites the arrays of the last."""
        start, stop = self._batching.units_before(chunk), self._batching.units_before(chunk + 1)
        stream = Stream((*self._key, chunk))
        for block, groups in self._blocks(start, stop):
            if self._workspace is None or len(self._workspace.weights) != block.width:
                self._workspace = None  # frees the old arrays before the new ones are made
                estimator, dimensions = self._estimator, self._sampler.dimensions
                self._workspace = Workspace(
                    estimator.program, estimator.driver, dimensions, block.width
                )
            self._sampler.draw(self._workspace.normals, self._workspace.weights, block, stream)
            self._workspace.tile.run()
            yield ComputedTile(self._workspace, block, groups)

    def _group_sums(self, computed: ComputedTile) -> Floats:
        """`[column, group]`: each figure's sum over the paths of each group in a tile."""
        estimator, tile = self._estimator, computed.workspace.tile
        values, members = tile[estimator.means.rows], computed.block.members
        if not estimator.means.rows.varies:
            sums = np.broadcast_to(values * members, (len(values), computed.groups))
        elif members <= 2:
            sums = values[:, : computed.paths]
            sums = sums if members == 1 else sums[:, 0::2] + sums[:, 1::2]
        else:
            sums = values.reshape(len(values), -1, members)[:, : computed.groups].sum(axis=2)
        return np.vstack([sums, tile[estimator.tile_sums.rows]]) if estimator.tile_sums else sums

    def tally(
        self,
        chunk: int,
        origin: float = 0.0,
        unit: float = 1.0,
        observe: Callable[[ComputedTile], None] | None = None,
    ) -> Tally:
        """Run a chunk, and summarise it.

        `origin` and `unit` are a rough level and size of the payoffs, which keep their squares in
        range. `observe` sees each tile too, for a figure that is not a mean.
        """
        estimator, batching = self._estimator, self._batching
        units = batching.units_before(chunk + 1) - batching.units_before(chunk)
        collector = (
            _ReplicateCollector(len(estimator.columns), batching.replicates, units)
            if batching.replicates
            else _GroupCollector(len(estimator.columns), min(units, _BUFFERED_NUMBERS), batching)
        )
        extremes = np.array([[np.inf], [-np.inf]]).repeat(len(estimator.payoffs.rows), axis=1)
        sums = np.zeros((3, len(estimator.payoffs.rows)))
        baselines = _baselines(estimator)
        with np.errstate(all="ignore"):
            for computed in self.tiles(chunk):
                collector.add(computed.block.first_group, self._group_sums(computed))
                payoffs = computed.workspace.tile[estimator.payoffs.rows]
                track_range(payoffs, computed.paths, extremes)
                weights = computed.workspace.tile[estimator.weights]
                track_excess(weights, payoffs, computed.paths, baselines, origin, unit, sums)
                if observe:
                    observe(computed)
            samples = collector.result()
            moments = samples.moments
            require_finite(moments.mean, moments.std_error)
        return Tally(
            paths=units * batching.paths_per_unit, samples=samples, extremes=extremes, sums=sums
        )


def _baselines(estimator: Estimator) -> Floats:
    """For each payoff column, the usual value that weights leave alone: the total's, each part's if
    there are several, and 0 for further figures."""
    of_parts = estimator.design.baselines or []
    usual = of_parts if len(of_parts) < 2 else [sum(of_parts), *of_parts]
    return np.array(usual + [0.0] * (len(estimator.payoffs.rows) - len(usual)))


class _ReplicateCollector:
    """Adds each tile's sums to those of its replicates."""

    def __init__(self, columns: int, replicates: int, members: int) -> None:
        self._sums, self._members = np.zeros((columns, replicates)), members

    def add(self, first_group: int, sums: Floats) -> None:
        self._sums[:, first_group : first_group + sums.shape[1]] += sums

    def result(self) -> Replicates:
        return Replicates(members=self._members, sums=self._sums)


class _GroupCollector:
    """Buffers group means and summarises them in bulk, which is cheaper than tile by tile."""

    def __init__(self, columns: int, groups: int, batching: Batching) -> None:
        capacity = max(
            min(groups, _BUFFERED_NUMBERS // columns), batching.width // batching.members
        )
        self._means, self._filled = np.empty((columns, capacity)), 0
        self._share = 1.0 / batching.members
        self._moments: Moments | None = None

    def add(self, first_group: int, sums: Floats) -> None:
        if self._filled + sums.shape[1] > self._means.shape[1]:
            self.result()
        end = self._filled + sums.shape[1]
        np.multiply(sums, self._share, out=self._means[:, self._filled : end])
        self._filled = end

    def result(self) -> Moments:
        latest = Moments.of(self._means[:, : self._filled])
        self._moments = latest if self._moments is None else self._moments.merge(latest)
        self._filled = 0
        return self._moments
