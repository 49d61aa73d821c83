"""The error that a history's limited number of days adds to a multi-day historical simulation."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.analyses.var.exposure import Exposure
from mcrisk.analyses.var.factors import ResampledFactors
from mcrisk.analyses.var.request import VarRequest, VarResult
from mcrisk.analyses.var.revaluation import losses_by_part, total_losses
from mcrisk.montecarlo.estimation.estimate import Estimate, student_quantile
from mcrisk.montecarlo.estimation.losses import weighted_quantiles
from mcrisk.montecarlo.estimation.risk_measures import RiskMeasures
from mcrisk.numerics.arrays import Integers
from mcrisk.numerics.streams import Stream
from mcrisk.schema.record import Record
from mcrisk.schema.warning import JobWarning

_PATHS_PER_DAY = 200
"""How often each day of the history should be drawn, to measure its own effect."""
_MIN_PATHS = 2**14
_MAX_DRAWS = 2**22
"""Paths times days of the horizon, which bounds the time and the memory."""
_BATCH_PATHS = 2048
_MAX_NUMBERS = 2**23
"""Positions times tail paths that are kept for the contributions: 64 MB."""
_NEAR_VAR_SHARE = 0.25
"""The part of the tail, next to the VaR, over which a position's loss at the VaR is averaged."""


class HistoryError(Record):
    """The standard errors that come from having only n days, which no number of paths shrinks.

    A mean over sums of h of those days is a V-statistic. Its variance is h²/n times that of its
    conditional mean given one of the days (Hoeffding, 1948).
    """

    at_levels: list[float]
    """Of the tail probability at each VaR."""
    of_es: list[float]
    at_thresholds: list[float]
    """Of the probability of each loss threshold."""
    of_contributions: list[float]
    days: int
    has_target: bool

    @classmethod
    def measure(cls, request: VarRequest, exposure: Exposure, factors: ResampledFactors) -> Self:
        """From a simulation of its own, which notes the days behind each path."""
        count, horizon = factors.returns.shape[1], factors.days
        paths = int(np.clip(_PATHS_PER_DAY * count // horizon, _MIN_PATHS, _MAX_DRAWS // horizon))
        days = factors.chosen_days(Stream((request.seed, "history error")).uniforms(horizon, paths))
        batches = map(
            factors.summed_returns, np.array_split(days, -(-paths // _BATCH_PATHS), axis=1)
        )
        losses = np.concatenate([total_losses(exposure, returns) for returns in batches])
        parts = len(request.asset_places[1])
        visits = np.maximum(np.bincount(days.ravel(), minlength=count), 1)

        def error(values: ArrayLike, chosen: Integers | slice = slice(None)) -> float:
            """The standard error of a mean whose terms are `values` on the chosen paths, else 0.

            The days' conditional means are noisy themselves, and that noise is taken out.
            """
            terms, their_days = np.tile(values, horizon), days[:, chosen].ravel()
            mean = np.sum(values) / paths
            sums, squares = (np.bincount(their_days, terms**power, count) for power in (1, 2))
            means = sums / visits - mean
            noise = (squares - 2.0 * mean * sums + visits * mean**2) / visits**2
            return float(horizon * np.sqrt(max((means**2 - noise).mean(), 0.0) / count))

        tails = 1.0 - np.array(request.levels)
        quantiles = weighted_quantiles(losses, np.ones(paths), tails)
        in_tail = min(int(tails[0] * paths) + 1, _MAX_NUMBERS // parts)
        worst = np.argsort(-losses, kind="stable")[:in_tail]
        shares = losses_by_part(exposure, factors.summed_returns(days[:, worst]))
        near_var = shares[:, -max(int(len(worst) * _NEAR_VAR_SHARE), 1) :]
        shares -= near_var.mean(axis=1, keepdims=True)
        return cls(
            of_contributions=[error(row, worst) * paths / len(worst) for row in shares],
            at_levels=[error(1.0 * (losses >= var)) for var in quantiles],
            of_es=[
                error(np.maximum(losses - var, 0.0)) / tail
                for var, tail in zip(quantiles, tails, strict=True)
            ],
            at_thresholds=[
                error(1.0 * (losses >= threshold)) for threshold in request.loss_thresholds
            ],
            days=count,
            has_target=request.simulation.target is not None,
        )

    @property
    def warnings(self) -> list[JobWarning]:
        """That a target, if there is one, does not cover this error."""
        message = (
            f"The intervals include the error of having only {self.days:,} days. The target "
            "applies to the paths' error alone, since only a longer history shrinks that one."
        )
        return [JobWarning("short_history", message, "var.0")] if self.has_target else []

    def added_to(self, result: VarResult, request: VarRequest, measures: RiskMeasures) -> VarResult:
        """The result with these errors added to the paths' own."""
        width = student_quantile(request.simulation.confidence, self.days - 1)

        def widened(estimate: Estimate, error: float) -> Estimate:
            return estimate.widened(error, width)

        return result.replace(
            var=[
                measures.var_from_tail(level, widened(measures.tail_at_var(level), error))
                for level, error in zip(request.levels, self.at_levels, strict=True)
            ],
            es=list(map(widened, result.es, self.of_es)),
            tail_probabilities=list(map(widened, result.tail_probabilities, self.at_thresholds)),
            contributions=list(map(widened, result.contributions, self.of_contributions)),
        )
