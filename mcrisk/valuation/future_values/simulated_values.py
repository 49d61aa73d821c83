"""A path-dependent product's value in scenarios of its asset's price, by nested simulation."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mcrisk.graph import Node, reshape
from mcrisk.graph.program import Program, Tile
from mcrisk.montecarlo.estimation.batching import Workload, floor_power
from mcrisk.montecarlo.executor import require_finite
from mcrisk.numerics.arrays import Floats, aligned_empty
from mcrisk.numerics.streams import Key
from mcrisk.simulation.driver import Driver, ReplayDriver
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.product import Product
from mcrisk.simulation.scheme import Setup
from mcrisk.simulation.timeline import Timeline
from mcrisk.valuation.future_values.shocked_model import ShockedBlackScholes, ShockedProcess
from mcrisk.valuation.future_values.value_curve import Revaluation
from mcrisk.valuation.pricer import add_up
from mcrisk.valuation.regression.sample import regression_sample

REPLICATES = 16
"""Independent scramblings of the Sobol points, whose spread gives the error."""
MIN_PATHS = 256 * REPLICATES
MAX_NORMALS = 2**24
"""Of all the paths, which are kept for every scenario to use: 128 MB."""


class SimulatedValues:
    """One product, valued today and at some horizons on the same normals, so that most of the
    noise cancels in a gain, and the gain is smooth in the scenario."""

    def __init__(
        self, product: Product[Any], model: ShockedBlackScholes, horizons: Sequence[float]
    ) -> None:
        self._product, self._model, self._driver = product, model, Driver()
        self._timeline = Timeline.merge([product.timeline(), Timeline(horizons)])
        shock, value, paths = self._payoff(0.0, self._driver)
        self.warnings = list(dict.fromkeys(paths.warnings))
        program = Program([value])
        inputs = (node for node in program.nodes if node.varies and node.operation is None)
        self._normals = [node for node in inputs if node is not shock]
        self.jumps = program.jumps
        self.dimensions = sum(node.size for node in self._normals)
        self.workload = Workload(program.rows, program.path_nanoseconds, program.tile_nanoseconds)

    def _payoff(self, horizon: float, driver: Driver) -> tuple[Node, Node, EquityPaths]:
        """The shock, and what the product pays on a path, discounted to the horizon."""
        model = self._model.model_copy(update={"horizon": horizon})
        # A horizon's paths rest at first, so they would not share today's common factor.
        setup = Setup(model.scheme(None), conditional=True, pre_integration=False)
        paths = EquityPaths(model, self._timeline, setup, driver)
        assert isinstance(paths.process, ShockedProcess)
        value = add_up([paths.present_value(leg) for leg in self._product.cash_flows(paths)])
        # The sum varies by path even if the product's payoff is known.
        return paths.process.shock, value + 0.0 * paths.process.normals[0, 0], paths

    def on_paths(self, key: Key, paths: int) -> Callable[[float], Revaluation]:
        """The revaluation today or at any of the horizons, on this many paths, a power of two."""
        rows = [reshape(node, node.size) for node in self._normals]
        normals = [
            np.empty((*node.shape, REPLICATES, paths // REPLICATES)) for node in self._normals
        ]
        for replicate in range(REPLICATES):
            drawn = regression_sample(self._driver, rows, (*key, replicate), paths // REPLICATES)
            for kept, own in zip(normals, drawn, strict=True):
                kept[..., replicate, :] = own.reshape(*kept.shape[:-2], -1)
        normals = [kept.reshape(*kept.shape[:-2], paths) for kept in normals]

        def at_horizon(horizon: float) -> Revaluation:
            shock, value, _ = self._payoff(horizon, ReplayDriver(self._driver))
            means = self._means(shock, value, normals)

            def revalue(growths: Floats) -> Floats:
                values = means(growths)
                mean = values.mean(axis=0)
                return np.vstack([mean, (values - mean) / np.sqrt(REPLICATES * (REPLICATES - 1))])

            return revalue

        return at_horizon

    def _means(self, shock: Node, value: Node, normals: list[Floats]) -> Callable[[Floats], Floats]:
        """From shocks to `[replicate, shock]`, the mean of the value under each."""
        paths = normals[0].shape[-1]
        width = floor_power(min(self.workload.width, paths))
        inputs = {node: aligned_empty(*node.shape, width) for node in (shock, *self._normals)}
        tile = Tile(Program([value]), width, inputs)
        group = min(width, paths // REPLICATES)

        def means(shocks: Floats) -> Floats:
            sums = np.empty((len(shocks), paths // width, width // group))
            for index in range(paths // width):
                for node, kept in zip(self._normals, normals, strict=True):
                    inputs[node][...] = kept[..., index * width : (index + 1) * width]
                for row, size in enumerate(shocks):
                    inputs[shock][...] = size
                    tile.run()
                    sums[row, index] = tile[value].reshape(-1, group).mean(axis=1)
            require_finite(sums)
            return sums.reshape(len(shocks), REPLICATES, -1).mean(axis=2).T

        return means
