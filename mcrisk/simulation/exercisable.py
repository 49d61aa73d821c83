"""What a product with early exercise tells the methods that value it."""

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


@dataclass(frozen=True)
class ExerciseDates:
    times: Floats
    coarse: NDArray[np.bool_] | None = None
    """For an American product: the dates of a grid that is half as fine."""
    movable: NDArray[np.bool_] | None = None
    """For an American product: the dates that belong to the grid and not to the contract."""

    def __getitem__(self, dates: slice) -> "ExerciseDates":
        masks = (None if mask is None else mask[dates] for mask in (self.coarse, self.movable))
        return ExerciseDates(self.times[dates], *masks)

    @property
    def movable_times(self) -> Floats:
        return self.times[:0] if self.movable is None else self.times[self.movable]

    def without_dominated(self, is_dominated: NDArray[np.bool_]) -> "ExerciseDates":
        """If waiting dominates on all of the grid's own dates, just the contract's other dates.

        So a call with no yield is exercised only before a dividend, with nothing to extrapolate.
        """
        if self.movable is None or not is_dominated[self.movable].all():
            return self
        return ExerciseDates(self.times[~is_dominated])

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
    def exercise_dates(self, model: Model, refinement: float = 1.0) -> ExerciseDates: ...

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

    def waiting_dominates(self, paths: Any, times: Floats) -> NDArray[np.bool_]:
        """For each date, whether it is known that exercise cannot beat waiting in any state."""
        return np.zeros(len(times), dtype=bool)

    @property
    def driving_asset(self) -> int:
        """The asset whose Brownian motion moves the underlying, if one alone does."""
        return 0

    def bermudan_dates(self, end: float) -> ExerciseDates:
        """The dates of the `exercise` schedule, with `end` always among them."""
        assert not isinstance(self.exercise, str)
        times = np.append(schedule_times(self.exercise, end), end)
        if len(times) > MAX_DATES + 1:
            raise Refusal(f"may have {MAX_DATES:,} dates at the most", "exercise")
        return ExerciseDates(distinct_times(times)[int(times.min() > SAME_TIME) :])
