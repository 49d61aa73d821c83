"""Options that a barrier brings to life or ends."""

from dataclasses import replace
from typing import Literal

from mcrisk.graph import Node, constant, exceeds, greatest, least
from mcrisk.numerics.arrays import Floats
from mcrisk.products.equity import SIGNS, Option
from mcrisk.products.monitored import BEYOND_ANY_PRICE, MonitoredProduct
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.equity_controls import vanilla_control
from mcrisk.simulation.hedging.gains import Hedger, KnockOut
from mcrisk.simulation.product import PathState
from mcrisk.simulation.terminal import SimulatedPrice, TerminalPrice
from mcrisk.simulation.timeline import Timeline


class Barrier(MonitoredProduct):
    """A vanilla that is knocked in or out when a monitored price is at or past the barrier."""

    type: Literal["barrier"]
    option: Option
    """`call` or `put`."""
    strike: float
    """In the unit of the price."""
    barrier: float
    """In the unit of the price."""
    direction: Literal["up", "down"]
    """Whether the barrier lies above or below the price."""
    knock: Literal["in", "out"]
    """Whether touching it starts or ends the option."""
    rebate: float = 0.0
    """Money paid at maturity if the option is not alive then."""
    touched: bool = False
    """Whether the barrier was touched before today."""

    @property
    def _side(self) -> float:
        """1 for a barrier above, and −1 for one below."""
        return 1.0 if self.direction == "up" else -1.0

    def timeline(self) -> Timeline:
        is_live = self.monitoring == "continuous" and not self.touched
        return replace(super().timeline(), barriers=[self.barrier] * is_live, barrier_options=1)

    def payoff(self, paths: EquityPaths) -> Node:
        sign, terminal = SIGNS[self.option], paths.terminal(self.final_interval, self.asset)
        vanilla = terminal.option(sign, self.strike)
        untouched = self._untouched(paths)
        if not untouched.varies and untouched.value == 0:
            return vanilla if self.knock == "in" else constant(self.rebate)
        if self.has_date_at_maturity:
            if_last_date_is_clear = terminal.option_beyond(
                sign, self.strike, -self._side, self.barrier
            )
            knock_out = untouched * if_last_date_is_clear
            untouched = untouched * terminal.beyond(-self._side, self.barrier)
        else:
            knock_out = untouched * vanilla
        if self.knock == "out":
            return knock_out + self.rebate * (1.0 - untouched)
        return vanilla - knock_out + self.rebate * untouched

    def first_kink_time(self, paths: EquityPaths) -> float:
        """Dates on which the barrier is still more than a standard deviation away do not count."""
        distance = abs(self.barrier - paths.spots.value[self.asset])
        deviation = paths.deviations(self.maturity)[self.asset]
        reached = self.maturity * min(distance / deviation, 1.0) ** 2
        return max(super().first_kink_time(paths), float(reached))

    def _untouched(self, paths: EquityPaths) -> Node:
        """1 on paths that never touch the barrier, else 0; or the chance of that. A discrete date
        at the maturity is left to `payoff`."""
        if self.touched:
            return constant(0.0)
        if self.monitoring == "continuous":
            return paths.monitor.survival(self.maturity, self.asset, self._side, self.barrier)
        times = self.earlier_times
        if self._side * (paths.spots.value[self.asset] - self.barrier) >= 0:
            if (self.maturity == 0 and self.has_date_at_maturity) or 0.0 in times:
                return constant(0.0)
            paths.warnings.append(
                JobWarning(
                    "barrier_passed",
                    "The spot is past the barrier, but today is not a monitoring date, so the "
                    "barrier counts as untouched. Set `touched` if it was hit.",
                )
            )
        if not times.size:
            return constant(1.0)
        prices = paths.prices(times, self.asset)
        if self.direction == "up":
            return paths.indicator(self.barrier, greatest(prices))
        return paths.indicator(least(prices), self.barrier)

    def controls(self, paths: EquityPaths) -> list[ControlVariate]:
        dates = None if self.monitoring == "continuous" else self._times
        terms = KnockOut(self.asset, self._side, self.barrier, dates, self.final_interval)
        hedger, controls = Hedger(paths, terms), super().controls(paths)
        if not (hedger.is_possible and hedger.covers_every_risk):
            sign = SIGNS[self.option]
            controls += vanilla_control(paths, sign, self.strike, self.maturity, self.asset)
        hedges = self._hedges(paths, hedger) if hedger.is_possible else []
        return controls + [ControlVariate(gains, is_hedge=True) for gains in hedges]

    def _hedges(self, paths: EquityPaths, hedger: Hedger) -> list[Node]:
        """The gains of hedges: of what a touch ends and, for a knock-in, of the vanilla."""
        sign, side = SIGNS[self.option], self._side

        def until_touched(terminal: TerminalPrice) -> Node:
            if self.has_date_at_maturity and not isinstance(terminal, SimulatedPrice):
                if_clear = terminal.option_beyond(sign, self.strike, -side, self.barrier)
                return if_clear - self.rebate * terminal.beyond(-side, self.barrier)
            return terminal.option(sign, self.strike) - self.rebate

        is_past = side * (paths.spots.value[self.asset] - self.barrier) >= 0
        is_touched = self.touched or (
            is_past and (self.monitoring == "continuous" or 0.0 in self._times)
        )
        gains = [] if is_touched else [hedger.gains(until_touched, knocks_out=True)]
        if self.knock == "in":
            gains.append(hedger.gains(lambda at: at.option(sign, self.strike), knocks_out=False))
        return gains

    def path_state(self, paths: EquityPaths, times: Floats) -> PathState:
        """The price, with one regime for paths that have touched the barrier and one for the
        rest."""
        side, variables = self._side, super().path_state(paths, times).variables
        start = side * (BEYOND_ANY_PRICE if self.touched else -BEYOND_ANY_PRICE)
        extremes = self.extremes_so_far(paths, times, side, start)
        return PathState(variables, exceeds(side * self.barrier, side * extremes))
