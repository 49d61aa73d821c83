"""Default models that move through time: Black and Cox's first passage, and rating migration."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from mcrisk.analyses.credit.defaults import DefaultModel, Defaults, Tilting
from mcrisk.analyses.credit.latent import Latent
from mcrisk.analyses.credit.names import RatingMigration
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.streams import Stream
from mcrisk.schema.warning import JobWarning

_STEPS_PER_YEAR, _MIN_STEPS = 24, 12


class _Stepped(DefaultModel):
    """Importance shifts the factors only: no name's chance given them has a closed form."""

    def __init__(
        self, counts: Integers, loadings: Floats, probabilities: Floats, horizon: float
    ) -> None:
        from scipy.special import ndtri  # slow to import, and only a portfolio needs it

        self.probabilities, self.horizon = probabilities, horizon
        self.latent = Latent(counts, loadings, ndtri(probabilities).clip(-40.0, 40.0))

    @abstractmethod
    def _times(self, shocks: Iterator[Floats], stream: Stream, times: Floats) -> None:
        """Set each default's time in `times[path, obligor]`, from each step's normals."""

    def draw(
        self, factors: Floats, stream: Stream, tilting: Tilting | None, timed: bool
    ) -> Defaults:
        entries, width = self.latent.entries, factors.shape[2]
        loadings, own = self.latent.loadings[entries].T, self.latent.own_shares[entries]
        shocks = (
            step.T @ loadings + own * stream.normals(width, len(entries))
            for step in factors.swapaxes(0, 1)
        )
        times = np.full((width, len(entries)), np.inf)
        self._times(shocks, stream, times)
        paths, obligors = np.nonzero(times < np.inf)
        return Defaults(np.ascontiguousarray(paths), entries[obligors], times[paths, obligors])


class FirstPassage(_Stepped):
    def __init__(
        self,
        counts: Integers,
        loadings: Floats,
        firms: Floats,
        growth: float,
        horizon: float,
        steps_per_year: int | None,
    ) -> None:
        """`firms` has rows of asset values, volatilities, drifts and debts."""
        from scipy.special import log_ndtr, ndtr

        values, sigmas, drifts, debts = firms
        # In units of each firm's volatility, above a barrier that is held at 0.
        self._starts = (np.log(values / debts) + growth * horizon) / sigmas
        self._drifts = (drifts - growth) / sigmas - 0.5 * sigmas
        root, move = math.sqrt(horizon), self._drifts * horizon
        ends_below = ndtr(-(self._starts + move) / root)
        log_reflected = log_ndtr((move - self._starts) / root) - 2.0 * self._drifts * self._starts
        probabilities = (ends_below + np.exp(log_reflected)).clip(max=1.0)
        super().__init__(counts, loadings, probabilities, horizon)
        steps = math.ceil(horizon * (steps_per_year or _STEPS_PER_YEAR) - 1e-9)
        steps = max(steps, 1 if steps_per_year else _MIN_STEPS)
        self.step_lengths = np.full(steps, horizon / steps)
        self.warnings = (
            JobWarning(
                "first_passage_steps",
                f"Each firm's chance of default is exact. Within each of the {steps:,} steps, "
                f"though, firms cross their barriers independently and at a uniform time, which "
                f"adds a bias that is not in the intervals. simulation.steps_per_year shrinks it.",
            ),
        )

    def _times(self, shocks: Iterator[Floats], stream: Stream, times: Floats) -> None:
        entries, length = self.latent.entries, float(self.step_lengths[0])
        levels, drifts = self._starts[entries], self._drifts[entries] * length
        times[:, levels == 0] = 0.0
        for step, shock in enumerate(shocks):
            following = levels + drifts + math.sqrt(length) * shock
            # A bridge crosses with the chance exp(−2·start·end/length).
            reach = -0.5 * length * np.log(stream.uniforms(*times.shape))
            crossed = (levels * following <= reach) & (times == np.inf)
            times[crossed] = length * (step + stream.uniforms(int(crossed.sum())))
            levels = following


class Migration(_Stepped):
    def __init__(
        self,
        counts: Integers,
        loadings: Floats,
        ratings: Sequence[str],
        chain: RatingMigration,
        horizon: float,
    ) -> None:
        from scipy.special import ndtri

        matrix = np.array(chain.transition_matrix)
        sums = matrix.sum(axis=1)
        matrix /= sums[:, None]
        self.warnings = tuple(
            JobWarning(
                "transition_row_rescaled",
                f"The transition row of {rating!r} sums to {total:.6g}, and was rescaled to 1.",
            )
            for rating, total in zip(chain.ratings, sums, strict=True)
            if abs(total - 1) > 1e-12
        )
        years = int(horizon + 1e-9)
        self._ratings = np.array([chain.ratings.index(rating) for rating in ratings])
        # `[boundary, rating]`: a shock under it takes a name past that boundary.
        self._boundaries = ndtri(np.cumsum(matrix[:, :0:-1], axis=1).clip(max=1.0)).T.copy()
        probabilities = np.linalg.matrix_power(matrix, years)[self._ratings, -1].clip(max=1.0)
        super().__init__(counts, loadings, probabilities, horizon)
        self.step_lengths = np.ones(years)

    def _times(self, shocks: Iterator[Floats], stream: Stream, times: Floats) -> None:
        ratings = np.broadcast_to(self._ratings[self.latent.entries], times.shape)
        for year, shock in enumerate(shocks, 1):
            ratings = np.sum([shock < boundary[ratings] for boundary in self._boundaries], axis=0)
            times[(ratings == len(self._boundaries)) & (times == np.inf)] = min(year, self.horizon)
