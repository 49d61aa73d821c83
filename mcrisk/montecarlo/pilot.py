"""Short runs on paths of their own, which the final estimate never reuses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.graph import Node, stack
from mcrisk.graph.program import Program
from mcrisk.montecarlo.estimation.batching import NARROWEST, Batching, Workload, ceil_power
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.executor import Executor, Workspace, require_finite
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling.subspace import Subspace
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Key, Stream
from mcrisk.scripting.faults import tolerating_faults
from mcrisk.simulation.driver import Driver

MAX_PILOT_NUMBERS = 2**22
"""The most that a pilot keeps: 32 MB."""
_SMALLEST_GROUP = 32
"""Groups are halved to fit in that, but smaller ones would lose what Sobol points gain."""
_PROBE_WIDTH = 256
"""Searches ask for a few hundred points at a time, so a wider tile would run half empty."""


@dataclass(frozen=True)
class Sample:
    """A pilot's values and weights. The paths are on the last axis, group after group."""

    values: Floats
    weights: Floats
    coordinates: Floats
    """Each path's normals within the `Subspace`."""

    def group_means(self, members: int) -> Floats:
        """`[row, group]`: the weighted mean of each run of `members` paths."""
        return (self.values * self.weights).reshape(len(self.values), -1, members).mean(axis=2)


def run_pilot(
    integrand: Integrand,
    design: Design,
    nodes: Sequence[Node] | Node,
    key: Key,
    *,
    groups: int,
    members: int = 1,
    coordinates: bool = False,
) -> Sample:
    """The values of some scalar nodes on `groups` independent groups of `members` paths.

    There are fewer if they would not fit in memory. With `coordinates`, the sample also has each
    path's position in the `Subspace`.
    """
    rows = nodes if isinstance(nodes, Node) else stack(nodes)
    estimator = Estimator.of(integrand.driver, design, integrand.weights(design), {"rows": rows})
    subspace = Subspace(integrand.driver.layout) if coordinates else None
    numbers = len(rows) + (subspace.size if subspace else 0)
    most_paths = MAX_PILOT_NUMBERS // numbers
    while subspace and members > _SMALLEST_GROUP and groups * members > most_paths:
        members //= 2
    groups = max(min(groups, most_paths // members), 1)
    width = members if design.couples_paths else estimator.workload.width
    if design.sobol and not design.couples_paths:
        batching = Batching.single(width, members=1, replicates=groups, units=members)
    else:
        batching = Batching.single(max(width, members), members=members, replicates=0, units=groups)
    values, weights = [], []
    points: list[ArrayLike] = []
    for computed in Executor(estimator, batching, key).tiles(0):
        tile, paths = computed.workspace.tile, computed.paths
        values.append(np.broadcast_to(tile[rows][:, :paths], (len(rows), paths)).copy())
        weights.append(tile[estimator.weights][:paths].copy())
        points.append(subspace.project(computed.workspace.normals[:, :paths]) if subspace else [[]])
    sample = Sample(np.hstack(values), np.hstack(weights), np.hstack(points))
    require_finite(sample.values)
    return sample


class Probe:
    """Evaluates some nodes at chosen values of the normals, with no sampling."""

    def __init__(self, driver: Driver, rows: Node, points: int = _PROBE_WIDTH) -> None:
        """`rows` is `[row]`, and `points` is about how many will be asked for at a time."""
        self._rows, self._layout = rows, driver.layout
        self.subspace = Subspace(self._layout)
        program = Program([rows])
        workload = Workload(program.rows, program.path_nanoseconds, program.tile_nanoseconds)
        self.width = width = min(_PROBE_WIDTH, max(ceil_power(points), NARROWEST), workload.width)
        self._workspace = Workspace(program, driver, self._layout.dimensions, width)
        self._workspace.weights.fill(1.0)

    def at_points(self, points: Floats) -> Floats:
        """`[row, point]`: the values at `[coordinate, point]` of the subspace, other normals being
        0.
        """
        starts = range(0, points.shape[1], self.width)
        lifted = (self.subspace.lift(points[:, start : start + self.width]) for start in starts)
        return np.hstack([self.at_normals(normals) for normals in lifted])

    def at_normals(self, normals: Floats) -> Floats:
        """`[row, path]`: the values at the first `[dimension, path]` normals, the others being 0.
        There are `width` paths at the most."""
        dimensions, paths = normals.shape
        self._workspace.normals.fill(0.0)
        self._workspace.normals[:dimensions, :paths] = normals
        return self._run()[:, :paths]

    def at_spread(self, spread: float, stream: Stream) -> Floats:
        """`[row, path]`: the values on a tile of paths whose normals are multiplied by `spread`."""
        stream.fill_normals(self._workspace.normals)
        self._workspace.normals *= spread
        return self._run()

    def _run(self) -> Floats:
        with tolerating_faults():
            self._workspace.tile.run()
        shape = (len(self._rows), len(self._workspace.weights))
        return np.broadcast_to(self._workspace.tile[self._rows], shape).copy()
