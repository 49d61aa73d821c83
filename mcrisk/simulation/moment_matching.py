"""Moment matching for equities (Glasserman, 2004, §4.5.1)."""

from functools import cached_property
from typing import Any

from mcrisk.graph import Node, kink, tile_mean, where
from mcrisk.schema.errors import Refusal
from mcrisk.simulation.equity_process import EquityProcess
from mcrisk.simulation.paths import Paths


class MomentMatching:
    """Rescales a tile's prices on each date so that their mean is the forward, if that is asked."""

    def __init__(self, paths: Paths[Any], process: EquityProcess[Any]) -> None:
        self._paths, self._process = paths, process

    @cached_property
    def prices(self) -> Node:
        """`[asset, date]`: the prices that products observe."""
        return self.apply(self._process.prices, 0)

    def apply(self, prices: Node, first_date: int) -> Node:
        """Rescale `[asset, date]` prices whose dates are the grid's from number `first_date` on."""
        if not self._paths.setup.moment_matching:
            return prices
        shift = self._process.shift
        return (prices + shift) * self._scales[:, first_date:] - shift

    @cached_property
    def _scales(self) -> Node:
        paths, process = self._paths, self._process
        forwards = process.forwards(paths.times)
        if forwards is None:
            raise Refusal(
                "moment_matching needs exact forwards, which are not known under this model with "
                "these numbers. Use control_variates or sobol."
            )
        weighted = paths.with_likelihood_ratio(paths.driver.weights * process.prices, forwards)
        means = tile_mean(weighted) + process.shift
        return where(kink(means, 0.0), (forwards + process.shift) / means, 1.0)
