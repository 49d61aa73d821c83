"""The base of every model."""

import builtins
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np

from mcrisk.marketdata.curves import RateCurve
from mcrisk.marketdata.parameters import Parametrised
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.scheme import Scheme
from mcrisk.simulation.timeline import Timeline

_REVERSION_PER_STEP = 0.1  # κ·Δt of a default step; a Taylor step's error grows with it


class Model(Parametrised):
    """A model's fields, as a request gives them, and the facts that follow from those alone."""

    schemes: ClassVar[Sequence[Scheme]]
    """The schemes that can step it, the default first."""
    paths_type: ClassVar[builtins.type[Any]]
    """The subclass of `Paths` that simulates it."""
    type: str

    @property
    def variables(self) -> int:
        """How many numbers describe the market at one date."""
        return 1

    @property
    def reversion_speed(self) -> float:
        """The speed of mean reversion, per year. A step must be short beside its inverse."""
        return 0.0

    def default_step(self, scheme: Scheme, horizon: float) -> float:
        """The longest step, in years, if the request asks for none. A model shortens the scheme's
        usual one where its own numbers call for that."""
        usual, speed = scheme.default_step(horizon), self.reversion_speed
        return min(usual, _REVERSION_PER_STEP / speed) if speed and scheme.steps_per_year else usual

    def longest_step(self, scheme: Scheme) -> float:
        """The model's own limit on the length of a step, in years, whatever the request asks."""
        return math.inf

    def single_precision_bias(self, scheme: Scheme, times: Floats, steps: int) -> float:
        """A bound on what steps in single precision would add to a payoff on these future dates,
        as a share of its standard deviation. Infinite if the model has no such steps."""
        return math.inf

    def grid_dates(self, dates: Floats, timeline: Timeline) -> Floats:
        """The dates that a time grid must hold: the given ones, and any that the model adds."""
        return dates

    def model_warnings(self, horizon: float) -> list[JobWarning]:
        """Why an error bar under this model may not be trusted."""
        return []

    def check_horizon(self, time: float) -> None:
        """Refuse a time that is later than the model can simulate."""

    def dividend_times(self) -> Sequence[float]:
        """When a price drops by a known amount."""
        return ()

    @abstractmethod
    def zero_curve(self) -> float | RateCurve:
        """Today's zero rates."""

    def volatility_level(self) -> float:
        """The size of the volatility that `vega` moves, which sets its bump."""
        field = getattr(self, self.greek_fields["vega"][0])
        return float(np.mean(getattr(field, "volatilities", field)))

    def without_derivative(self) -> dict[str, str]:
        """The fields to which there is no sensitivity at their present values, and why."""
        return {}

    def require_continuous_paths(self) -> None:
        """Refuse pathwise Greeks, if under every scheme the paths jump as the model moves."""

    def scheme(self, name: str | None) -> Scheme:
        """The scheme of that name, or the default one."""
        for scheme in self.schemes:
            if name in (None, scheme.name):
                return scheme
        known = ", ".join(scheme.name for scheme in self.schemes)
        raise Refusal(
            f"{self.type} has no scheme {name!r}; use one of: {known}", "simulation", "scheme"
        )


ModelType = TypeVar("ModelType", bound=Model)
