"""A figure with its standard error and its interval."""

import math
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.record import Record

_ROUNDING = 4e-15
"""No simulated figure claims a smaller relative error than the rounding of its sums."""
_HARMLESS_ERROR = 2.5e-4
"""A share of the figure. Were the true error twenty times this, it would still be under 0.5%."""
_ALARMING_SKEWNESS, _ALARMING_AMONG_FEW, _MANY_SAMPLES = 0.3, 0.75, 256
"""Of a mean: it rests on about ten outliers, or among a few dozen replicates on one or two."""


class Estimate(Record):
    """A simulated figure. One in closed form has a `std_error` of 0."""

    value: float
    """In the figure's own unit."""
    std_error: float
    """The standard deviation of `value` over seeds, in the same unit."""
    ci: tuple[float, float]
    """The confidence interval, at the request's `confidence`."""

    @classmethod
    def exact(cls, value: float) -> Self:
        """A figure with no error."""
        return cls(value=value, std_error=0.0, ci=(value, value))

    def plus(self, other: "Estimate") -> "Estimate":
        """The sum of two independent estimates."""
        value = self.value + other.value
        below = math.hypot(self.value - self.ci[0], other.value - other.ci[0])
        above = math.hypot(self.ci[1] - self.value, other.ci[1] - other.value)
        error = math.hypot(self.std_error, other.std_error)
        return Estimate(value=value, std_error=error, ci=(value - below, value + above))

    def widened(self, error: float, half_width: float) -> "Estimate":
        """With a further, independent error, whose interval is `half_width` errors on each side."""
        reach = half_width * error
        return self.plus(Estimate(value=0.0, std_error=error, ci=(-reach, reach)))

    def times(self, factor: float) -> "Estimate":
        """The estimate of a known multiple of the figure."""
        low, high = sorted(factor * end for end in self.ci)
        return Estimate(
            value=factor * self.value, std_error=abs(factor) * self.std_error, ci=(low, high)
        )


@lru_cache(maxsize=256)
def student_quantile(confidence: float, degrees_of_freedom: float) -> float:
    """The half-width of a two-sided Student t interval, in standard errors."""
    from scipy.special import stdtrit  # slow to import, and only a simulation needs it

    return float(stdtrit(degrees_of_freedom, 0.5 + 0.5 * confidence))


def half_widths(moments: Moments, confidence: float) -> Floats:
    """Each column's confidence interval's half-width, in standard errors.

    It is Student's t, widened because a skewed mean is covered less often than t says. The widening
    is the skewness term of the two-sided Edgeworth expansion of a studentised mean (Hall, 1992,
    §2.6).
    """
    t = student_quantile(confidence, max(moments.count - 1, 1))
    z = student_quantile(confidence, np.inf)
    return t + moments.skewness_of_mean**2 * z * max(z**4 + 2 * z**2 - 3, 0.0) / 18


def rests_on_few_samples(moments: Moments) -> NDArray[np.bool_]:
    """Whether each column's mean is carried by a few outliers: k give it a skewness of 1/√k."""
    limit = _ALARMING_SKEWNESS if moments.count >= _MANY_SAMPLES else _ALARMING_AMONG_FEW
    return np.abs(moments.skewness_of_mean) > limit


def is_noticeable(estimate: Estimate) -> bool:
    """Whether it would matter if this estimate's error were understated."""
    return estimate.std_error > _HARMLESS_ERROR * abs(estimate.value)


def estimates(moments: Moments, confidence: float) -> list[Estimate]:
    """The estimate of each column's mean."""
    errors = moments.std_error
    errors = np.where(errors > 0, np.maximum(errors, _ROUNDING * np.abs(moments.mean)), 0.0)
    reaches = errors * half_widths(moments, confidence)
    return [
        Estimate(value=value, std_error=error, ci=(value - reach, value + reach))
        for value, error, reach in zip(
            moments.mean.tolist(), errors.tolist(), reaches.tolist(), strict=True
        )
    ]


def unseen_probability(paths: float, confidence: float) -> Estimate:
    """The estimate of an event that no plain path met: 0, and under −ln(1 − confidence)/paths."""
    bound = min(-math.log1p(-confidence) / paths, 1.0)
    return Estimate(
        value=0.0, std_error=bound / student_quantile(confidence, np.inf), ci=(0.0, bound)
    )
