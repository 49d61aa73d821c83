"""The time steps of an equity model."""

import math

import numpy as np

from mcrisk.numerics.arrays import Floats
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.equity_model import EquityModel
from mcrisk.simulation.grid import TimeGrid
from mcrisk.simulation.scheme import Scheme
from mcrisk.simulation.timeline import FinalInterval

_BRIDGE_STEPS = Scheme("bridged", 200, min_steps=64)
"""Steps short enough for a random volatility to be taken as constant within each."""
_BRIDGE_BIAS = 0.01  # the share of a barrier's price that those steps aim to stay under


class EquityGrid(TimeGrid[EquityModel]):
    """It also holds the dividend dates, and has short steps where a barrier needs them."""

    def _dates(self) -> Floats:
        timeline = self.timeline
        conditioning = [self.conditioning_time(interval) for interval in timeline.final_intervals]
        dates = np.concatenate([timeline.dates, conditioning, [timeline.monitored_until]])
        # A Brownian bridge or an approximate step needs constant coefficients between its ends.
        is_stepped = self.setup.scheme.steps_per_year is not None
        knots_until = dates.max() if is_stepped else timeline.monitored_until
        knots = [time for time in self.model.knots() if time < knots_until]
        return np.concatenate([dates, knots, self._dividends_until(dates.max())])

    def _dividends_until(self, end: float) -> list[float]:
        return [time for time in self.model.dividend_times() if time <= end + SAME_TIME]

    def conditioning_time(self, interval: FinalInterval) -> float:
        """When Black's formula takes over from the simulation; if never, the interval's end."""
        if not self.setup.conditional:
            return interval.end
        lognormal_years = math.inf if self.model.has_deterministic_volatility else self._short_step
        start = max(
            interval.after, interval.end - lognormal_years, *self._dividends_until(interval.end)
        )
        # A closed form from today would be no simulation, so half of the interval is kept.
        return min(start, interval.end) if start > SAME_TIME else 0.5 * interval.end

    @property
    def _short_step(self) -> float:
        """The years over which a random volatility is taken as constant."""
        scheme, asked = self.setup.scheme, self.setup.steps_per_year
        usual = _BRIDGE_STEPS.default_step(self.timeline.horizon)
        if scheme.steps_per_year is None:
            return min(usual, 1.0 / asked) if asked else usual
        return 1.0 / asked if asked else min(usual, super()._longest_step())

    @property
    def _bridge_is_approximate(self) -> bool:
        """Whether a price is monitored continuously, and its log is not a Brownian motion."""
        is_brownian = self.model.has_deterministic_volatility and self.model.is_diffusion
        return self.timeline.monitored_until > 0 and not is_brownian

    def _longest_step(self) -> float:
        bridged = self._short_step if self._bridge_is_approximate else math.inf
        return min(super()._longest_step(), bridged)

    @property
    def is_discretised(self) -> bool:
        return self._bridge_is_approximate or super().is_discretised

    @property
    def usual_bias(self) -> float:
        if not self._bridge_is_approximate:
            return super().usual_bias
        steps = self._steps_over(_BRIDGE_STEPS.default_step(self.timeline.horizon))
        return max(super().usual_bias, _BRIDGE_BIAS * steps)
