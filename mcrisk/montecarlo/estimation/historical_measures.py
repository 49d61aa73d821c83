"""VaR, ES and contributions from the losses of past days, with the error of having so few days."""

import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.montecarlo.estimation.estimate import (
    Estimate,
    estimates,
    student_quantile,
    unseen_probability,
)
from mcrisk.montecarlo.estimation.histogram import Histogram
from mcrisk.montecarlo.estimation.losses import weighted_quantiles
from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.montecarlo.estimation.risk_measures import MIN_TAIL_PATHS
from mcrisk.numerics.arrays import Floats, Integers

_BINS = 40
"""Of the histogram, as many as a simulated VaR reports."""
_MIN_NEIGHBOURS = 2
"""Days on each side of the VaR, over which a part's loss at the VaR is averaged."""
_SCALE_DAYS, _MOST_SCALE_SHARE = 20, 0.25
"""A tail's scale is measured on this many independent days, but on no more than this share."""

PartLosses = Callable[[Integers], Iterable[Floats]]
"""Gives `[part, day]` for the listed days, some days at a time."""


def empirical_var(losses: Floats, level: float) -> float:
    """The lowest of these equally likely losses that a share `level` of them do not exceed."""
    return float(weighted_quantiles(losses, np.ones(len(losses)), np.array(1.0 - level)))


def worst_days(losses: Floats, count: int) -> Integers:
    """The days of the largest losses, the worst first. Of equal ones, the earlier comes first."""
    return np.argsort(-losses, kind="stable")[:count]


def _neighbours(days: int, level: float) -> int:
    return 2 * max(math.isqrt(int((1.0 - level) * days)), _MIN_NEIGHBOURS)


def days_behind_contributions(days: int, level: float) -> int:
    """How many of the worst days `HistoricalMeasures.contributions` may ask for."""
    return min(math.ceil((1.0 - level) * days) + 1 + _neighbours(days, level), days)


class HistoricalMeasures:
    """Reads risk measures from equally likely losses. An interval is for the figure of the
    distribution from which the days came."""

    def __init__(self, losses: Floats, confidence: float, overlap: int = 1) -> None:
        """With `overlap`, each loss is over that many days, and starts a day after the last."""
        self._losses, self._confidence, self._ordered = losses, confidence, np.sort(losses)
        # A variance from n overlapping sums is as noisy as one from n/this separate ones (Lo and
        # MacKinlay, 1988). A tail's events overlap no more than squares do.
        self._inflation = (2 * overlap**2 + 1) / (3 * overlap)
        self.independent_days = len(losses) / self._inflation
        self._normal_width = student_quantile(confidence, np.inf)

    def _means(self, rows: ArrayLike) -> list[Estimate]:
        """The mean over the days of each row."""
        found = estimates(Moments.of(np.array(rows, np.float64, ndmin=2)), self._confidence)
        return [_widened(mean, math.sqrt(self._inflation)) for mean in found]

    def _tail_scale(self, level: float) -> float:
        """The mean excess of the largest losses: an exponential tail's scale."""
        days = len(self._losses)
        count = min(_SCALE_DAYS * self._inflation, _MOST_SCALE_SHARE * days)
        largest = self._ordered[-1 - math.ceil(max(count, (1.0 - level) * days)) :]
        return float((largest[1:] - largest[0]).sum()) / max(len(largest) - 1, 1)

    def bounds_var(self, level: float) -> bool:
        """Whether there are days enough for the worst of them to bound the VaR from above."""
        return level**self.independent_days < 0.5 * (1.0 - self._confidence)

    def var(self, level: float) -> Estimate:
        """The empirical quantile. Its interval lies between two order statistics, since the number
        of days beyond the true VaR is binomial."""
        from scipy.special import betainc  # slow to import, and only a report needs it

        days, tail, side = len(self._losses), 1.0 - level, 0.5 * (1.0 - self._confidence)
        value = empirical_var(self._losses, level)
        # The chance of a loss beyond the k-th worst of n days is Beta(k, n + 1 − k). So this is
        # the probability that each loss lies above the true VaR.
        ranks = np.arange(days, 0, -1) / self._inflation
        chances = betainc(ranks, self.independent_days + 1.0 - ranks, tail)
        low, high = np.interp([side, 1.0 - side], chances, self._ordered).tolist()
        if not self.bounds_var(level):  # then the tail is taken to go on exponentially
            unseen = 1.0 - side ** (1.0 / self.independent_days)
            high = float(self._ordered[-1]) + self._tail_scale(level) * math.log(unseen / tail)
        low, high = min(low, value), max(high, value)
        error = 0.5 * (high - low) / self._normal_width
        return Estimate(value=value, std_error=error, ci=(low, high))

    def es(self, level: float) -> Estimate:
        """VaR + E(L − VaR)⁺/(1 − level), which is right for losses with atoms too."""
        var, tail = self.var(level), 1.0 - level
        [es] = self._means(var.value + np.maximum(self._losses - var.value, 0.0) / tail)
        if (tail_days := tail * self.independent_days) >= MIN_TAIL_PATHS:
            return es
        # A few days may happen to lie close together. An exponential tail's error is a floor.
        scale = self._tail_scale(level)
        error = max(es.std_error, scale * math.sqrt(2.0 / tail_days))
        low = max(es.value - self._normal_width * error, var.ci[0])
        high = max(es.ci[1], es.value + self._normal_width * error, var.ci[1] + scale)
        return Estimate(value=es.value, std_error=error, ci=(low, high))

    def tail_probability(self, threshold: float) -> Estimate:
        """P(L ≥ threshold). If no day reached it, the interval is a bound."""
        if self._ordered[-1] < threshold:
            return unseen_probability(self.independent_days, self._confidence)
        return self._means(1.0 * (self._losses >= threshold))[0]

    def tail_weights(self, level: float, among: Integers) -> Floats:
        """The weight in the ES of each of these days, which must hold the whole tail. Days beyond
        the VaR count in full, and those at it share what the tail still lacks."""
        losses, tail_days = self._losses[among], (1.0 - level) * len(self._losses)
        var = empirical_var(self._losses, level)
        shares = 1.0 * (losses > var)
        shares[losses == var] = (tail_days - shares.sum()) / (losses == var).sum()
        return shares / tail_days

    def contributions(
        self, level: float, losses_on: PartLosses, among: Integers | None = None
    ) -> list[Estimate]:
        """Each part's mean loss over the days in the tail. They sum to the ES.

        The error is that of a part's excess over its usual loss on days near the VaR. If the parts
        are known only on the worst days, `among` lists those, and `losses_on` counts within them.
        """
        days = len(self._losses)
        among = np.arange(days) if among is None else among
        weights, distances = self.tail_weights(level, among), self._losses[among]
        distances = np.abs(distances - empirical_var(self._losses, level))
        nearest = np.argsort(distances, kind="stable")[: _neighbours(days, level)]
        at_var = sum(tile.sum(axis=1) for tile in losses_on(nearest)) / len(nearest)
        (values, squares), start = np.zeros((2, np.size(at_var))), 0
        for tile in losses_on(worst := np.flatnonzero(weights)):
            of_tile = weights[worst[start : start + tile.shape[1]]]
            values += tile @ of_tile
            squares += (tile.T - at_var).T ** 2 @ of_tile**2
            start += tile.shape[1]
        variances = np.maximum(squares - (values - at_var) ** 2 / days, 0.0)
        errors = np.sqrt(variances * self._inflation)
        degrees = max((len(worst) - 1) / self._inflation, 1.0)
        reaches = errors * student_quantile(self._confidence, degrees)
        return [
            Estimate(value=value, std_error=error, ci=(value - reach, value + reach))
            for value, error, reach in np.array([values, errors, reaches]).T.tolist()
        ]

    def histogram(self) -> Histogram:
        """The share of the days in each of some equal bins, from the least loss to the greatest."""
        low, high = self._ordered[[0, -1]]
        span = max(high - low, 1e-9 * abs(high)) or 1.0
        edges = np.linspace(low, low + span, _BINS + 1)
        bins = np.minimum(np.searchsorted(edges, self._losses, "right") - 1, _BINS - 1)
        shares = self._means(1.0 * np.equal.outer(np.arange(_BINS), bins))
        return Histogram(edges=edges.tolist(), probabilities=shares)


def _widened(estimate: Estimate, factor: float) -> Estimate:
    value, (low, high) = estimate.value, estimate.ci
    ends = value - factor * (value - low), value + factor * (high - value)
    return Estimate(value=value, std_error=factor * estimate.std_error, ci=ends)
