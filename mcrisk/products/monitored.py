"""The monitoring that barriers and lookbacks share."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from mcrisk.graph import Node, Value, as_node, constant, maximum, scan
from mcrisk.numerics.arrays import Floats
from mcrisk.products.equity import OneAssetProduct
from mcrisk.schema.base import LIST, NUMBER, TEXT, by_shape
from mcrisk.schema.fields import SAME_TIME, DateCount, Times, require_by_maturity, schedule_times
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.equity_controls import terminal_control
from mcrisk.simulation.timeline import FinalInterval, Timeline

Monitoring = Annotated[
    Annotated[Literal["continuous"], TEXT] | Annotated[DateCount, NUMBER] | Annotated[Times, LIST],
    by_shape("'continuous', a count or a list of times"),
]

BEYOND_ANY_PRICE = 1e300
"""Stands for infinity as a running extreme, since the graph must stay finite."""


def _highest_step(highest: Node, price: Node) -> Node:
    return maximum(highest, price)


class MonitoredProduct(OneAssetProduct):
    """A product that watches one price, continuously or on a schedule."""

    monitoring: Monitoring = "continuous"
    """`continuous`, times, or a count of dates spaced evenly up to the maturity."""

    @model_validator(mode="after")
    def _check_monitoring(self) -> Self:
        require_by_maturity("monitoring", self.monitoring, self.maturity)
        return self

    @property
    def _times(self) -> Floats:
        if self.monitoring == "continuous":
            return np.empty(0)
        return schedule_times(self.monitoring, self.maturity)

    @property
    def earlier_times(self) -> Floats:
        """The discrete dates before the maturity."""
        return self._times[self._times < self.maturity - SAME_TIME]

    @property
    def has_date_at_maturity(self) -> bool:
        """Whether the maturity is one of the discrete dates."""
        return len(self.earlier_times) < len(self._times)

    @property
    def final_interval(self) -> FinalInterval:
        """From the last monitoring before the maturity to the maturity."""
        if self.monitoring == "continuous":
            return self.interval_after(self.maturity)
        return self.interval_after(float(self.earlier_times.max(initial=0.0)))

    def timeline(self) -> Timeline:
        monitored_until = self.maturity if self.monitoring == "continuous" else 0.0
        return Timeline(self.earlier_times, [self.final_interval], monitored_until)

    def controls(self, paths: EquityPaths) -> list[ControlVariate]:
        return terminal_control(paths, self.final_interval, self.asset)

    def extremes_so_far(self, paths: EquityPaths, times: Floats, side: float, start: Value) -> Node:
        """The highest (side 1) or lowest monitored price up to each time, or `start` if beyond
        it."""
        if self.monitoring == "continuous":
            signed = side * paths.monitor.extremes(times, self.asset, side)
        elif self.earlier_times.size:
            prices = side * paths.prices(self.earlier_times, self.asset)
            (running,) = scan(_highest_step, [-BEYOND_ANY_PRICE], price=prices)
            signed = running[np.searchsorted(self.earlier_times, times + SAME_TIME)]
        else:
            signed = constant(np.full(len(times), -BEYOND_ANY_PRICE))
        return side * maximum(signed, side * as_node(start))
