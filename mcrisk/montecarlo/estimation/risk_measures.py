"""VaR, ES, tail probabilities and contributions from a binned loss distribution.

Every figure comes from the pooled distribution. The replicates give only its error, through the
figure's linearisation: a mean of the replicates' own quantiles would be biased.
"""

import numpy as np

from mcrisk.montecarlo.estimation.estimate import (
    Estimate,
    estimates,
    rests_on_few_samples,
    unseen_probability,
)
from mcrisk.montecarlo.estimation.histogram import Histogram
from mcrisk.montecarlo.estimation.losses import NEAR_CELLS, LossGrid, LossTally
from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.numerics.arrays import Floats

MIN_TAIL_PATHS = 10
"""With fewer paths in a tail, its figures are bounded rather than measured."""
RELIABLE_TAIL_PATHS = 30
"""With this many, their error is steady enough for a target to stop on."""


class RiskMeasures:
    """Reads risk measures, each with its error, from a tally of losses."""

    def __init__(
        self, grid: LossGrid, tally: LossTally, confidence: float, max_weight: float = 1.0
    ) -> None:
        """`max_weight` bounds every path's weight, and so the chance of a loss that none met."""
        self._max_weight = max_weight
        self._grid, self._tally, self._confidence = grid, tally, confidence
        padded = np.pad(tally.bins / tally.members, ((0, 0), (0, 0), (0, 1)))
        self._mass, self._loss = np.cumsum(padded[..., ::-1], axis=2)[..., ::-1]
        """`[replicate, bin]`: the probability and the mean loss of that bin and all above it."""
        self._pooled = self._mass.mean(axis=0)
        self._counts = np.cumsum(np.append(tally.ranges[2], 0.0)[::-1])[::-1]

    @property
    def is_weighted(self) -> bool:
        """Whether the paths came from importance sampling."""
        return self._max_weight > 1

    def _estimates(self, rows: Floats) -> list[Estimate]:
        return estimates(Moments.of(np.atleast_2d(rows)), self._confidence)

    def _locate(self, tail: float) -> tuple[int, float, float]:
        """A quantile's bin, the share of that bin above it, and the quantile, from its tail."""
        filled = np.flatnonzero(self._tally.ranges[2])
        reached = filled[self._pooled[filled] > max(tail, 0.0) * (1 + 1e-12)]
        place = int(reached[-1] if reached.size else filled[0])
        mass = self._pooled[place] - self._pooled[place + 1]
        share = (
            float(np.clip((tail - self._pooled[place + 1]) / mass, 0.0, 1.0)) if mass > 0 else 0.0
        )
        low, high = self._tally.ranges[:2, place]
        return place, share, float(high - share * (high - low))

    def quantile(self, tail: float) -> float:
        """The loss that is exceeded with this probability."""
        return self._locate(tail)[2]

    def tail_at_var(self, level: float) -> Estimate:
        """The chance of a loss beyond the estimated VaR. Its error is the VaR's, in probability."""
        place, share, _ = self._locate(1.0 - level)
        return self._estimates(
            (1 - share) * self._mass[:, place + 1] + share * self._mass[:, place]
        )[0]

    def var(self, level: float) -> Estimate:
        """Value at risk: the lowest loss x with P(L ≤ x) ≥ level."""
        return self.var_from_tail(level, self.tail_at_var(level))

    def var_from_tail(self, level: float, tail: Estimate) -> Estimate:
        """The VaR with Woodruff's (1952) interval: the quantiles at the ends of the `tail`'s
        interval.
        """
        reach = tail.ci[1] - tail.value
        low, value, high = (self.quantile(1.0 - level + side * reach) for side in (1, 0, -1))
        error = 0.5 * (high - low) * tail.std_error / reach if reach else 0.0
        return Estimate(value=value, std_error=error, ci=(low, high))

    def es(self, level: float) -> Estimate:
        """Expected shortfall: the mean of the VaR over the levels above this one."""
        return estimates(self._es_moments(level), self._confidence)[0]

    def es_rests_on_few_paths(self, level: float) -> bool:
        return bool(rests_on_few_samples(self._es_moments(level))[0])

    @property
    def highest(self) -> float:
        """The largest loss on any path."""
        return float(self._tally.ranges[1].max())

    def _es_moments(self, level: float) -> Moments:
        """The replicates' moments of VaR + E(L − VaR)⁺/(1 − level): the ES, with atoms too."""
        place, share, var = self._locate(1.0 - level)
        excess = self._loss[:, place + 1] - var * self._mass[:, place + 1]
        inside = share * (self._mass[:, place] - self._mass[:, place + 1])
        excess += inside * 0.5 * (self._tally.ranges[1, place] - var)
        return Moments.of((var + excess / (1.0 - level))[None])

    def _above(self, loss: float) -> int:
        """The first bin of the losses from this edge up."""
        return int(np.searchsorted(self._grid.edges, loss)) + 1

    def paths_beyond_var(self, level: float) -> int:
        """How many paths lost more than the VaR, or as much if it is an atom."""
        place, share, _ = self._locate(1.0 - level)
        low, high, count = self._tally.ranges[:, place]
        return int(self._counts[place + 1] + count * (1.0 if low == high else share))

    def paths_from(self, threshold: float) -> int:
        """How many paths lost at least this much."""
        return int(self._counts[self._above(threshold)])

    def tail_probability(self, threshold: float) -> Estimate:
        """P(L ≥ threshold). If no path reached it, or every path did, the interval is a bound."""
        if self.paths_from(threshold) == self._tally.paths:
            missed = unseen_probability(self._tally.paths / self._max_weight, self._confidence)
            return missed.replace(value=1.0, ci=(1.0 - missed.ci[1], 1.0))
        if self.paths_from(threshold):
            found = self._estimates(self._mass[:, self._above(threshold)])[0]
            low, high = np.clip(found.ci, 0.0, 1.0).tolist()
            return found.replace(value=min(found.value, 1.0), ci=(low, high))
        return unseen_probability(self._tally.paths / self._max_weight, self._confidence)

    def contributions(self, level: float) -> list[Estimate]:
        """Each part's mean loss in the tail beyond the VaR. They sum to the ES.

        The tally has that mean from the anchor up, and cell by cell around it. Within the VaR's own
        cell each part is regressed on the loss. Those lines sum to the loss, so the parts sum to
        the ES.
        """
        tally, tail, anchor = self._tally, 1.0 - level, self._grid.anchor
        anchored, near = tally.tail_parts / tally.members, tally.near_parts / tally.paths
        mass, loss = self._mass[:, self._above(anchor)], self._loss[:, self._above(anchor)]
        offset, middle = self.quantile(tail) - anchor, NEAR_CELLS // 2
        cell = int(self._grid.cells(np.array(offset).clip(-self._grid.reach, self._grid.reach)))
        passed = near[cell + 1 : middle, :, 0].sum(axis=0) - near[middle : cell + 1, :, 0].sum(
            axis=0
        )
        sums, gram = near[cell, :-2], near[cell, -2:]
        if np.linalg.det(gram) > 1e-9 * gram[0, 0] * gram[1, 1] > 0:
            at_anchor, slopes = np.linalg.solve(gram, sums.T)
        else:
            means = sums[:, 0] / gram[0, 0] if gram[0, 0] > 0 else anchored.mean(axis=1)
            slopes = means / means.sum() if means.sum() else np.full(len(means), 1.0 / len(means))
            at_anchor = means + slopes * (anchor - means.sum())
        missing_mass = tail - mass.mean() - passed[-2]
        missing_excess = (
            tail * (self.es(level).value - anchor) - (loss - anchor * mass).mean() - passed[-1]
        )
        values = (
            anchored.mean(axis=1) + passed[:-2] + at_anchor * missing_mass + slopes * missing_excess
        )
        # The error takes each part's mean at VaR from the cells around, which are steadier.
        around = near[max(cell - 1, 0) : cell + 2, :, 0].sum(axis=0)
        at_var = around[:-2] / around[-2] if around[-2] > 0 else at_anchor + slopes * offset
        noise = anchored - np.outer(at_var, mass)
        return self._estimates((noise + (values - noise.mean(axis=1))[:, None]) / tail)

    def histogram(self) -> Histogram:
        """The probability of each reported bin."""
        edges = self._grid.histogram
        places = [self._above(edge) for edge in edges[1:-1]]
        above = np.vstack([self._mass[:, 0], self._mass[:, places].T, np.zeros(len(self._mass))])
        return Histogram(edges=edges, probabilities=self._estimates(above[:-1] - above[1:]))

    def effective_sample_size(self) -> float:
        """(Σw)²/Σw² over the paths in the tail."""
        total = self._pooled[self._above(self._grid.anchor)] * self._tally.paths
        return float(total**2 / self._tally.tail_squares) if self._tally.tail_squares else 0.0
