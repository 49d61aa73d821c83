"""An option whose strike is set by the price on an earlier date."""

from typing import Literal, Self

from pydantic import model_validator

from mcrisk.graph import Node, exceeds
from mcrisk.numerics.arrays import Floats
from mcrisk.products.equity import SIGNS, OneAssetProduct, Option
from mcrisk.schema.fields import SAME_TIME, Time, require_by_maturity
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.equity_controls import terminal_control, vanilla_control
from mcrisk.simulation.product import PathState
from mcrisk.simulation.timeline import Timeline


class StrikeSwitch(OneAssetProduct):
    """An option that is struck at `strike_below` if the price at `switch_time` is at or below
    `level`, else at `strike_above`."""

    type: Literal["strike_switch"]
    option: Option
    """`call` or `put`."""
    switch_time: Time
    """Years or a date, no later than the maturity."""
    level: float
    """In the unit of the price."""
    strike_below: float
    """In the unit of the price."""
    strike_above: float
    """In the unit of the price."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_by_maturity("switch_time", [self.switch_time], self.maturity)
        return self

    def timeline(self) -> Timeline:
        return Timeline([self.switch_time], [self.interval_after(self.switch_time)])

    def payoff(self, paths: EquityPaths) -> Node:
        sign = SIGNS[self.option]
        terminal = paths.terminal(self.interval_after(self.switch_time), self.asset)
        above = paths.indicator(paths.price(self.switch_time, self.asset), self.level)
        if_below = terminal.option(sign, self.strike_below)
        return above * terminal.option(sign, self.strike_above) + (1.0 - above) * if_below

    def controls(self, paths: EquityPaths) -> list[ControlVariate]:
        controls = terminal_control(paths, self.interval_after(self.switch_time), self.asset)
        for strike in (self.strike_below, self.strike_above):
            controls += vanilla_control(
                paths, SIGNS[self.option], strike, self.maturity, self.asset
            )
        return controls

    def path_state(self, paths: EquityPaths, times: Floats) -> PathState:
        above = exceeds(paths.price(self.switch_time, self.asset), self.level)
        regime = above * (times >= self.switch_time - SAME_TIME)
        return PathState(super().path_state(paths, times).variables, regime)
