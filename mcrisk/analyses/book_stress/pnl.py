"""A book's P&L in some scenarios, with the sampling error of its simulated trades."""

from typing import Self

import numpy as np

from mcrisk.montecarlo.estimation.batching import MIN_REPLICATES
from mcrisk.montecarlo.estimation.estimate import Estimate, student_quantile
from mcrisk.numerics.arrays import Integers
from mcrisk.schema.record import Array, Record
from mcrisk.schema.warning import JobWarning

_ARRAYS = ("trades", "trade_errors", "total")


class Pnl(Record):
    """Changes in value, in the reporting currency, and their standard errors."""

    trades: Array
    """`[trade, scenario]`."""
    trade_errors: Array
    """`[simulated trade, scenario]`."""
    total: Array
    """`[2, scenario]`: the book's P&L, and its error."""
    warnings: list[JobWarning]
    """Of the scenarios' own curves and fits: the first of each code."""

    def take(self, scenarios: Integers) -> Self:
        return self.replace(**{name: getattr(self, name)[:, scenarios] for name in _ARRAYS})

    def followed_by(self, other: Self) -> Self:
        arrays = {name: np.hstack([getattr(self, name), getattr(other, name)]) for name in _ARRAYS}
        return self.replace(**arrays, warnings=first_of_each(self.warnings + other.warnings))


def first_of_each(warnings: list[JobWarning]) -> list[JobWarning]:
    """One warning for each code, as scenarios tend to repeat one another's."""
    first: dict[str, JobWarning] = {}
    return [warning for warning in warnings if first.setdefault(warning.code, warning) is warning]


def sampling_width(confidence: float) -> float:
    """The half-width of a simulated P&L's interval, in standard errors."""
    return student_quantile(confidence, MIN_REPLICATES - 1)


def sampled(value: float, error: float, confidence: float) -> Estimate:
    reach = error and error * sampling_width(confidence)
    return Estimate(value=value, std_error=error, ci=(value - reach, value + reach))
