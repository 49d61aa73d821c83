"""The time steps on which a model is simulated."""

from abc import ABC, abstractmethod
from typing import Generic

import numpy as np

from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.model import ModelType
from mcrisk.simulation.scheme import Setup
from mcrisk.simulation.timeline import Timeline, first_fixed_time, time_grid

_REVERSION_PER_STEP = 0.1  # κ·Δt of a default step; a Taylor step's error grows with it
_DEFAULT_STEPS_BIAS = (
    1e-3  # the share of a price that each scheme's default steps aim to stay under
)


class TimeGrid(ABC, Generic[ModelType]):
    """Today, the dates that the products observe, and enough steps between them for the scheme."""

    def __init__(self, model: ModelType, timeline: Timeline, setup: Setup) -> None:
        self.model, self.timeline, self.setup = model, timeline, setup
        longest_step = min(self._longest_step(), model.longest_step(setup.scheme))
        dates = model.grid_dates(self._dates(), timeline)
        self.unmoved_times = time_grid(dates, longest_step, setup.refinement)
        """The grid before theta's bump."""
        self.first_fixed_time = first_fixed_time(self.unmoved_times, dates, timeline.movable_dates)
        self.times = self.moved(self.unmoved_times)
        self.times[0] = setup.elapsed
        self.step_lengths = np.diff(self.times)

    @abstractmethod
    def _dates(self) -> Floats:
        """The times that the grid must hold for the products."""

    def _longest_step(self) -> float:
        """In years: what the request asks for, else the scheme's default."""
        scheme, asked = self.setup.scheme, self.setup.steps_per_year
        speed = self.model.reversion_speed
        if asked and scheme.explicit and speed >= 2 * asked:
            raise Refusal(
                f"{scheme.name} is unstable at this mean reversion unless steps_per_year "
                f"exceeds {speed / 2:g}"
            )
        return 1.0 / asked if asked else self._default_step

    @property
    def _default_step(self) -> float:
        scheme, speed = self.setup.scheme, self.model.reversion_speed
        usual = scheme.default_step(self.timeline.horizon)
        return min(usual, _REVERSION_PER_STEP / speed) if speed and scheme.steps_per_year else usual

    @property
    def is_discretised(self) -> bool:
        """Whether the length of the steps biases the result."""
        return self.setup.scheme.steps_per_year is not None and len(self.step_lengths) > 0

    @property
    def usual_bias(self) -> float:
        """The share of a price by which steps of this length usually bias it, at the most."""
        order = self.setup.scheme.weak_order
        return _DEFAULT_STEPS_BIAS * self._steps_over(self._default_step) ** order

    def _steps_over(self, length: float) -> float:
        """The longest step as a multiple of a length, and at least 1."""
        return float((self.step_lengths / length).max(initial=1.0))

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
