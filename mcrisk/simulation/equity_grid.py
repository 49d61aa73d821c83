"""The time steps of an equity model."""

import math

import numpy as np

from mcrisk.numerics.arrays import Floats
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.equity_model import EquityModel
from mcrisk.simulation.grid import TimeGrid
from mcrisk.simulation.scheme import Scheme, Setup
from mcrisk.simulation.timeline import FinalInterval, Timeline

_LOGNORMAL_STEPS = Scheme("lognormal", 200, min_steps=64)
"""Steps within which a random volatility may be taken as constant, and a jump as a diffusion."""
_BRIDGE_STEPS = Scheme("bridged", 100, min_steps=48)
"""Steps on which a bridge that allows for the volatility's slope is biased by about 0.1%."""
_GRADING = 1.2  # near a barrier, each of the first dates is this many times the one before
_SHORTEST_FIRST_STEP = 1 / 64  # as a share of the usual one


class EquityGrid(TimeGrid[EquityModel]):
    """An equity model's grid: it holds the dividend dates, and has short steps for a barrier."""

    def __init__(self, model: EquityModel, timeline: Timeline, setup: Setup) -> None:
        observed = max(timeline.monitored_until, np.max(timeline.dates, initial=0.0))
        self.may_condition_on_volatility = bool(
            model.conditions_on_volatility
            and setup.pre_integration
            and observed <= SAME_TIME < timeline.horizon
        )
        """Whether every payoff is European, and has Black's formula given the volatility's path."""
        super().__init__(model, timeline, setup)

    def _dates(self) -> Floats:
        timeline = self.timeline
        conditioning = [self.conditioning_time(interval) for interval in timeline.final_intervals]
        dates = np.concatenate([timeline.dates, conditioning, [timeline.monitored_until]])
        # A Brownian bridge or an approximate step needs constant coefficients between its ends.
        is_stepped = self.setup.scheme.steps_per_year is not None
        knots_until = dates.max() if is_stepped else timeline.monitored_until
        knots = [time for time in self.model.knots() if time < knots_until]
        return np.concatenate([dates, knots, self._dividends_until(dates.max())])

    def _graded_start(self) -> Floats:
        """Short first steps, if a barrier is within a step's reach. Nearly all of such an option's
        crossings, and so of its bias, come in those steps."""
        reached = min(map(self.model.years_to_reach, self.timeline.barriers), default=math.inf)
        step = min(self.usual_step, self.timeline.monitored_until)
        if not reached < step:
            return np.empty(0)
        last = min(step / (_GRADING - 1.0), self.timeline.monitored_until)
        first = max(0.25 * reached, _SHORTEST_FIRST_STEP * step)
        return last / _GRADING ** np.arange(1 + math.log(last / first, _GRADING))

    def _dividends_until(self, end: float) -> list[float]:
        return [time for time in self.model.dividend_times() if time <= end + SAME_TIME]

    @property
    def conditions_on_volatility(self) -> bool:
        """Whether only the volatility is simulated (Romano and Touzi, 1997; Willard, 1997)."""
        return self.setup.conditional and self.may_condition_on_volatility

    def holds(self, time: float) -> bool:
        """Whether a price is drawn at this time."""
        return time == 0 if self.conditions_on_volatility else super().holds(time)

    def conditioning_time(self, interval: FinalInterval) -> float:
        """When Black's formula takes over from the simulation; if never, the interval's end."""
        if not self.setup.conditional or self.conditions_on_volatility:
            return interval.end
        lognormal_years = math.inf
        if not self.model.has_deterministic_volatility:
            lognormal_years = _LOGNORMAL_STEPS.default_step(self.timeline.horizon)
            lognormal_years = min(lognormal_years, self.usual_step)
        start = max(
            interval.after, interval.end - lognormal_years, *self._dividends_until(interval.end)
        )
        # A closed form from today would be no simulation, so half of the interval is kept.
        return min(start, interval.end) if start > SAME_TIME else 0.5 * interval.end

    @property
    def _bridge_is_approximate(self) -> bool:
        """Whether a price is monitored continuously, and its log is not a Brownian motion."""
        is_brownian = self.model.has_deterministic_volatility and self.model.is_diffusion
        return self.timeline.monitored_until > 0 and not is_brownian

    def _default_step(self) -> float:
        if not self._bridge_is_approximate:
            return super()._default_step()
        steps = _BRIDGE_STEPS if self.model.is_diffusion else _LOGNORMAL_STEPS
        return min(super()._default_step(), steps.default_step(self.timeline.horizon))

    @property
    def is_discretised(self) -> bool:
        return self._bridge_is_approximate or super().is_discretised
