"""A book's P&L in some scenarios, with the sampling error of its simulated trades."""

from typing import Self

import numpy as np

from mcrisk.montecarlo.estimation.estimate import Estimate, half_widths
from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.record import Array, Record
from mcrisk.schema.warning import JobWarning

_ARRAYS = ("trades", "trade_errors", "total")


class Pnl(Record):
    """Changes in value, in the reporting currency, and their errors.

    Errors come in pairs, along a first axis: a standard error, and the half-width of its interval.
    """

    trades: Array
    """`[trade, scenario]`."""
    trade_errors: Array
    """`[2, simulated trade, scenario]`."""
    total: Array
    """`[3, scenario]`: the book's P&L, and its pair of errors."""
    warnings: list[JobWarning]
    """Of the scenarios' own curves and fits: the first of each code."""

    def take(self, scenarios: Integers) -> Self:
        return self.replace(**{name: getattr(self, name)[..., scenarios] for name in _ARRAYS})

    def followed_by(self, other: Self) -> Self:
        arrays = {
            name: np.append(getattr(self, name), getattr(other, name), -1) for name in _ARRAYS
        }
        return self.replace(**arrays, warnings=first_of_each(self.warnings + other.warnings))


def first_of_each(warnings: list[JobWarning]) -> list[JobWarning]:
    """One warning for each code, as scenarios tend to repeat one another's."""
    first: dict[str, JobWarning] = {}
    return [warning for warning in warnings if first.setdefault(warning.code, warning) is warning]


def means_with_errors(replicates: Floats, confidence: float) -> Floats:
    """`[3, row]`: the mean of each row of `[row, replicate]`, and its pair of errors."""
    moments = Moments.of(replicates)
    errors = moments.std_error
    return np.array([moments.mean, errors, errors * half_widths(moments, confidence)])


def sampled(value: float, error: float, reach: float) -> Estimate:
    """The estimate of a figure that has this pair of errors."""
    return Estimate(value=value, std_error=error, ci=(value - reach, value + reach))
