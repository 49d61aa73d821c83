"""One-day historical simulation: every day exactly once, with errors from the number of days."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.analyses.var.request import VarRequest, VarResult
from mcrisk.analyses.var.revaluation import losses_by_part, revalue, total_losses
from mcrisk.analyses.var.risk_model import RiskModel
from mcrisk.analyses.var.warnings import market_warnings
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
from mcrisk.montecarlo.plan import Diagnostics, Headline, Mergeable, Plan
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.record import Array
from mcrisk.schema.warning import JobWarning

_BINS = 40
"""Of the histogram, as many as a simulated VaR reports."""
_REVALUATION_SECONDS = 2e-8
"""The cost model's price of one position on one day."""
_MIN_NEIGHBOURS = 2
"""Days on each side of the VaR, over which a position's loss at the VaR is averaged."""


class DailyLosses(Mergeable):
    """The portfolio's loss on each day of the history."""

    losses: Array

    def merge(self, other: Self) -> Self:
        return type(self)(losses=np.append(self.losses, other.losses))


class HistoricalPlan(Plan[VarRequest, DailyLosses]):
    """A plan of one chunk, which revalues the portfolio on each day's returns."""

    tally_type: ClassVar = DailyLosses

    model: RiskModel

    @classmethod
    def supports(cls, request: VarRequest) -> bool:
        return request.resamples and request.horizon_days == 1

    @classmethod
    def make(cls, request: VarRequest) -> Self:
        return cls(request=request, model=RiskModel.fit(request))

    @property
    def chunks(self) -> int:
        return 1

    @property
    def has_target(self) -> bool:
        return self.request.simulation.target is not None

    def seconds_before(self, chunk: int) -> float:
        return (
            _REVALUATION_SECONDS * chunk * len(self.model.position_assets) * self._returns.shape[1]
        )

    @cached_property
    def _returns(self) -> Floats:
        assert self.model.returns is not None
        return self.model.returns

    def simulate(self, chunk: int) -> DailyLosses:
        exposure, _ = self.model.build(self.request)
        return DailyLosses(losses=total_losses(exposure, self._returns))

    def _means(self, rows: ArrayLike) -> list[Estimate]:
        """The mean over the days of each row."""
        moments = Moments.of(np.array(rows, dtype=np.float64, ndmin=2))
        return estimates(moments, self.request.simulation.confidence)

    def _tail_probability(self, losses: Floats, threshold: float) -> Estimate:
        if losses.max() < threshold:
            return unseen_probability(len(losses), self.request.simulation.confidence)
        return self._means(1.0 * (losses >= threshold))[0]

    def _var(self, losses: Floats, level: float) -> Estimate:
        """The empirical quantile. Its interval lies between two order statistics, since the number
        of days below the true VaR is binomial."""
        from scipy.stats import binom  # slow to import, and only this report needs it

        confidence, ordered = self.request.simulation.confidence, np.sort(losses)
        ranks = np.array(binom.interval(confidence, len(losses), level)).astype(int) - [1, 0]
        low, high = ordered[ranks.clip(0, len(losses) - 1)].tolist()
        value = float(weighted_quantiles(losses, np.ones(len(losses)), np.array(1.0 - level)))
        return Estimate(
            value=value,
            std_error=0.5 * (high - low) / student_quantile(confidence, np.inf),
            ci=(low, high),
        )

    def headline(self, tally: DailyLosses) -> Headline:
        var = self._var(tally.losses, self.request.levels[0])
        return Headline(len(tally.losses), var, True, "var.0")

    def _contributions(self, losses: Floats, var: float, tail: float) -> list[Estimate]:
        """Each position's mean loss over the days in the tail. They sum to the ES.

        Days beyond the VaR count in full, and those at it share what the tail still lacks. The
        error is that of a position's excess over its usual loss on days near the VaR.
        """
        days, exposure = len(losses), self.model.build(self.request)[0]
        shares = 1.0 * (losses > var)
        shares[losses == var] = (tail * days - shares.sum()) / (losses == var).sum()
        nearest = np.argsort(np.abs(losses - var))[
            : 2 * max(math.isqrt(int(tail * days)), _MIN_NEIGHBOURS)
        ]
        at_var = losses_by_part(exposure, self._returns[:, nearest]).mean(axis=1)
        sums, start, worst = np.zeros((2, len(at_var))), 0, np.flatnonzero(shares)
        for tile in revalue(exposure, self._returns[:, worst]):
            weights = shares[worst[start : start + tile.shape[1]]]
            sums += [tile @ weights, (tile - at_var[:, None]) ** 2 @ weights**2]
            start += tile.shape[1]
        values = sums[0] / (tail * days)
        variances = sums[1] / (tail * days) ** 2 - (values - at_var) ** 2 / days
        errors = np.sqrt(np.maximum(variances, 0.0))
        width = student_quantile(self.request.simulation.confidence, max(len(worst) - 1, 1))
        return [
            Estimate(
                value=value, std_error=error, ci=(value - width * error, value + width * error)
            )
            for value, error in zip(values.tolist(), errors.tolist(), strict=True)
        ]

    def _own_warnings(self, losses: Floats) -> Iterator[JobWarning]:
        """For each threshold that few days reached, and for a number of paths that has no use."""
        for place, threshold in enumerate(self.request.loss_thresholds):
            if (count := int((losses >= threshold).sum())) < MIN_TAIL_PATHS:
                probability = self._tail_probability(losses, threshold)
                yield JobWarning(
                    "short_history",
                    f"Only {count} days reached the loss {threshold:g}, so its probability is "
                    "bounded rather than measured. Upload a longer history, or fit a copula.",
                    f"tail_probabilities.{place}",
                    probability.ci[1] - probability.value,
                )
        if self.request.simulation.paths not in (None, len(losses)):
            yield JobWarning(
                "paths_ignored",
                f"One-day historical simulation takes each of the {len(losses):,} days exactly "
                "once, so simulation.paths has no effect. Leave it out.",
            )

    def report(self, tally: DailyLosses) -> tuple[VarResult, Diagnostics]:
        request, losses, days = self.request, tally.losses, len(tally.losses)
        var = [self._var(losses, level) for level in request.levels]
        excesses = [
            v.value + np.maximum(losses - v.value, 0.0) / (1.0 - q)
            for v, q in zip(var, request.levels, strict=True)
        ]
        counts, edges = np.histogram(losses, _BINS)
        bins = np.minimum(np.searchsorted(edges, losses, "right") - 1, len(counts) - 1)
        result = VarResult(
            var=var,
            es=self._means(np.array(excesses)),
            tail_probabilities=[self._tail_probability(losses, x) for x in request.loss_thresholds],
            contributions=self._contributions(losses, var[0].value, 1.0 - request.levels[0]),
            histogram=Histogram(
                edges=edges.tolist(),
                probabilities=self._means(1.0 * np.equal.outer(np.arange(_BINS), bins)),
            ),
        )
        warnings = market_warnings(self.model, request, result, float(losses.max()))
        warnings += self._own_warnings(losses)
        return result, Diagnostics(
            paths=days,
            seed=request.seed,
            techniques=[],
            variance_reduction_factor=1.0,
            fit=self.model.reported_fit,
            warning_details=warnings,
        )
