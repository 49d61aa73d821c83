"""The separate paths on which a regression is fitted."""

from collections.abc import Sequence

import numpy as np

from mcrisk.engine.executor import Executor, require_finite
from mcrisk.engine.integrand import Estimator
from mcrisk.estimation.batching import Batching
from mcrisk.graph import Node, concatenate, constant
from mcrisk.market.driver import Driver
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Key
from mcrisk.sampling.design import Design

_MOST_NUMBERS = 2**24  # 128 MB


def regression_sample(driver: Driver, nodes: Sequence[Node], key: Key, paths: int) -> list[Floats]:
    """Each `[row]` node as `[row, path]`, on as many of the paths as memory allows."""
    rows = concatenate(nodes)
    design = Design(sobol="brownian_bridge")
    estimator = Estimator(driver, design, constant([0.0]), driver.weights, rows)
    paths = 1 << max(min(paths, _MOST_NUMBERS // len(rows)), 256).bit_length() - 1
    batching = Batching.single(
        min(estimator.workload.width, paths), members=1, replicates=1, units=paths
    )
    values = np.empty((len(rows), paths))
    for computed in Executor(estimator, batching, key).tiles(0):
        start = computed.block.first_member
        values[:, start : start + computed.paths] = computed.workspace.tile[rows]
    require_finite(values.sum(axis=1))
    return np.split(values, np.cumsum([len(node) for node in nodes])[:-1])
