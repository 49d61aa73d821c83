"""Rating migration, as in CreditMetrics: a correlated normal picks each year's new rating."""

from collections.abc import Iterator, Sequence

import numpy as np

from mcrisk.analyses.credit.names import RatingMigration
from mcrisk.analyses.credit.stepped import SteppedDefaults
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.streams import Stream
from mcrisk.schema.warning import JobWarning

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
        self.step_lengths = np.ones(years)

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
