"""The separate paths on which a regression is fitted."""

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

_MAX_NUMBERS = 2**24  # 128 MB


class _Sample:
    """As many of the paths as memory allows, rounded down to a power of two."""

    def __init__(self, driver: Driver, nodes: Sequence[Node], key: Key, paths: int) -> None:
        self.rows = concatenate(nodes)
        design = Design(sobol="brownian_bridge")
        estimator = Estimator.of(driver, design, driver.weights, {"rows": self.rows})
        self.paths = floor_power(max(min(paths, _MAX_NUMBERS // len(self.rows)), 256))
        batching = Batching.single(
            min(estimator.workload.width, self.paths), members=1, replicates=1, units=self.paths
        )
        self._executor = Executor(estimator, batching, key)

    def simulate(self, out: Floats, chosen: Integers | slice = slice(None)) -> Floats:
        """Fills `out[row, path]` with the chosen rows, from the same paths each time."""
        for computed in self._executor.tiles(0):
            start = computed.block.first_member
            out[:, start : start + computed.paths] = computed.workspace.tile[self.rows][chosen]
        require_finite(out.sum(axis=1))
        return out


def regression_sample(driver: Driver, nodes: Sequence[Node], key: Key, paths: int) -> list[Floats]:
    """Each `[row]` node as `[row, path]`."""
    sample = _Sample(driver, nodes, key, paths)
    values = sample.simulate(np.empty((len(sample.rows), sample.paths)))
    return np.split(values, np.cumsum([len(node) for node in nodes])[:-1])


def sample_backward(
    driver: Driver, nodes: Sequence[Node], key: Key, paths: int, held_paths: int
) -> Iterator[Floats]:
    """The `[date]` nodes as `[node, path]`, for each date from the last.

    It holds what `held_paths` would take on all the dates, and simulates again for each run of
    dates that fits in that.
    """
    sample, dates = _Sample(driver, nodes, key, paths), len(nodes[0])
    length = min(-(-dates * held_paths // sample.paths), dates)
    held = np.empty((length * len(nodes), sample.paths))
    for run in np.split(np.arange(dates)[::-1], range(length, dates, length)):
        chosen = (run[:, None] + dates * np.arange(len(nodes))).ravel()
        values = sample.simulate(held[: len(chosen)], chosen)
        yield from map(np.copy, np.split(values, len(run)))


def shortfall_warnings(asked: int | None, fitted: Sequence[int]) -> list[JobWarning]:
    if not (asked and fitted and min(fitted) < asked):
        return []
    return [
        JobWarning(
            "regression_paths_capped",
            f"A regression had {min(fitted):,} of the {asked:,} regression_paths, since its sample "
            f"is limited to {_MAX_NUMBERS:,} numbers. Fewer dates leave room for more paths.",
        )
    ]
