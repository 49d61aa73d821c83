"""The separate paths on which a regression is fitted."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mcrisk.graph import Node, concatenate
from mcrisk.montecarlo.estimation.batching import Batching, floor_power
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.executor import Executor, require_finite
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.streams import Key
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.driver import Driver

_MAX_NUMBERS = 2**24
"""That a sample holds in memory at one time: 128 MB."""
_MAX_PASSES = 8
"""A sample that is read date by date is simulated at most this often, for a part of the dates each
time. That bounds its cost."""
_MAX_PATHS_IN_PASSES = 2**17
"""One date's regression on more paths would itself outgrow the sample's memory."""
_MIN_PATHS = 256
"""However many numbers a path has."""


class _Sample:
    """Sobol paths of some rows. The count is rounded down to a power of two."""

    def __init__(self, driver: Driver, rows: Node, key: Key, paths: int) -> None:
        self._rows, self.paths = rows, floor_power(max(paths, _MIN_PATHS))
        design = Design(sobol="brownian_bridge")
        estimator = Estimator.of(driver, design, driver.weights, {"rows": rows})
        batching = Batching.single(
            min(estimator.workload.width, self.paths), members=1, replicates=1, units=self.paths
        )
        self._executor = Executor(estimator, batching, key)

    def simulate(self, out: Floats, chosen: Integers | slice = slice(None)) -> Floats:
        """Fill `out[row, path]` with the chosen rows. Every call sees the same paths."""
        for computed in self._executor.tiles(0):
            start = computed.block.first_member
            out[:, start : start + computed.paths] = computed.workspace.tile[self._rows][chosen]
        require_finite(out.sum(axis=1))
        return out


def regression_sample(driver: Driver, nodes: Sequence[Node], key: Key, paths: int) -> list[Floats]:
    """Simulate each `[row]` node as `[row, path]`, on as many of `paths` as memory allows."""
    rows = concatenate(nodes)
    sample = _Sample(driver, rows, key, min(paths, _MAX_NUMBERS // len(rows)))
    values = sample.simulate(np.empty((len(rows), sample.paths)))
    return np.split(values, np.cumsum([len(node) for node in nodes])[:-1])


def sample_backward(
    driver: Driver, nodes: Sequence[Node], key: Key, paths: int, stored_paths: int
) -> Iterator[Floats]:
    """Simulate `[date]` nodes, and yield them as `[node, path]` for each date from the last.

    It uses the memory that `stored_paths` paths would take on all the dates. With more paths than
    that, it stores some of the dates at a time, and simulates the same paths again for the next.
    """
    rows, dates = concatenate(nodes), len(nodes[0])
    room = max(_MAX_NUMBERS // len(rows), _MIN_PATHS)
    most = max(room, min(_MAX_PASSES * room, _MAX_PATHS_IN_PASSES))
    sample = _Sample(driver, rows, key, min(paths, most))
    dates_per_pass = min(math.ceil(dates * min(stored_paths, room) / sample.paths), dates)
    stored = np.empty((dates_per_pass * len(nodes), sample.paths))
    for some in np.split(np.arange(dates)[::-1], range(dates_per_pass, dates, dates_per_pass)):
        chosen = (some[:, None] + dates * np.arange(len(nodes))).ravel()
        values = sample.simulate(stored[: len(chosen)], chosen)
        yield from map(np.copy, np.split(values, len(some)))


def shortfall_warnings(asked: int | None, fitted: Sequence[int]) -> list[JobWarning]:
    """A warning if some regression was `fitted` on fewer paths than the request `asked` for."""
    if not (asked and fitted and min(fitted) < asked):
        return []
    return [
        JobWarning(
            "regression_paths_capped",
            f"A regression had only {min(fitted):,} of the {asked:,} regression_paths, because its "
            "sample must fit in memory. Fewer dates leave room for more paths.",
        )
    ]
