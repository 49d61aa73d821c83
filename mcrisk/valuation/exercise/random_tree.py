"""Broadie and Glasserman's (1997) random tree, with its low and high estimators."""

import numpy as np

from mcrisk.graph import broadcast
from mcrisk.montecarlo.executor import Workspace
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Stream
from mcrisk.schema.errors import Refusal
from mcrisk.valuation.exercise.branching import Branching
from mcrisk.valuation.exercise.options import EarlyExercise
from mcrisk.valuation.exercise.stopping import ExerciseProblem

_MAX_LEAVES = 4_000_000
"""Of one tree, which is a chunk of work and cannot be split."""
_BRANCHES, _FEWER_BRANCHES, _USUAL_LEAVES = 32, 20, 50_000
"""More branches tighten the bounds. The default is the first number, unless that gives a tree more
leaves than the last."""
_NODES_PER_LEAF = 1.5
"""For the cost model: the inner nodes and the tree's own arithmetic, beside the leaves."""


class RandomTree:
    """Low and high estimators of a Bermudan's value, from independent trees of random branches."""

    paths_per_unit = 1
    default_units = 2000
    """How many trees are run, if the request does not say."""

    def __init__(self, option: ExerciseProblem, options: EarlyExercise) -> None:
        self._dates, self._today = len(option.times), int(option.times[0] == 0)
        levels = self._dates - self._today
        self._branches = options.branches or (
            _BRANCHES if _BRANCHES**levels <= _USUAL_LEAVES else _FEWER_BRANCHES
        )
        if self._branches**levels > _MAX_LEAVES:
            raise Refusal(
                f"a tree with {self._branches} branches at each of {levels} dates would pass "
                f"the limit of {_MAX_LEAVES:,} leaves; use longstaff_schwartz, with a dual "
                f"for bounds",
                "early_exercise",
                "method",
            )
        self._payoffs = broadcast(option.payoffs * option.deflators, (self._dates,))
        self._branching = Branching(option.paths, option.times, [self._payoffs])
        self.unit_nanoseconds = (
            _NODES_PER_LEAF * self._branches**levels * self._branching.workload.nanoseconds
        )
        self._width = max(self._branching.workload.width, self._branches)
        self._workspace: Workspace | None = None

    def bounds(self, trees: int, stream: Stream) -> Floats:
        """`[low or high, tree]`: both estimators from each of this many new trees."""
        return self._node_values(
            np.zeros((self._branching.dimensions, trees)), -1 + self._today, stream
        )

    def _exercise_values(self, normals: Floats, date: int) -> Floats:
        """The discounted payoff on a date, for each column of `normals[dimension, node]`."""
        self._workspace = workspace = self._workspace or self._branching.workspace(self._width)
        count = normals.shape[1]
        workspace.normals[:, :count], workspace.normals[:, count:] = normals, 0.0
        workspace.tile.run()
        return np.broadcast_to(workspace.tile[self._payoffs][date], self._width)[:count].copy()

    def _node_values(self, normals: Floats, date: int, stream: Stream) -> Floats:
        """`[low or high, node]` for nodes on one date, each given by the normals that lead to it.

        It recurses depth first, a tile of nodes at a time. Date −1 is a root that cannot exercise.
        """
        branches, count = self._branches, normals.shape[1]
        batch = self._width if date == self._dates - 1 else self._width // branches
        if count > batch:
            parts = [normals[:, start : start + batch] for start in range(0, count, batch)]
            return np.hstack([self._node_values(part, date, stream) for part in parts])
        paid = self._exercise_values(normals, date) if date >= 0 else np.zeros(count)
        if date == self._dates - 1:
            return np.array([paid, paid])
        fresh = self._branching.drawn_by(date + 1)
        fresh &= ~self._branching.drawn_by(date) if date >= 0 else True
        children = normals.repeat(branches, axis=1)
        children[fresh] = stream.normals(int(fresh.sum()), count * branches)
        low, high = self._node_values(children, date + 1, stream).reshape(2, count, branches)
        # Each branch is valued under the decision that the other branches would take.
        others = (low.sum(axis=1, keepdims=True) - low) / (branches - 1)
        decided = np.where(paid[:, None] > others, paid[:, None], low)
        return np.array([decided.mean(axis=1), np.maximum(paid, high.mean(axis=1))])
