"""What a product with early exercise tells the methods that value it."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray

from mcrisk.graph import Node
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.base import LIST, NUMBER, TEXT, Spec, by_shape
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import SAME_TIME, DateCount, Times, schedule_times
from mcrisk.simulation.model import Model
from mcrisk.simulation.timeline import Timeline, distinct_times

Exercise = Annotated[
    Annotated[Literal["european", "american"], TEXT]
    | Annotated[DateCount, NUMBER]
    | Annotated[Times, LIST],
    by_shape("'european', 'american', a count or a list of times"),
]
DateSelector = Callable[[Node], Node]
"""From `[date]`, the entries that are wanted: all of them, or each path's at its stopping date."""

MAX_DATES = 2000
_AMERICAN_DATES_PER_YEAR = 64
_MOMENT = 1e-7  # three seconds


@dataclass(frozen=True)
class ExerciseDates:
    times: Floats
    coarse: NDArray[np.bool_] | None = None
    """For an American product: the dates of a grid that is half as fine."""

    @property
    def grids(self) -> list[Floats]:
        return [self.times] if self.coarse is None else [self.times, self.times[self.coarse]]


@dataclass(frozen=True)
class Martingale:
    value: Node
    """Discounted to today."""
    mean: Node
    is_floor: bool = False
    """Whether keeping the product is always worth at least this."""


class Exercisable(Spec):
    """Mixed into a product. Its ordinary cash flows are those of European exercise."""

    exercise: Exercise = "european"
    """`european`, `american`, or Bermudan: times, or a count spaced evenly up to the maturity."""

    @property
    def exercises_early(self) -> bool:
        return self.exercise != "european"

    @property
    def multiplier(self) -> float:
        """The holder decides on `exercise_values`; the product pays this many times as much."""
        return 1.0

    @abstractmethod
    def exercise_dates(self, model: Model) -> ExerciseDates: ...

    def exercise_timeline(self, times: Floats) -> Timeline:
        return Timeline(times)

    @abstractmethod
    def exercise_values(self, paths: Any, times: Floats, state: list[Node]) -> Node:
        """`[date]`: what exercise pays then, never negative. `state` is `exercise_state`'s."""

    @abstractmethod
    def exercise_today(self, paths: Any) -> Node:
        """What exercise at once pays, which does not vary by path."""

    @abstractmethod
    def exercise_state(self, paths: Any, times: Floats) -> list[Node]:
        """What the value of waiting depends on, each `[date]`, the most important first."""

    @abstractmethod
    def martingales(self, paths: Any, times: Floats, pick: DateSelector) -> list[Martingale]:
        """Values that move with the product's, the closest last. Stopped, they are controls."""

    def delivery_timeline(self) -> Timeline:
        """What `delivered_values` observes, beside its own times."""
        return Timeline()

    def delivered_values(
        self, paths: Any, times: Floats, dates: Floats, pick: DateSelector
    ) -> Node | None:
        """`[time]`: what is held after exercise on the date that `pick` takes from `dates`, at
        times from then on. None if exercise pays cash."""
        return None

    def _dates_between(self, start: float, end: float, model: Model) -> ExerciseDates:
        """The dates on which the option may be exercised, with `end` always among them."""
        if self.exercise != "american":
            assert not isinstance(self.exercise, str)
            times = np.append(schedule_times(self.exercise, end), end)
            if len(times) > MAX_DATES + 1:
                raise Refusal(f"may have {MAX_DATES:,} dates at the most", "exercise")
            return ExerciseDates(distinct_times(times)[int(times.min() > SAME_TIME) :])
        halves = int(np.clip(math.ceil(0.5 * _AMERICAN_DATES_PER_YEAR * (end - start)), 16, 192))
        grid = np.linspace(start, end, 2 * halves + 1)
        drops = [
            time - _MOMENT
            for time in model.dividend_times()
            if start + _MOMENT < time <= end + SAME_TIME
        ]
        times = distinct_times(np.append(grid, drops))[int(start > SAME_TIME) :]
        kept = np.append(grid[::2], drops)
        return ExerciseDates(times, np.abs(times[:, None] - kept).min(axis=1) <= SAME_TIME)
