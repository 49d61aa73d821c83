"""A fitted exercise rule, and what its fit measured."""

import numpy as np

from mcrisk.numerics.arrays import Floats
from mcrisk.schema.record import Record
from mcrisk.valuation.exercise.boundary import Boundaries
from mcrisk.valuation.regression.fit import Fits
from mcrisk.valuation.regression.martingale import FittedMartingale

_EARLY_SHARE = 0.25
"""Of the paths that are ever exercised. By the reflection principle, this share has reached a
boundary once a standard deviation has grown to about the distance to it."""


class ExerciseRule(Record):
    """Exercise on the first date on which the payoff is positive and the state is in the region.

    Amounts are per unit of the product, discounted to today, and measured on the regression paths.
    """

    region: Boundaries | Fits
    """For each date, a function of the state that is positive where exercise beats waiting."""
    at_once: bool
    """Whether the option is exercised today. `region` does not decide that."""
    paths: int
    """How many paths it was fitted on."""
    probabilities: list[float]
    """The chance of exercise on each date."""
    value: float
    """The option's value if it is not exercised today."""
    payoff_today: float
    """What exercise today pays, or 0 if the contract does not allow it."""
    noise_loss: float
    """The value that is expected to be lost through the regressions' sampling errors."""
    slopes: list[float]
    """The payoff's regression slope on each of the product's martingales, both at exercise."""
    is_reliable_control: list[bool]
    """For each of those martingales, whether ordinary paths show its mean."""
    has_too_few_paths: bool
    """Whether too few paths were in the money to fit it."""
    martingale: FittedMartingale | None = None
    """One that was fitted to follow the option's value, for a control variate."""

    def time_to_boundary(self, times: Floats) -> float:
        """The years that paths take to diffuse to the exercise boundary. `times` are its dates."""
        exercised = np.cumsum(self.probabilities)
        if self.at_once or exercised[-1] == 0:
            return float(times[-1])
        return float(times[np.searchsorted(exercised, _EARLY_SHARE * exercised[-1])])
