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
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.model import Model
from mcrisk.simulation.timeline import Timeline, distinct_times

Exercise = Annotated[
    Annotated[Literal["european", "american"], TEXT]
    | Annotated[DateCount, NUMBER]
    | Annotated[Times, LIST],
    by_shape("'european', 'american', a count or a list of times"),
]
DateSelector = Callable[[Node], Node]
"""Takes `[date]` rows, and gives either all of them or each path's entry at its stopping date."""

MAX_DATES = 2000
"""Of a Bermudan schedule. Each date takes a regression."""


@dataclass(frozen=True)
class ExerciseDates:
    """The dates on which the simulation lets an option be exercised."""

    times: Floats
    coarse: NDArray[np.bool_] | None = None
    """For an American product: which dates are also on a grid that is half as fine."""
    movable: NDArray[np.bool_] | None = None
    """For an American product: which dates are the grid's own, unlike a dividend's or the last."""

    def __getitem__(self, dates: slice) -> "ExerciseDates":
        masks = (None if mask is None else mask[dates] for mask in (self.coarse, self.movable))
        return ExerciseDates(self.times[dates], *masks)

    @property
    def grids(self) -> list[Floats]:
        """The times and, for an American product, those of the coarse grid."""
        return [self.times] if self.coarse is None else [self.times, self.times[self.coarse]]

    @property
    def movable_times(self) -> Floats:
        """The times that only stand in for continuous exercise."""
        return self.times[:0] if self.movable is None else self.times[self.movable]

    def without_dominated(self, is_dominated: NDArray[np.bool_]) -> "ExerciseDates":
        """If waiting dominates on all of the grid's own dates, just those on which it does not.

        So a call with no yield is exercised only before a dividend, with nothing to extrapolate.
        """
        if self.movable is None or not is_dominated[self.movable].all():
            return self
        return ExerciseDates(self.times[~is_dominated])


@dataclass(frozen=True)
class Martingale:
    """A discounted value whose mean is the same on every date, and so at any stopping date."""

    value: Node
    mean: Node
    is_option: bool = False
    """Whether it is an option's value, and so not linear in traded prices."""
    is_floor: bool = False
    """Whether keeping the product is always worth at least this, as with its European value."""


class Exercisable(Spec):
    """The base of a product that may be exercised early. Its `cash_flows` are the European ones."""

    exercise: Exercise = "european"
    """`european`, `american`, or Bermudan: times, or a count spaced evenly up to the maturity."""

    @property
    def exercises_early(self) -> bool:
        return self.exercise != "european"

    @property
    def may_exercise_today(self) -> bool:
        """Whether exercise today is known to be allowed, even if its date has been left out."""
        return False

    @property
    def multiplier(self) -> float:
        """The holder decides on `exercise_values`; the product pays this many times as much."""
        return 1.0

    @property
    def driving_asset(self) -> int:
        """The asset whose Brownian motion moves the underlying, if one alone does."""
        return 0

    @abstractmethod
    def exercise_dates(self, model: Model, refinement: float = 1.0) -> ExerciseDates:
        """The dates to simulate. `refinement` multiplies the number of an American's."""

    def bermudan_dates(self, end: float) -> ExerciseDates:
        """The dates of the `exercise` schedule, with `end` always among them."""
        assert not isinstance(self.exercise, str)
        times = np.append(schedule_times(self.exercise, end), end)
        if len(times) > MAX_DATES + 1:
            raise Refusal(
                f"may have {MAX_DATES:,} dates at the most; use fewer, or 'american'", "exercise"
            )
        return ExerciseDates(distinct_times(times)[int(times.min() > SAME_TIME) :])

    def exercise_timeline(self, times: Floats) -> Timeline:
        """What the model must simulate for exercise at these times."""
        return Timeline(times)

    @abstractmethod
    def exercise_state(self, paths: Any, times: Floats) -> list[Node]:
        """What the value of waiting depends on, each `[date]`, the underlying first."""

    @abstractmethod
    def exercise_values(self, underlying: Node) -> Node:
        """What exercise pays at each value of the first state variable: convex, and never
        negative."""

    @abstractmethod
    def exercise_today(self, paths: Any) -> Node:
        """What exercise at once pays, which does not vary by path."""

    def waiting_dominates(self, paths: Any, times: Floats) -> NDArray[np.bool_]:
        """For each date, whether it is known that exercise cannot beat waiting in any state."""
        return np.zeros(len(times), dtype=bool)

    @abstractmethod
    def martingales(self, paths: Any, times: Floats, pick: DateSelector) -> list[Martingale]:
        """Martingales that move with the product's value, the closest last.

        They hedge the regression's cash flows and, at the stopping date, are control variates.
        """

    def maturity_controls(self, paths: Any) -> list[ControlVariate]:
        """Further control variates, paid at the maturity whatever the holder does."""
        return []

    def delivery_timeline(self) -> Timeline:
        """What `delivered_values` observes, beside its own times."""
        return Timeline()

    def delivered_values(
        self, paths: Any, times: Floats, dates: Floats, pick: DateSelector
    ) -> Node | None:
        """`[time]`: the value of what exercise delivers, such as a swap; None if it pays cash.

        A path is exercised on the date that `pick` takes from `dates`; earlier times are ignored.
        """
        return None
