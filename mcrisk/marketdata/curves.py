"""Term structures of rates and volatilities."""

from abc import ABC, abstractmethod
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from mcrisk.graph import Node, concatenate, constant, maximum
from mcrisk.marketdata.parameters import Parameters
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema import limits
from mcrisk.schema.base import NUMBER, OBJECT, Spec, by_shape, require_length
from mcrisk.schema.errors import Location, Refusal
from mcrisk.schema.fields import SAME_TIME, FutureTime, NonNegative, require_distinct
from mcrisk.schema.units import RATE, VOLATILITY

CurveTimes = Annotated[
    list[FutureTime],
    Field(min_length=1, max_length=limits.CURVE_POINTS),
    AfterValidator(require_distinct),
]


class RateCurve(Spec):
    """A zero curve. It is log-linear in discount factors from today, and the last forward rate is
    held beyond the end."""

    times: CurveTimes
    """Years or dates, in any order."""
    zero_rates: Annotated[list[float], Field(max_length=limits.CURVE_POINTS), RATE]
    """Continuously compounded decimals, one for each time."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_length("zero_rates", self.zero_rates, len(self.times), "times")
        return self


class VolatilityCurve(Spec):
    """Implied volatilities by expiry. Total variance is linear in time from today, and the last
    forward variance is held beyond the end."""

    times: CurveTimes
    """Years or dates, in any order."""
    volatilities: Annotated[list[NonNegative], Field(max_length=limits.CURVE_POINTS), VOLATILITY]
    """Implied volatilities as decimals, one for each time."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_length("volatilities", self.volatilities, len(self.times), "times")
        order = np.argsort(self.times)
        deviations = (np.sqrt(np.divide(self.times, limits.YEARS)) * self.volatilities)[order]
        falls = np.flatnonzero(deviations[1:] < deviations[:-1] * (1 - 1e-12))
        if falls.size:
            later = int(order[falls[0] + 1])
            message = f"total variance falls at time {self.times[later]:g}, which is an arbitrage"
            raise Refusal(message, "volatilities", later)
        return self


Rate = Annotated[
    Annotated[float, NUMBER] | Annotated[RateCurve, OBJECT],
    by_shape("a number, or an object with times and zero_rates"),
    RATE,
]
Volatility = Annotated[
    Annotated[NonNegative, NUMBER] | Annotated[VolatilityCurve, OBJECT],
    by_shape("a number, or an object with times and volatilities"),
    VOLATILITY,
]


class Integral(ABC):
    """∫₀ᵗ of a rate or a variance, as a function of t."""

    @abstractmethod
    def __call__(self, times: Floats) -> Node: ...

    @abstractmethod
    def rates(self, times: Floats) -> Node:
        """The integrand just after each time."""

    def increments(self, times: Floats) -> Node:
        """The integral between each two successive times."""
        totals = self(times)
        return totals[1:] - totals[:-1]


class _Flat(Integral):
    """The integral of a constant."""

    def __init__(self, rate: Node) -> None:
        self._rate = rate

    def __call__(self, times: Floats) -> Node:
        return self._rate * times

    def rates(self, times: Floats) -> Node:
        return self._rate * np.ones_like(times)

    def increments(self, times: Floats) -> Node:
        return self._rate * np.diff(times)


class PiecewiseIntegral(Integral):
    """The integral of a step function that is given by its average up to each knot."""

    def __init__(self, times: list[float], averages: Node) -> None:
        order = np.argsort(times)
        self._times = np.concatenate([[0.0], np.array(times)[order]])
        self._totals = concatenate([[0.0], averages[order] * self._times[1:]])
        self._rates = (self._totals[1:] - self._totals[:-1]) / np.diff(self._times)

    def _pieces(self, times: Floats) -> Integers:
        return np.searchsorted(self._times[1:-1], times, side="right")

    def __call__(self, times: Floats) -> Node:
        pieces = self._pieces(times)
        return self._totals[pieces] + self._rates[pieces] * (times - self._times[pieces])

    def rates(self, times: Floats) -> Node:
        return self._rates[self._pieces(times + SAME_TIME)]


def curve_knots(*curves: float | RateCurve | VolatilityCurve) -> list[float]:
    """The times at which a forward rate or variance changes."""
    return [time for c in curves if not isinstance(c, float | int) for time in sorted(c.times)[:-1]]


def rate_integral(
    rate: float | RateCurve, parameters: Parameters, place: Location = ("rate",)
) -> Integral:
    """−ln of the discount factor, as a function of time, for the rate at a place in a model."""
    if isinstance(rate, RateCurve):
        return PiecewiseIntegral(rate.times, parameters.get(*place, "zero_rates"))
    return _Flat(parameters.get(*place))


def step_variances(
    volatility: float | VolatilityCurve, parameters: Parameters, times: Floats
) -> Node:
    """The variance of the log price between each two successive times."""
    if isinstance(volatility, VolatilityCurve):
        implied = parameters.get("volatility", "volatilities")
        return maximum(
            PiecewiseIntegral(volatility.times, implied * implied).increments(times), 0.0
        )
    flat = parameters.get("volatility")
    return flat * flat * np.diff(times)


def fixed_rate_integral(rate: float | RateCurve) -> Integral:
    """`rate_integral` for a rate that is no model's parameter."""
    if isinstance(rate, RateCurve):
        return PiecewiseIntegral(rate.times, constant(rate.zero_rates))
    return _Flat(constant(rate))
