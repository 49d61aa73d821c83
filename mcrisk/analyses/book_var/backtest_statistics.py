"""Tests of a VaR against the losses that followed it."""

import math
from datetime import date
from typing import Literal, Self

import numpy as np

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.record import Record

_YELLOW_FROM, _RED_FROM = 0.95, 0.9999
"""The Basel Committee's (1996) zones, by the probability of so many exceptions or fewer."""


class Backtest(Record):
    """Each past day's one-day VaR of today's book, beside the loss from that day's own change."""

    exceptions: int
    """The days on which the loss was above the VaR."""
    kupiec_p_value: float
    """Small if the exceptions are too many or too few for the level."""
    christoffersen_p_value: float
    """Small if an exception makes one on the next day more, or less, likely."""
    traffic_light: Literal["green", "yellow", "red"]
    """Basel's zone: of 250 days at 99%, up to 4 exceptions are green, and 10 or more red."""
    dates: list[date]
    """Oldest first."""
    var: list[float]
    """At the first level, from the window before each date."""
    loss: list[float]
    """From the change that ended on each date."""

    @classmethod
    def of(cls, dates: list[date], var: Floats, loss: Floats, level: float) -> Self:
        from scipy.special import bdtr, xlogy  # slow to import, and only a backtest needs them

        hits, tail = 1 * (loss > var), 1.0 - level
        counts = np.bincount(hits, minlength=2)
        pairs = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
        of_level = float(xlogy(counts, [level, tail]).sum())
        of_pairs = _most_likelihood(pairs[0]) + _most_likelihood(pairs[1])
        # In a short backtest even no exception has a high probability, so too few are green.
        is_high = counts[1] > tail * len(hits)
        probability = float(bdtr(counts[1], len(hits), tail)) if is_high else 0.0
        return cls(
            exceptions=int(counts[1]),
            kupiec_p_value=_p_value(_most_likelihood(counts) - of_level),
            christoffersen_p_value=_p_value(of_pairs - _most_likelihood(pairs.sum(axis=0))),
            traffic_light=(
                "green"
                if probability < _YELLOW_FROM
                else "yellow"
                if probability < _RED_FROM
                else "red"
            ),
            dates=dates,
            var=var.tolist(),
            loss=loss.tolist(),
        )


def _most_likelihood(counts: Integers) -> float:
    """The log likelihood of these counts of outcomes, at their own frequencies."""
    seen = counts[counts > 0]
    return float(seen @ np.log(seen / max(seen.sum(), 1)))


def _p_value(gain: float) -> float:
    """Twice a gain in log likelihood from one more parameter is χ² with one degree of freedom."""
    return math.erfc(math.sqrt(max(gain, 0.0)))
