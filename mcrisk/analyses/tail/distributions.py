"""Light-tailed laws. Each family is closed under tilting and under sums."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.quantiles import gamma_from_normal
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Refusal

Size = Annotated[float, Field(ge=1e-12, le=1e12)]
FromNormal = Callable[[Floats], Floats]
_MAX_VALUES = 2_000_000


class Law(Spec):
    @abstractmethod
    def cumulant(self, theta: float) -> float:
        """ln E[exp(θX)], or infinity."""

    @abstractmethod
    def tilted_mean(self, theta: float) -> float: ...

    @abstractmethod
    def sum_from_normal(self, count: int, theta: float) -> FromNormal:
        """The sum of `count` tilted terms, as a rising function of a standard normal."""

    @property
    def highest(self) -> float:
        return math.inf


def solve_rising(function: Callable[[float], float], goal: float) -> float:
    """The θ ≥ 0 at which a function passes a goal for good; it may be infinite beyond."""
    low, high = math.log(1e-30), math.log(1e30)
    for _ in range(100):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if function(math.exp(middle)) < goal else (low, middle)
    return math.exp(low)


def _whole_numbers(law: Any) -> FromNormal:
    from scipy.special import ndtr  # slow to import, and only a simulation needs it

    mean, reach = law.mean(), 10.0 * law.std() + 40.0
    if 2 * reach > _MAX_VALUES:
        raise Refusal(f"the sum would take over {_MAX_VALUES:,} values; use a normal term")
    values = np.arange(max(math.floor(mean - reach), 0), mean + reach, dtype=np.float64)
    below = law.cdf(values)
    return lambda z: values[np.minimum(np.searchsorted(below, ndtr(z)), len(values) - 1)]


class Normal(Law):
    type: Literal["normal"]
    mean: Annotated[float, Field(ge=-1e12, le=1e12)]
    """In the term's own unit."""
    std: Size
    """The standard deviation, in the same unit."""

    def cumulant(self, theta: float) -> float:
        return theta * (self.mean + 0.5 * theta * self.std**2)

    def tilted_mean(self, theta: float) -> float:
        return self.mean + theta * self.std**2

    def sum_from_normal(self, count: int, theta: float) -> FromNormal:
        return lambda z: count * self.tilted_mean(theta) + math.sqrt(count) * self.std * z


class Exponential(Law):
    type: Literal["exponential"]
    rate: Size
    """One over the mean."""

    @property
    def _shape(self) -> float:
        return 1.0

    def cumulant(self, theta: float) -> float:
        return -self._shape * math.log1p(-theta / self.rate) if theta < self.rate else math.inf

    def tilted_mean(self, theta: float) -> float:
        return self._shape / (self.rate - theta) if theta < self.rate else math.inf

    def sum_from_normal(self, count: int, theta: float) -> FromNormal:
        return lambda z: gamma_from_normal(count * self._shape)(z) / (self.rate - theta)


class Gamma(Exponential):
    type: Literal["gamma"]  # type: ignore[assignment]
    shape: Annotated[float, Field(ge=0.05, le=1e6)]
    """A pure number: the mean is shape/rate."""
    rate: Size
    """The mean is shape/rate."""

    @property
    def _shape(self) -> float:
        return self.shape


class Poisson(Law):
    type: Literal["poisson"]
    mean: Size
    """The expected count."""

    def cumulant(self, theta: float) -> float:
        return self.mean * math.expm1(theta) if theta < 600 else math.inf

    def tilted_mean(self, theta: float) -> float:
        return self.mean + self.cumulant(theta)

    def sum_from_normal(self, count: int, theta: float) -> FromNormal:
        from scipy.stats import poisson

        return _whole_numbers(poisson(count * self.tilted_mean(theta)))


class Bernoulli(Law):
    type: Literal["bernoulli"]
    probability: Annotated[float, Field(gt=0, le=1)]
    """Of a 1, as a decimal."""

    @property
    def highest(self) -> float:
        return 1.0

    def cumulant(self, theta: float) -> float:
        if theta < 1:
            return math.log1p(self.probability * math.expm1(theta))
        return theta + math.log(self.probability + (1.0 - self.probability) * math.exp(-theta))

    def tilted_mean(self, theta: float) -> float:
        return self.probability / (self.probability + (1.0 - self.probability) * math.exp(-theta))

    def sum_from_normal(self, count: int, theta: float) -> FromNormal:
        from scipy.stats import binom

        return _whole_numbers(binom(count, self.tilted_mean(theta)))


Distribution = Annotated[
    Normal | Exponential | Gamma | Poisson | Bernoulli, Field(discriminator="type")
]
