"""The random inputs of a simulation. Models ask for them here and never draw any themselves."""

import math
from dataclasses import dataclass

import numpy as np

from mcrisk.graph import Node, exceeds, path_input, reshape, sparse_product, total, where
from mcrisk.numerics.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Branch:
    """An event, such as a jump, that happens in a step when one factor's normal is high enough.

    A sampler that knows of it can make it happen on purpose, however rare it is.
    """

    name: str
    """For messages, as in "jumps"."""
    factor: int
    thresholds: Floats
    """`[step]`: the event happens where the normal exceeds this."""
    chances: Floats
    """`[step]`: the probability of that."""

    @property
    def expected_count(self) -> float:
        """The mean number of steps in which the event happens."""
        return float(self.chances.sum())


@dataclass(frozen=True, eq=False)
class Layout:
    """What a sampler may know of a path's normals: `[factor, step]` flattened, then the extras."""

    step_lengths: Floats
    loadings: Floats
    """`[variable, factor]`: roughly how far each factor moves each of the model's variables."""
    extras: int
    """How many further normals a path takes, beyond its Brownian increments."""
    branch: Branch | None = None

    @property
    def steps(self) -> int:
        return len(self.step_lengths)

    @property
    def factors(self) -> int:
        return self.loadings.shape[1]

    @property
    def path_dimensions(self) -> int:
        return self.steps * self.factors

    @property
    def dimensions(self) -> int:
        return self.path_dimensions + self.extras


class Driver:
    """Hands a model the nodes of its standard normals, which a sampler fills on each tile."""

    def __init__(self) -> None:
        self.weights = path_input()
        """Each path's weight; its mean is 1."""
        self._increments = path_input(1, 0)
        self.step_lengths: Floats = np.empty(0)
        self._loadings: Floats = np.ones((1, 1))
        self._extras: list[Node] = []
        self._branch: Branch | None = None

    def increments(self, step_lengths: Floats, loadings: Floats) -> Node:
        """The node of the Brownian increments `[factor, step]`, as standard normals. Asked for
        once.
        """
        self.step_lengths, self._loadings = step_lengths, loadings
        self._increments = path_input(loadings.shape[1], len(step_lengths))
        return self._increments

    @property
    def brownian_normals(self) -> Node:
        """`[factor, step]`: what `increments` gave the model."""
        return self._increments

    def extra_normals(self, *shape: int) -> Node:
        """Further standard normals, for detail within a step: the last axis counts steps."""
        self._extras.append(path_input(*shape))
        return self._extras[-1]

    def declare_branch(self, branch: Branch) -> None:
        """Tell the sampler of an event that may be too rare for plain paths to meet."""
        self._branch = branch

    @property
    def layout(self) -> Layout:
        extras = sum(node.size for node in self._extras)
        return Layout(self.step_lengths, self._loadings, extras, self._branch)

    def branch_count(self) -> Node:
        """The number of steps in which the declared branch was taken."""
        branch = self._branch
        assert branch is not None
        return total(exceeds(self._increments[branch.factor], branch.thresholds))

    def steps_of_dimensions(self) -> Integers:
        """The time step that each normal belongs to."""
        return np.concatenate(
            [
                np.broadcast_to(np.arange(n.shape[-1]), n.shape).ravel()
                for n in (self._increments, *self._extras)
            ]
        )

    def inputs(self, normals: Floats, weights: Floats) -> dict[Node, Floats]:
        """Each input node's view of `normals[dimension, path]`."""
        views = {self.weights: weights}
        start = 0
        for node in (self._increments, *self._extras):
            views[node] = normals[start : start + node.size].reshape(*node.shape, len(weights))
            start += node.size
        return views


class ReplayDriver(Driver):
    """Gives another driver's own normals again, for a bumped model: common random numbers."""

    def __init__(self, original: Driver) -> None:
        self._original, self.weights = original, original.weights
        self._replayed = 0

    def increments(self, step_lengths: Floats, loadings: Floats) -> Node:
        return self._original._increments

    def extra_normals(self, *shape: int) -> Node:
        extras, self._replayed = self._original._extras, self._replayed + 1
        for node in extras[self._replayed - 1 :]:
            if node.shape == shape:
                self._replayed = extras.index(node) + 1
                return node
        return self._original.extra_normals(*shape)

    @property
    def layout(self) -> Layout:
        return self._original.layout

    def branch_count(self) -> Node:
        return self._original.branch_count()


class ShiftedDriver(ReplayDriver):
    """Gives another driver's normals with a drift in each Brownian motion: the same paths under
    another measure."""

    def __init__(self, original: Driver, shifts: Floats | Node) -> None:
        """`shifts` is `[factor, step]`."""
        super().__init__(original)
        self._increments = original.brownian_normals + shifts

    def increments(self, step_lengths: Floats, loadings: Floats) -> Node:
        return self._increments


class RedrawnDriver(ReplayDriver):
    """Gives another driver's normals, but independent ones in some steps."""

    def __init__(self, original: Driver, is_redrawn: Node) -> None:
        """`is_redrawn` is `[step]`, and may differ by path."""
        super().__init__(original)
        self._is_redrawn = is_redrawn

    def increments(self, step_lengths: Floats, loadings: Floats) -> Node:
        return self._redrawn(super().increments(step_lengths, loadings))

    def extra_normals(self, *shape: int) -> Node:
        return self._redrawn(super().extra_normals(*shape))

    def _redrawn(self, normals: Node) -> Node:
        fresh = self._original.extra_normals(*normals.shape)
        return where(self._is_redrawn[: normals.shape[-1]], fresh, normals)


class CoarseDriver(Driver):
    """Gives the same Brownian paths as another driver, seen on a subset of its times.

    No fine normal enters two coarse ones, so those are independent standard normals, and a value
    has the same mean on them as on a driver of its own. The fine paths must be built first.
    """

    def __init__(self, fine: Driver) -> None:
        super().__init__()
        self._fine, self.weights = fine, fine.weights
        self._counterparts = list(fine._extras)
        """The fine path's extra normals, which pair with the coarse path's in their order."""

    def increments(self, step_lengths: Floats, loadings: Floats) -> Node:
        self.step_lengths = step_lengths
        self._increments = self._coupled(self._fine._increments, len(loadings.T), len(step_lengths))
        return self._increments

    def extra_normals(self, *shape: int) -> Node:
        self._extras.append(
            self._coupled(self._counterparts.pop(0), *shape)
            if self._counterparts
            else self._fine.extra_normals(*shape)
        )
        return self._extras[-1]

    def _coupled(self, fine: Node, *shape: int) -> Node:
        """The fine normals, or their sums over each coarse step; failing both, new ones."""
        if fine.shape == shape:
            return fine
        steps, weights = _within(self._fine.step_lengths[: fine.shape[-1]], self.step_lengths)
        is_by_step = fine.shape == (*shape[:-1], len(steps))
        if not (is_by_step and np.array_equal(np.unique(steps), np.arange(shape[-1]))):
            return self._fine.extra_normals(*shape)
        return _along_steps(fine, weights, steps, np.arange(len(steps)))

    @property
    def layout(self) -> Layout:
        return self._fine.layout


class ReversedDriver(CoarseDriver):
    """Gives another driver's increments in reverse order within each step of a coarser grid.

    That turns the sign of the Lévy areas, which a coarse path cannot know. So the mean of the two
    paths' payoffs is much nearer to the coarse path's than either is (Giles and Szpruch, 2014).
    """

    def __init__(self, original: Driver, coarse_lengths: Floats) -> None:
        super().__init__(original)
        steps, weights = _within(original.step_lengths, coarse_lengths)
        counts, own = np.bincount(steps), np.arange(len(steps))
        opposite = (2 * np.cumsum(counts) - counts - 1)[steps] - own
        normals = original.brownian_normals
        self._increments = _along_steps(normals, np.ones(len(own)), own, opposite)
        if not np.allclose(weights, weights[opposite]):
            # Uneven steps would change the coarse increment. A rotation takes it back, and keeps
            # the normals independent.
            both = weights + weights[opposite]
            overlaps = 1.0 + np.bincount(steps, weights * weights[opposite])[steps]
            for along, back in ((weights, 2.0 * weights), (both, -both / overlaps)):
                sums = _along_steps(normals, along, steps, own)
                self._increments = self._increments + _along_steps(sums, back, own, steps)

    def increments(self, step_lengths: Floats, loadings: Floats) -> Node:
        return self._increments


def _within(fine: Floats, coarse: Floats) -> tuple[Integers, Floats]:
    """From the steps' lengths: the coarse step that holds each fine one, and the weight of the fine
    step's normal in the coarse one's."""
    steps = np.searchsorted(np.cumsum(coarse), np.cumsum(fine) - 0.5 * fine)
    return steps, np.sqrt(fine / np.bincount(steps, fine)[steps])


def _along_steps(normals: Node, weights: Floats, targets: Integers, sources: Integers) -> Node:
    """A sparse product on the last axis: each weight times its source, added in at its target."""
    *leading, steps = normals.shape
    rows, size = np.arange(math.prod(leading))[:, None], int(targets.max()) + 1
    places = (rows * size + targets).ravel(), (rows * steps + sources).ravel()
    flat = reshape(normals, normals.size)
    product = sparse_product(np.tile(weights, len(rows)), *places, flat, len(rows) * size)
    return reshape(product, *leading, size)
