"""Options on the highest or lowest price."""

from typing import Literal

from mcrisk.analytic.black import intrinsic
from mcrisk.graph import Node, constant, greatest, least, maximum, minimum
from mcrisk.numerics.arrays import Floats
from mcrisk.products.equity import SIGNS, Option
from mcrisk.products.monitored import MonitoredProduct
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.equity_controls import vanilla_control
from mcrisk.simulation.product import PathState


class Lookback(MonitoredProduct):
    """An option on the highest or the lowest price.

    With a strike, a call is on the highest price and a put on the lowest. Without one, a call
    buys at the lowest price and a put sells at the highest."""

    type: Literal["lookback"]
    option: Option
    """`call` or `put`."""
    strike: float | None = None
    """In the unit of the price; absent for a floating strike."""
    running_extreme: float | None = None
    """The highest or lowest price so far, whichever the option uses; by default today's."""

    def payoff(self, paths: EquityPaths) -> Node:
        sign = SIGNS[self.option]
        extreme = self._extreme(paths, -sign if self.strike is None else sign)
        if self.strike is None:
            # The price at maturity cannot beat itself, so its own monitoring changes nothing.
            return paths.terminal(self.final_interval, self.asset).option(sign, extreme)
        secured = intrinsic(sign, extreme, self.strike)
        if not self.has_date_at_maturity:
            return secured
        # The last price adds to the payoff only beyond both the strike and the extreme so far.
        to_beat = self.strike + sign * secured
        return secured + paths.terminal(self.final_interval, self.asset).option(sign, to_beat)

    def _extreme(self, paths: EquityPaths, side: float) -> Node:
        """The highest (`side` 1) or lowest monitored price. A discrete date at the maturity is left
        to `payoff`."""
        further, furthest = (maximum, greatest) if side > 0 else (minimum, least)
        today = paths.price(0.0, self.asset)
        so_far = today if self.running_extreme is None else constant(self.running_extreme)
        if self.monitoring == "continuous":
            paths.monitor.note_extreme(self.asset, float(so_far.value))
            return further(so_far, paths.monitor.extreme(self.maturity, self.asset, side))
        if not self.earlier_times.size:
            return so_far
        return further(so_far, furthest(paths.prices(self.earlier_times, self.asset)))

    def controls(self, paths: EquityPaths) -> list[ControlVariate]:
        strike = float(paths.spots.value[self.asset]) if self.strike is None else self.strike
        vanilla = vanilla_control(paths, SIGNS[self.option], strike, self.maturity, self.asset)
        return super().controls(paths) + vanilla

    def path_state(self, paths: EquityPaths, times: Floats) -> PathState:
        """First the price's distance from the extreme that the option has locked in."""
        side = SIGNS[self.option] * (-1.0 if self.strike is None else 1.0)
        start = paths.spots[self.asset] if self.running_extreme is None else self.running_extreme
        extremes = self.extremes_so_far(paths, times, side, start)
        if self.strike is not None:
            extremes = self.strike + side * intrinsic(side, extremes, self.strike)
        price, *others = super().path_state(paths, times).variables
        return PathState([price - extremes, price, *others])
