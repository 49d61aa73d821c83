"""Future values by nested simulation: inner paths share an outer one's normals up to each date."""

import math
from collections.abc import Sequence

import numpy as np

from mcrisk.graph import Node
from mcrisk.graph.node import Action, Operation, Varies
from mcrisk.graph.program import Program, Tile
from mcrisk.montecarlo.estimation.batching import Workload
from mcrisk.numerics.arrays import Floats, Integers, aligned_empty
from mcrisk.numerics.streams import Stream


class _InnerMeans(Operation):
    """The operation that runs the inner paths. Its inputs are the outer paths' normals, each with
    the steps on its last axis."""

    def __init__(self, realised: Node, steps: Integers, inner_paths: int) -> None:
        self._realised, self._steps, self._program = realised, steps, Program([realised])
        self.normals = [n for n in self._program.nodes if n.varies and n.operation is None]
        program = self._program
        self._workload = Workload(program.rows, program.path_nanoseconds, program.tile_nanoseconds)
        self._rounds = math.ceil(inner_paths / self._workload.width)
        self._branches = 2 * math.ceil(inner_paths / (2 * self._rounds))

    def cost(self, node: Node) -> float:
        drawing = 3.0 * sum(normals.size for normals in self.normals)
        running = len(np.unique(self._steps)) * self._workload.nanoseconds
        return self._rounds * self._branches * (drawing + running)

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        branches, width = self._branches, out.shape[-1]
        parents = min(max(self._workload.width // branches, 1), width)
        inner = [aligned_empty(*node.shape, parents, branches) for node in self.normals]
        flat = [array.reshape(*array.shape[:-2], parents * branches) for array in inner]
        tile = Tile(self._program, parents * branches, dict(zip(self.normals, flat, strict=True)))
        realised = tile[self._realised].reshape(-1, parents, branches)
        stages = [(step, np.flatnonzero(self._steps == step)) for step in np.unique(self._steps)]

        def branch(paths: slice, stream: Stream) -> Floats:
            for array in inner:  # in antithetic pairs, and the same for every date
                half = stream.normals(*array.shape[:-1], branches // 2)
                np.concatenate([half, -half], axis=-1, out=array)
            means, done = np.empty((len(out), parents)), 0
            for step, rows in stages:
                for array, outer in zip(inner, inputs, strict=True):
                    array[..., done:step, :, :] = outer[..., done:step, paths, None]
                tile.run()
                means[rows], done = realised[rows].mean(axis=2), step
            return means

        def run() -> None:
            # Keyed by the outer normals, so that a bumped model meets the same inner ones.
            stream = Stream(("inner paths", inputs[0].ravel()[:4].tobytes().hex()))
            for start in range(0, width, parents):
                paths = slice(min(start, width - parents), min(start + parents, width))
                out[:, paths] = np.mean(
                    [branch(paths, stream) for _ in range(self._rounds)], axis=0
                )

        return run


def inner_means(realised: Node, steps: Sequence[int] | Integers, inner_paths: int) -> Node:
    """The conditional mean of each row of `realised`, given the path up to that row's number of
    steps, from `inner_paths` continuations."""
    if realised.varies is not Varies.BY_PATH:
        return realised
    operation = _InnerMeans(realised, np.asarray(steps), inner_paths)
    return Node(operation, operation.normals, realised.shape)
