"""The time steps on which a model is simulated."""

from abc import ABC, abstractmethod
from typing import Generic

import numpy as np

from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.model import ModelType
from mcrisk.simulation.scheme import Setup
from mcrisk.simulation.timeline import (
    Timeline,
    distinct_times,
    first_fixed_time,
    halved,
    subdivided,
    time_grid,
)

_FEWEST_STEPS_OF_A_TRADE = 8  # no more than any scheme gives a trade that is priced alone


class TimeGrid(ABC, Generic[ModelType]):
    """Today, the dates that the products observe, and enough steps between them for the scheme."""

    def __init__(self, model: ModelType, timeline: Timeline, setup: Setup) -> None:
        self.model, self.timeline, self.setup = model, timeline, setup
        self.usual_step = self._usual_step()
        """The longest step in years, before any coarsening or refinement."""
        needed = model.grid_dates(self._dates(), timeline)
        dates = np.append(needed, self._graded_start())
        longest = np.minimum(
            self._longest_steps(distinct_times(dates)[1:]), model.longest_step(setup.scheme)
        )
        times = self._coarsened(time_grid(dates, longest), needed)
        if setup.refinement > 1:
            times = subdivided(times, np.full(len(times) - 1, setup.refinement))
        self.unmoved_times = times
        """The grid before theta's bump."""
        self.first_fixed_time = first_fixed_time(self.unmoved_times, dates, timeline.movable_dates)
        self.times = self.moved(self.unmoved_times)
        self.times[0] = setup.elapsed
        self.step_lengths = np.diff(self.times)

    @abstractmethod
    def _dates(self) -> Floats:
        """The times that the grid must hold for the products."""

    def _graded_start(self) -> Floats:
        """Further times that make the first steps short. A coarsened grid need not hold them."""
        return np.empty(0)

    def _coarsened(self, times: Floats, needed: Floats) -> Floats:
        """Each halving leaves a subset of the times, so a fine path also drives a coarse one."""
        for _ in range(self.setup.coarsening.bit_length() - 1):
            fewer = halved(times, needed)
            if np.diff(fewer).max(initial=0.0) > self.model.longest_step(self.setup.scheme):
                break
            times = fewer
        return times

    def _usual_step(self) -> float:
        """In years: what the request asks for, else the default."""
        scheme, asked = self.setup.scheme, self.setup.steps_per_year
        speed = self.model.reversion_speed
        if asked and scheme.explicit and speed >= 2 * asked:
            raise Refusal(
                f"The {scheme.name} scheme is unstable at this speed of mean reversion unless "
                f"steps_per_year exceeds {speed / 2:g}. Raise it, or leave it out."
            )
        return 1.0 / asked if asked else self._default_step()

    def _default_step(self) -> float:
        """The longest step, if the request asks for none."""
        return self.model.default_step(self.setup.scheme, self.timeline.horizon)

    def _longest_steps(self, dates: Floats) -> Floats:
        """The longest step on the way to each date. By default a short trade in a portfolio of
        long ones still gets several steps of its own."""
        if self.setup.steps_per_year or np.isinf(self.usual_step):
            return np.full(len(dates), self.usual_step)
        maturities = np.unique([interval.end for interval in self.timeline.final_intervals])
        following = np.append(maturities, np.inf)[np.searchsorted(maturities, dates - SAME_TIME)]
        return np.minimum(self.usual_step, following / _FEWEST_STEPS_OF_A_TRADE)

    @property
    def is_discretised(self) -> bool:
        """Whether the length of the steps biases the result."""
        return self.setup.scheme.steps_per_year is not None and len(self.step_lengths) > 0

    @property
    def weak_order(self) -> int:
        """The bias falls with this power of the steps' length. A bridge's does with the first."""
        return 1 if self.timeline.monitored_until > 0 else self.setup.scheme.weak_order

    def bias_factor(self, step_lengths: Floats) -> float:
        """How many times larger the bias is on steps of these lengths than on the grid's own."""
        power = self.weak_order + 1
        return float((step_lengths**power).sum() / (self.step_lengths**power).sum())

    def holds(self, time: float) -> bool:
        """Whether this time is one of the grid's."""
        return time == 0 or bool(np.abs(self.times - time).min() <= SAME_TIME)

    def moved(self, times: Floats) -> Floats:
        """Where times of the grid stand after theta's bump. Those between today and the first fixed
        time keep their share of that span, so that theta does not see an American's dates."""
        share = np.maximum(1.0 - times / self.first_fixed_time, 0.0) * (times > 0)
        return times + self.setup.elapsed * share

    def with_start(self, times: Floats) -> Floats:
        """The times, with 0 replaced by the start of the paths, which theta's bump moves."""
        return np.where(times == 0, self.times[0], times)

    def since_start(self, times: Floats) -> Floats:
        """Years from the start of the paths to each time."""
        return self.with_start(times) - self.times[0]
