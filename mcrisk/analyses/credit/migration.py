"""Rating migration, as in CreditMetrics: a correlated normal picks each year's new rating."""

from collections.abc import Iterator, Sequence

import numpy as np

from mcrisk.analyses.credit.defaults import Defaults, Detail, OnePeriodDefaults, Tilting
from mcrisk.analyses.credit.factor_model import FactorModel, normal_probabilities
from mcrisk.analyses.credit.names import RatingMigration
from mcrisk.analyses.credit.stepped import SteppedDefaults
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.streams import Stream
from mcrisk.schema.warning import JobWarning

_MAX_FIT_WORK = 200_000
"""Of (ratings·factors·years)², to which the work of fitting a density to each year's factors is in
proportion: a few seconds. Beyond it, each factor is moved evenly over the years."""
_FAR = 100.0
"""Stands for an infinite boundary, that of a move which is certain or impossible."""
_SUM_ROUNDING = 1e-12
"""A row of probabilities whose sum is this near 1 was meant to sum to 1."""


class MigrationDefaults(SteppedDefaults):
    """Obligors move between ratings once a year, and default on reaching the last."""

    def __init__(
        self,
        counts: Integers,
        loadings: Floats,
        ratings: Sequence[str],
        chain: RatingMigration,
        horizon: float,
        years: int,
    ) -> None:
        from scipy.special import ndtri  # slow to import, and only a portfolio needs it

        matrix = np.array(chain.transition_matrix)
        sums = matrix.sum(axis=1)
        matrix /= sums[:, None]
        self.warnings = _rescaling_warnings(chain.ratings, sums)
        self._ratings = np.array([chain.ratings.index(rating) for rating in ratings])
        # `[boundary, rating]`. The new rating is the number of boundaries that a shock is below.
        self._boundaries = ndtri(np.cumsum(matrix[:, :0:-1], axis=1).clip(max=1.0)).T.copy()
        probabilities = np.linalg.matrix_power(matrix, years)[self._ratings, -1].clip(max=1.0)
        super().__init__(counts, loadings, probabilities, horizon)
        self.step_lengths, self.can_tilt = np.ones(years), years == 1
        # A large loss comes from one or two bad years as often as from a steady decline.
        self.periods = (
            years if (len(matrix) * loadings.shape[1] * years) ** 2 <= _MAX_FIT_WORK else 1
        )

    def draw(
        self, factors: Floats, stream: Stream, tilting: Tilting | None, detail: Detail
    ) -> Defaults:
        if not self.can_tilt:
            return super().draw(factors, stream, tilting, detail)
        # In a single year only the default boundary matters.
        one_year = OnePeriodDefaults(self.factor_model, self.probabilities, min(1.0, self.horizon))
        return one_year.draw(factors, stream, tilting, detail)

    def conditional_probabilities(
        self, factors: Floats, model: FactorModel, groups: Integers
    ) -> Floats:
        """Exactly, by carrying each group's distribution over ratings forward year by year."""
        if self.periods == 1:
            return super().conditional_probabilities(factors, model, groups)
        shares = np.eye(len(self._boundaries) + 1)[:, None, self._ratings[groups]]
        for common in factors.reshape(-1, self.periods, factors.shape[1]).swapaxes(0, 1):
            systematic = common.T @ model.loadings.T
            # `[rating, path, group]`: the probability of that rating or a worse one a year on.
            at_most = np.zeros((len(shares) + 1, *systematic.shape))
            at_most[0] = 1.0
            for rating in np.flatnonzero(shares.any(axis=(1, 2))):
                boundaries = self._boundaries[::-1, rating, None, None].clip(-_FAR, _FAR)
                below = normal_probabilities((boundaries - systematic) / model.idiosyncratic)
                at_most[1:-1] += shares[rating] * below
            shares = np.maximum(at_most[:-1] - at_most[1:], 0.0)
        return shares[-1]

    def _set_default_times(self, times: Floats, shocks: Iterator[Floats], stream: Stream) -> None:
        ratings = np.broadcast_to(self._ratings[self.factor_model.groups], times.shape)
        for year, shock in enumerate(shocks, 1):
            ratings = np.sum([shock < boundary[ratings] for boundary in self._boundaries], axis=0)
            times[(ratings == len(self._boundaries)) & (times == np.inf)] = min(year, self.horizon)


def _rescaling_warnings(ratings: Sequence[str], sums: Floats) -> tuple[JobWarning, ...]:
    """One warning for all the transition rows that did not sum to 1, if there are any."""
    rows = [
        f"{rating!r} ({total:.6g})"
        for rating, total in zip(ratings, sums, strict=True)
        if abs(total - 1) > _SUM_ROUNDING
    ]
    message = (
        f"These rows of the transition matrix do not sum to 1, and were rescaled: "
        f"{', '.join(rows)}. Correct them if the difference belongs to one rating."
    )
    return (JobWarning("transition_row_rescaled", message),) if rows else ()
