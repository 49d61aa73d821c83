"""VaR, ES, tail probabilities and contributions from a binned loss distribution.

Every figure comes from the pooled distribution. The replicates give only its error, through the
figure's linearisation: a mean of the replicates' own quantiles would be biased.
"""

import math

import numpy as np

from mcrisk.estimation.estimate import Estimate, estimates, student_quantile
from mcrisk.estimation.histogram import Histogram
from mcrisk.estimation.losses import LossGrid, LossTally
from mcrisk.estimation.moments import Moments
from mcrisk.numerics.arrays import Floats

FEWEST_TAIL_PATHS = 10


class RiskMeasures:
    def __init__(self, grid: LossGrid, tally: LossTally, confidence: float) -> None:
        self._grid, self._tally, self._confidence = grid, tally, confidence
        padded = np.pad(tally.bins / tally.members, ((0, 0), (0, 0), (0, 1)))
        self._mass, self._loss = np.cumsum(padded[..., ::-1], axis=2)[..., ::-1]
        """`[replicate, bin]`, from that bin up."""
        self._pooled = self._mass.mean(axis=0)
        self._counts = np.cumsum(np.append(tally.ranges[2], 0.0)[::-1])[::-1]

    def _estimates(self, rows: Floats) -> list[Estimate]:
        return estimates(Moments.of(np.atleast_2d(rows)), self._confidence)

    def _locate(self, tail: float) -> tuple[int, float, float]:
        """The quantile's bin, the share of that bin above it, and the quantile."""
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
        return self._locate(tail)[2]

    def tail_at_var(self, level: float) -> Estimate:
        """The chance of a loss beyond the estimated VaR, whose error is the VaR's in
        probability."""
        place, share, _ = self._locate(1.0 - level)
        return self._estimates(
            (1 - share) * self._mass[:, place + 1] + share * self._mass[:, place]
        )[0]

    def var(self, level: float) -> Estimate:
        return self.var_from_tail(level, self.tail_at_var(level))

    def var_from_tail(self, level: float, tail: Estimate) -> Estimate:
        """Woodruff's (1952) interval: the quantiles at the ends of the tail probability's."""
        reach = tail.ci[1] - tail.value
        low, value, high = (self.quantile(1.0 - level + side * reach) for side in (1, 0, -1))
        error = 0.5 * (high - low) * tail.std_error / reach if reach else 0.0
        return Estimate(value=value, std_error=error, ci=(low, high))

    def es(self, level: float) -> Estimate:
        """VaR + E(L − VaR)⁺/(1 − level), which is right with atoms too."""
        place, share, var = self._locate(1.0 - level)
        excess = self._loss[:, place + 1] - var * self._mass[:, place + 1]
        inside = share * (self._mass[:, place] - self._mass[:, place + 1])
        excess += inside * 0.5 * (self._tally.ranges[1, place] - var)
        return self._estimates(var + excess / (1.0 - level))[0]

    def _above(self, loss: float) -> int:
        return int(np.searchsorted(self._grid.edges, loss)) + 1

    def paths_beyond_var(self, level: float) -> int:
        place, share, _ = self._locate(1.0 - level)
        low, high, count = self._tally.ranges[:, place]
        return int(self._counts[place + 1] + count * (1.0 if low == high else share))

    def paths_from(self, threshold: float) -> int:
        return int(self._counts[self._above(threshold)])

    def tail_probability(self, threshold: float) -> Estimate:
        if self.paths_from(threshold):
            return self._estimates(self._mass[:, self._above(threshold)])[0]
        return unseen_probability(self._tally.paths, self._confidence)

    def contributions(self, level: float) -> list[Estimate]:
        """Each part's mean in the tail. They sum to ES.

        The tally holds that mean from the anchor up. Between the anchor and VaR a part is taken as
        linear in the loss; the lines sum to the loss, so the parts' corrections sum to the total's.
        """
        tally, tail, anchor = self._tally, 1.0 - level, self._grid.anchor
        sums, gram = tally.near_parts[:-2], tally.near_parts[-2:]
        anchored = tally.tail_parts / tally.members
        mass, loss = self._mass[:, self._above(anchor)], self._loss[:, self._above(anchor)]
        es = self.es(level).value
        if np.linalg.det(gram) > 1e-9 * gram[0, 0] * gram[1, 1]:
            at_anchor, slopes = np.linalg.solve(gram, sums.T)
        else:
            means = sums[:, 0] / gram[0, 0] if gram[0, 0] > 0 else anchored.mean(axis=1)
            slopes = means / means.sum() if means.sum() else np.full(len(means), 1.0 / len(means))
            at_anchor = means + slopes * (anchor - means.sum())
        missing_mass = tail - mass
        missing_loss = tail * es - loss.mean() - anchor * missing_mass.mean()
        at_var = at_anchor + slopes * (self.quantile(tail) - anchor)
        values = anchored.mean(axis=1) + at_anchor * missing_mass.mean() + slopes * missing_loss
        noise = anchored + np.outer(at_var, missing_mass)
        return self._estimates((noise + (values - noise.mean(axis=1))[:, None]) / tail)

    def histogram(self) -> Histogram:
        edges = self._grid.histogram
        places = [self._above(edge) for edge in edges[1:-1]]
        above = np.vstack([self._mass[:, 0], self._mass[:, places].T, np.zeros(len(self._mass))])
        return Histogram(edges=edges, probabilities=self._estimates(above[:-1] - above[1:]))

    def effective_sample_size(self) -> float:
        total = self._pooled[self._above(self._grid.anchor)] * self._tally.paths
        return float(total**2 / self._tally.tail_squares) if self._tally.tail_squares else 0.0


def unseen_probability(paths: int, confidence: float) -> Estimate:
    """An event unseen in n plain paths has a chance under −ln(1 − confidence)/n."""
    bound = min(-math.log1p(-confidence) / paths, 1.0)
    return Estimate(
        value=0.0, std_error=bound / student_quantile(confidence, np.inf), ci=(0.0, bound)
    )
