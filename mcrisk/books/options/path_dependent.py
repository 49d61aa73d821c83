"""Asians, barriers, lookbacks and strike switches, with what their past dates have left behind."""

from typing import Annotated, Any, Literal

from mcrisk.books.options.trade import Dates, OneAssetTrade, RemainingLife, Schedule, trade_in
from mcrisk.dates.fields import DateField
from mcrisk.products.asian import Asian
from mcrisk.products.barrier import Barrier
from mcrisk.products.lookback import Lookback
from mcrisk.products.strike_switch import StrikeSwitch
from mcrisk.schema.base import LIST, NUMBER, TEXT, by_shape
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import DateCount


@trade_in(Asian)
class AsianTrade(OneAssetTrade):
    """An option on an average of dated fixings, some of which may be past."""

    fixings: Schedule
    """Dates, or a count spaced evenly from `as_of` to the maturity. Past dates may be left out; if
    they are listed, `past_fixings` has a price for each."""

    def timed_fields(self, life: RemainingLife) -> dict[str, Any]:
        passed, known = len(life.passed(self.fixings)), len(vars(self)["past_fixings"])
        if passed and passed != known:
            raise Refusal(
                f"has {known} prices, but `fixings` has {passed} dates before {life.today}. Give a "
                f"price for each, or list only the dates still to come",
                "past_fixings",
            )
        return {"fixings": life.times(self.fixings, "fixings")}


class _MonitoredTrade(OneAssetTrade):
    monitoring: Annotated[
        Annotated[Literal["continuous"], TEXT]
        | Annotated[DateCount, NUMBER]
        | Annotated[Dates, LIST],
        by_shape("'continuous', a count or a list of dates"),
    ] = "continuous"
    """`continuous`, dates, or a count spaced evenly from `as_of` to the maturity."""

    def timed_fields(self, life: RemainingLife) -> dict[str, Any]:
        return {"monitoring": life.times(self.monitoring, "monitoring")}


@trade_in(Barrier)
class BarrierTrade(_MonitoredTrade):
    """An option that a barrier knocks in or out."""


@trade_in(Lookback)
class LookbackTrade(_MonitoredTrade):
    """An option on the highest or the lowest price, that of its past included."""

    def timed_fields(self, life: RemainingLife) -> dict[str, Any]:
        if (passed := life.passed(self.monitoring)) and vars(self)["running_extreme"] is None:
            message = f"is required, as the monitoring date {min(passed)} has passed"
            raise Refusal(message, "running_extreme")
        return super().timed_fields(life)


@trade_in(StrikeSwitch)
class StrikeSwitchTrade(OneAssetTrade):
    """An option whose strike is one of two, chosen by the price on a later date."""

    switch_time: DateField
    """From `as_of` to the maturity."""

    def timed_fields(self, life: RemainingLife) -> dict[str, Any]:
        if self.switch_time < life.today:
            message = "has passed, so the strike is known. Book the trade as a vanilla"
            raise Refusal(f"{self.switch_time} {message}", "switch_time")
        return {"switch_time": life.times([self.switch_time], "switch_time")[0]}
