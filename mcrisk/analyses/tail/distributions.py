"""The distributions of a sum's terms and of an insurer's claims.

Tilting a distribution by θ multiplies its density by exp(θx − ψ(θ)), where ψ is its cumulant
generating function. Each family here is closed under tilting and under sums, so a tilted sum of any
length takes one draw.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from mcrisk.graph import Node, kink, log, normal_cdf, where
from mcrisk.graph.pointwise import pointwise
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.quantiles import gamma_from_normal
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Refusal

Size = Annotated[float, Field(ge=1e-12, le=1e12)]
FromNormal = Callable[[Floats], Floats]
_MAX_VALUES = 2_000_000
"""The longest table of a discrete distribution function that is kept in memory."""
_TABLE_DEVIATIONS, _TABLE_MARGIN = 10.0, 40.0
"""Such a table spans this many deviations either side of the mean, and a margin for small means."""
_THETA_RANGE, _BISECTIONS = (1e-30, 1e30), 100
"""Wide enough for any `Size`; that many halvings of its logarithm reach a double's precision."""
_QUANTILE_NANOSECONDS = 40.0
"""The cost model's price of turning a normal into a tilted sum."""
_MAX_EXPONENT = 600.0
"""Beyond it, a mean times exp(θ) could overflow."""


class TiltableDistribution(Spec):
    """A light-tailed distribution whose exponential tilts are known in closed form."""

    @abstractmethod
    def cumulant(self, theta: float) -> float:
        """ψ(θ) = ln E[exp(θX)], or infinity where that does not exist."""

    @abstractmethod
    def tilted_mean(self, theta: float) -> float:
        """The mean after tilting by θ, which is the derivative of ψ there."""

    @abstractmethod
    def tilted_sum(self, count: int, theta: float) -> FromNormal:
        """The sum of `count` tilted terms, as an increasing function of a standard normal."""

    @property
    def expected_value(self) -> float:
        return self.tilted_mean(0.0)

    def from_normal(self, normal: Node, count: int = 1, theta: float = 0.0) -> Node:
        """`tilted_sum` on the graph; by default, one term with no tilt."""
        return pointwise(self.tilted_sum(count, theta), normal, _QUANTILE_NANOSECONDS)

    @property
    def highest(self) -> float:
        """The largest value that a term can take."""
        return math.inf


def solve_increasing(function: Callable[[float], float], goal: float) -> float:
    """The θ > 0 at which a function rises through `goal`, by bisection on ln θ.

    The function may be infinite beyond the root, which rules out the usual root finders.
    """
    low, high = map(math.log, _THETA_RANGE)
    for _ in range(_BISECTIONS):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if function(math.exp(middle)) < goal else (low, middle)
    return math.exp(low)


def _discrete_quantiles(distribution: Any) -> FromNormal:
    """Inverse transform sampling from a SciPy distribution on the whole numbers."""
    from scipy.special import ndtr  # slow to import, and only a simulation needs it

    mean, reach = distribution.mean(), _TABLE_DEVIATIONS * distribution.std() + _TABLE_MARGIN
    if 2 * reach > _MAX_VALUES:
        raise Refusal(
            f"the sum could take over {_MAX_VALUES:,} different values, which is the limit; "
            "use a normal term with the same mean and variance"
        )
    values = np.arange(max(math.floor(mean - reach), 0), mean + reach, dtype=np.float64)
    below = distribution.cdf(values)
    return lambda z: values[np.minimum(np.searchsorted(below, ndtr(z)), len(values) - 1)]


class Normal(TiltableDistribution):
    """A normal distribution."""

    type: Literal["normal"]
    mean: Annotated[float, Field(ge=-1e12, le=1e12)]
    """In the term's own unit."""
    std: Size
    """The standard deviation, in the same unit."""

    def cumulant(self, theta: float) -> float:
        return theta * (self.mean + 0.5 * theta * self.std**2)

    def tilted_mean(self, theta: float) -> float:
        return self.mean + theta * self.std**2

    def tilted_sum(self, count: int, theta: float) -> FromNormal:
        return lambda z: count * self.tilted_mean(theta) + math.sqrt(count) * self.std * z

    def from_normal(self, normal: Node, count: int = 1, theta: float = 0.0) -> Node:
        return count * self.tilted_mean(theta) + math.sqrt(count) * self.std * normal


class Exponential(TiltableDistribution):
    """An exponential distribution."""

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

    def tilted_sum(self, count: int, theta: float) -> FromNormal:
        return lambda z: gamma_from_normal(count * self._shape)(z) / (self.rate - theta)

    def from_normal(self, normal: Node, count: int = 1, theta: float = 0.0) -> Node:
        if count * self._shape != 1:
            return super().from_normal(normal, count, theta)
        # −ln(1 − u), by its series where 1 − u would round to 1.
        below = normal_cdf(normal)
        draw = where(kink(below, 1e-8), -log(normal_cdf(-normal)), below)
        return draw / (self.rate - theta)


class Gamma(Exponential):
    """A gamma distribution."""

    type: Literal["gamma"]  # type: ignore[assignment]
    shape: Annotated[float, Field(ge=0.05, le=1e6)]
    """A pure number: the mean is shape/rate."""
    rate: Size
    """The mean is shape/rate."""

    @property
    def _shape(self) -> float:
        return self.shape


class Poisson(TiltableDistribution):
    """A Poisson distribution."""

    type: Literal["poisson"]
    mean: Size
    """The expected count."""

    def cumulant(self, theta: float) -> float:
        return self.mean * math.expm1(theta) if theta < _MAX_EXPONENT else math.inf

    def tilted_mean(self, theta: float) -> float:
        return self.mean + self.cumulant(theta)

    def tilted_sum(self, count: int, theta: float) -> FromNormal:
        from scipy.stats import poisson

        return _discrete_quantiles(poisson(count * self.tilted_mean(theta)))


class Bernoulli(TiltableDistribution):
    """1 with a given probability, and otherwise 0."""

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

    def tilted_sum(self, count: int, theta: float) -> FromNormal:
        from scipy.stats import binom

        return _discrete_quantiles(binom(count, self.tilted_mean(theta)))


Distribution = Annotated[
    Normal | Exponential | Gamma | Poisson | Bernoulli, Field(discriminator="type")
]
