"""A payoff that the user writes."""

import ast
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar, cast

import numpy as np
from pydantic import Field, model_validator

from mcrisk.graph import Node, total
from mcrisk.numerics.arrays import Floats
from mcrisk.schema import limits
from mcrisk.schema.base import Spec, quotable, require_length, suggestion
from mcrisk.schema.errors import Refusal, within
from mcrisk.schema.fields import Index, Schedule, Time, require_by_maturity, schedule_times
from mcrisk.scripting.events import Events
from mcrisk.scripting.faults import CodeError
from mcrisk.scripting.last_date import LastDate
from mcrisk.scripting.pilot import unbumped
from mcrisk.scripting.smoothing import BIAS_FACTOR, Smoothing
from mcrisk.scripting.state import StateReader
from mcrisk.scripting.syntax import MAX_VARIABLES, Code, Text, check_names, parse_event
from mcrisk.simulation.cash_flows import CashFlows, ControlVariate
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.equity_controls import (
    WeightedPrices,
    forward_control,
    terminal_control,
    vanilla_control,
)
from mcrisk.simulation.equity_model import EquityModel
from mcrisk.simulation.model import Model
from mcrisk.simulation.product import PathState, Product
from mcrisk.simulation.terminal import LognormalPrice
from mcrisk.simulation.timeline import Timeline

MAX_EVENTS = 1_000
MAX_CHARACTERS = 100_000
"""In all the events' code."""
MAX_CALLS = 200_000
"""Events times their dates."""
MAX_OPERATIONS = 5_000_000
"""Numbers, names and operations times their dates: about a millisecond for each path."""

_MAX_CONTROLLED_ASSETS = 4  # more controls add more cost than they remove variance
_CONTROL_STRIKES = (-1.0, -0.3, 0.4)  # of the puts, in standard deviations from the forward

Result = TypeVar("Result")


class ScriptEvent(Spec):
    """Code, and the times at which it runs."""

    times: Schedule
    """Times, or a count spaced evenly up to the maturity. 0 is today."""
    code: Text
    """A small part of Python's syntax, with `spot()`, `time`, `pay(amount)` and `stop()`."""


class Script(Product[EquityPaths]):
    """A payoff that is written as code. Its events run in order of time, and at one time in the
    order in which they are listed."""

    needs: ClassVar = EquityPaths

    type: Literal["script"]
    maturity: Time
    """Years or a date. No event is later."""
    variables: Annotated[dict[str, float], Field(max_length=MAX_VARIABLES)] = {}
    """Each variable that is kept from one event to the next, with its value today."""
    events: Annotated[list[ScriptEvent], Field(min_length=1, max_length=MAX_EVENTS)]
    """What happens, and when."""
    assets: Annotated[list[Index], Field(min_length=1, max_length=limits.ASSETS)] | None = None
    """The model's assets that `spot(0)`, `spot(1)` and so on read. By default all, in order."""
    names: Annotated[list[str], Field(min_length=1, max_length=limits.ASSETS)] | None = None
    """A name for each of those, for `spot("SPX")`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        with within("variables"):
            check_names(self.variables, ("time", "spot", "pay", "stop"))
        if self.names and self.assets:
            require_length("names", self.names, len(self.assets), "assets")
        if self.names and len(set(self.names)) < len(self.names):
            raise Refusal("must all differ", "names")
        counts = [e.times if isinstance(e.times, int) else len(e.times) for e in self.events]
        for position, (event, count) in enumerate(zip(self.events, counts, strict=True)):
            with within("events", position):
                require_by_maturity("times", event.times, self.maturity)
                if not count:
                    raise Refusal("is empty, so the event would never run; leave it out", "times")
        _require_within(sum(len(e.code) for e in self.events), MAX_CHARACTERS, "characters of code")
        _require_within(sum(counts), MAX_CALLS, "dates in all")
        operations = sum(code.size * n for code, n in zip(self._codes, counts, strict=True))
        _require_within(operations, MAX_OPERATIONS, "operations on all their dates")
        if not any(code.calls("pay") for code in self._codes):
            raise Refusal("never call pay(amount), so the script is worth nothing", "events")
        return self

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy has none of what was worked out from the old fields."""
        fields = {name: getattr(self, name) for name in self.model_fields_set}
        return cast(Self, self.model_construct(**fields | dict(update or {})))

    @cached_property
    def _codes(self) -> list[Code]:
        codes = []
        for position, event in enumerate(self.events):
            with within("events", position, "code"):
                codes.append(parse_event(event.code, self.variables))
        return codes

    def check(self, model: Model) -> None:
        super().check(model)
        assert isinstance(model, EquityModel)
        if self.assets and max(self.assets) >= model.assets:
            raise Refusal(f"the model's assets are numbered 0 to {model.assets - 1}", "assets")
        if self.names and not self.assets:
            model.require_one_per_asset(self.names, "names")
        self.check_spots(len(self.assets) if self.assets else model.assets)

    def check_spots(self, assets: int) -> None:
        """Refuse a call of `spot` that does not name one of this many assets."""
        for position, code in enumerate(self._codes):
            for call in code.calls("spot"):
                if cause := self._why_no_asset(_argument(call), assets):
                    with within("events", position, "code"):
                        raise code.refusal(call, cause)

    def _why_no_asset(self, asset: int | str | None, assets: int) -> str | None:
        if asset is None and assets > 1:
            return f"there are {assets} assets, so say which: spot(0) to spot({assets - 1})"
        if isinstance(asset, int) and asset >= assets:
            return f"there is no such asset; they are numbered 0 to {assets - 1}"
        if isinstance(asset, str) and not self.names:
            return "the assets have no names here; use spot(0) and so on, or give the script names"
        if isinstance(asset, str) and asset not in (names := self.names or []):
            return f"no asset is named '{quotable(asset)}'; {suggestion(asset, names)}"
        return None

    def _asset_of(self, call: ast.Call) -> int:
        given = _argument(call) or 0
        position = (self.names or []).index(given) if isinstance(given, str) else given
        return self.assets[position] if self.assets else position

    @cached_property
    def _events(self) -> Events:
        schedules = [schedule_times(event.times, self.maturity) for event in self.events]
        return Events(self.variables, self._codes, schedules, self._asset_of, self._owner)

    @property
    def _owner(self) -> str:
        """What a fault on a path names, beside its event."""
        return ""

    @property
    def observed_assets(self) -> list[int]:
        """The model's assets whose prices it reads."""
        return self._events.assets

    @property
    def asset(self) -> int:
        """The first of those."""
        return next(iter(self.observed_assets), 0)

    @property
    def last_payment(self) -> float:
        return float(self._payment_times[-1])

    @property
    def _payment_times(self) -> Floats:
        return self._events.dates[self._events.payment_columns]

    def payment_times(self, model: Model) -> Floats:
        return np.unique(self._payment_times)

    @cached_property
    def _last_date(self) -> LastDate:
        return LastDate(self._events)

    def timeline(self) -> Timeline:
        """If a jump would outlast the last date's closed form, that date is simulated in any case,
        for smoothing to use."""
        dates, last = self._events.dates, self._last_date
        if last.has_several_assets or not last.has_closed_form:
            return Timeline(dates)
        return Timeline(dates if last.jumps else dates[:-1], [last.interval])

    def _lognormal_last_price(self, paths: EquityPaths) -> LognormalPrice | None:
        """Under conditional Monte Carlo, the last date's price as seen from before it or, for
        several prices, their common factor."""
        last = self._last_date
        if not (paths.setup.conditional and last.has_closed_form):
            return None
        if (paths.setup.smoothing or paths.setup.mirrors_smoothed) and last.jumps:
            return None
        if last.has_several_assets:
            if last.jumps or not self._events.jumps:  # it repays its cost by removing every jump
                return None
            factor = paths.common_factor(self._events.dates[-1:], since=last.interval.after)
            return factor.last_growth() if factor else None
        price = paths.terminal(last.interval, last.asset)
        return price if isinstance(price, LognormalPrice) else None

    def cash_flows(self, paths: EquityPaths) -> list[CashFlows]:
        events, times = self._events, self._payment_times
        paths.has_early_kinks |= len(events.dates) > 1
        try:
            if last_price := self._lognormal_last_price(paths):
                last = self._last_date
                dates = events.dates if last.has_several_assets else events.dates[:-1]
                amounts = last.payments(events.prices(paths, dates), last_price)
            elif paths.setup.smoothing and events.jumps:
                amounts = self._smoothed(paths)
            else:
                amounts = events.run(events.prices(paths, events.dates))[:-1]
        except CodeError as error:  # nothing is random, so the code has run already
            raise error.refusal from None
        return [CashFlows(times[: len(amounts)], amounts)]

    def _smoothed(self, paths: EquityPaths) -> Node:
        """The payments with each condition made a ramp. `paths` is told the ramps' width.

        Smoothed code cannot fail. The price that is reported beside it does, if need be.
        """
        events, smoothing = self._events, self._smoothing(paths)
        levels = np.abs((paths.spots + paths.process.shift).value[events.assets])
        paths.jump_widths.append(paths.setup.smoothing * smoothing.narrowing * float(levels.max()))
        paths.smoothing_bias_factor = BIAS_FACTOR
        return smoothing.payments(events.prices(paths, events.dates), paths.setup.smoothing)

    @cached_property
    def _pilots(self) -> dict[Hashable, tuple[Model, Any]]:
        return {}

    def _once(self, paths: EquityPaths, key: Hashable, pilot: Callable[[], Result]) -> Result:
        """A pilot's result, which every bump of the latest model shares."""
        key = (key, paths.setup.scheme, paths.setup.steps_per_year)
        if (known := self._pilots.get(key)) is None or known[0] is not paths.model:
            known = self._pilots[key] = (paths.model, pilot())
        return known[1]

    def _smoothing(self, paths: EquityPaths) -> Smoothing:
        return self._once(paths, "smoothing", lambda: Smoothing(self._events, paths))

    def first_kink_time(self, paths: EquityPaths) -> float:
        """Dates on which every condition and strike is still far from the market do not count."""
        with suppress(Refusal):  # too large for a pilot, which matters only if it is to be smoothed
            return self._smoothing(paths).first_kink_time
        return super().first_kink_time(paths)

    def controls(self, paths: EquityPaths) -> list[ControlVariate]:
        """For the first few assets: the average price, the last one, and puts on the last one."""
        dates, controls = self._events.dates, []
        if not self._last_date.has_several_assets and self._lognormal_last_price(paths):
            controls = terminal_control(paths, self._last_date.interval, self._last_date.asset)
            dates = dates[:-1]
        if not dates.any():
            return controls
        today = unbumped(paths, dates[-1:])
        forwards = today.process.approximate_forwards(dates[-1:]).value[:, 0]
        deviations = today.deviations(dates[-1])
        for asset in self.observed_assets[:_MAX_CONTROLLED_ASSETS]:
            for times in (dates, dates[-1:])[len(dates) == 1 :]:
                average = total(paths.prices(times, asset)) / len(times)
                weights = WeightedPrices.of(asset, times, 1.0 / len(times))
                controls += forward_control(paths, average, weights)
            for distance in _CONTROL_STRIKES:
                strike = float(forwards[asset] + distance * deviations[asset])
                controls += vanilla_control(paths, -1.0, strike, float(dates[-1]), asset)
        return controls

    def path_state(self, paths: EquityPaths, times: Floats) -> PathState:
        reader = StateReader(self._events, times)
        return reader.state(paths, self._once(paths, times.tobytes(), lambda: reader.rank(paths)))


def _argument(call: ast.Call) -> Any:
    """The number or the name in a call of `spot`; None if it has neither."""
    return next((a.value for a in call.args if isinstance(a, ast.Constant)), None)


def _require_within(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise Refusal(f"have {size:,} {what}, and the limit is {limit:,}", "events")
