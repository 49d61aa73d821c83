"""The legs of a pool's layers: the sums that a run keeps, and the estimates that those give."""

from functools import cached_property

import numpy as np

from mcrisk.analyses.credit.contracts import LayeredRequest, TrancheResult
from mcrisk.analyses.credit.defaults import Defaults
from mcrisk.analyses.credit.sampling import Aim
from mcrisk.analyses.credit.writedowns import Layers
from mcrisk.graph import concatenate, exceeds, reshape
from mcrisk.montecarlo.estimation.estimate import Estimate, estimates, unseen_probability
from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Stream


def legs_estimator(request: LayeredRequest, aim: Aim, usual: list[list[float]] | None) -> Estimator:
    """For each layer: its protection, forgone premium and loss, and whether it was hit.

    The `products` of the first layer's two legs give plain sampling's variance. With `usual`, the
    legs' rough means, `scored` is each leg's excess times each score, `[leg, score, layer]`.
    """
    layers, (sizes, payouts) = request.layers, request.writedowns
    pool, recoveries_differ = Layers(layers, request.terms), np.ptp(payouts) > 0
    scores = request.scores if usual else None

    def figures(factors: Floats, defaults: Defaults, stream: Stream) -> Floats:
        width, turns = factors.shape[2], defaults
        if recoveries_differ:  # defaults on one date take their turns at random
            order = np.lexsort((stream.uniforms(len(defaults.times)), defaults.times))
            turns = Defaults(defaults.paths[order], defaults.entries[order], defaults.times[order])
        legs = pool.written_down(width, turns, sizes, payouts).reshape(-1, width)
        return np.vstack([legs, scores.of(factors[:, 0], defaults)]) if scores else legs

    leg_rows, score_rows = 3 * len(layers), scores.count if scores else 0
    driver, weights, rows = request.sampler.rows(aim, leg_rows + score_rows, figures, timed=True)
    legs = reshape(rows[:leg_rows], 3, len(layers))
    weighted = legs * weights
    first = legs[:2, 0]
    products = concatenate([weighted[:2, 0] * first[0], weighted[1:2, 0] * first[1]])
    means = {
        "protection": weighted[0],
        "forgone": weighted[1],
        "loss": weighted[2],
        "hit": exceeds(legs[2], 0.0),
        "products": products,
    }
    if scores and usual:
        excess = (legs[:2] - np.array(usual)) * weights
        means["scored"] = excess[:, None] * rows[leg_rows:][:, None]
    payoffs = {"legs": legs[:2]} if request.sensitivities else None
    return Estimator.of(driver, aim.design, weights, means, payoffs)


class LayerSums:
    """One layer's part of the sums of `legs_estimator`."""

    def __init__(
        self,
        request: LayeredRequest,
        layer: int,
        means: dict[str, Floats],
        paths: int,
        plain_share: float,
    ) -> None:
        """`means` has each figure of `legs_estimator` by name, as `[..., replicate]`."""
        self._request, self._layer, self._means = request, layer, means
        self._paths, self._plain_share = paths, plain_share
        attachment, _, self._running_spread = request.layers[layer]
        self._protection, self._forgone = means["protection"][layer], means["forgone"][layer]
        self._loss = means["loss"][layer]
        is_out_of_reach = attachment >= request.sampler.highest * (1 - 1e-12)
        self.hits = None if is_out_of_reach else round(means["hit"][layer].mean() * paths)
        """How many paths reached the layer; None if none can."""
        riskless = request.riskless_annuity
        self._annuity = riskless - self._forgone
        self._mean_annuity = max(float(self._annuity.mean()), 1e-12 * riskless)
        self._spread = self._protection.mean() / self._mean_annuity

    def _estimates(self, rows: Floats) -> list[Estimate]:
        return estimates(Moments.of(rows), self._request.simulation.confidence)

    @cached_property
    def figures(self) -> TrancheResult:
        """A spread's error is that of protection − spread·annuity, which holds their covariance."""
        protection, annuity, spread = self._protection, self._annuity, self._spread
        rows = {
            "par_spread": spread + (protection - spread * annuity) / self._mean_annuity,
            "upfront": protection - self._running_spread * annuity,
            "protection_leg": protection,
            "annuity": annuity,
            "expected_loss": self._loss,
            "zero_coupon_value": self._request.final_discount * (1 - self._loss),
        }
        found = dict(zip(rows, self._estimates(np.array(list(rows.values()))), strict=True))
        for name, bound in self._unseen(found["expected_loss"]).items():
            found[name] = found[name].plus(bound)
        return TrancheResult.model_validate(found)

    def _unseen(self, loss: Estimate) -> dict[str, Estimate]:
        """What the outcome that no path had could add: any loss, or any survival."""
        request = self._request
        riskless, discount = request.riskless_annuity, request.final_discount
        if self.hits == 0:
            paths = self._paths * self._plain_share
            sizes = {
                "par_spread": 1 / riskless,
                "upfront": 1 + self._running_spread * riskless,
                "protection_leg": 1.0,
                "annuity": -riskless,
                "expected_loss": 1.0,
                "zero_coupon_value": -discount,
            }
        elif loss.value > 1 - 1e-12 and loss.std_error < 1e-12:
            paths, sizes = self._paths, {"expected_loss": -1.0, "zero_coupon_value": discount}
        else:
            return {}
        chance = unseen_probability(paths, request.simulation.confidence)
        return {name: chance.times(size) for name, size in sizes.items()}

    def with_sensitivities(self) -> TrancheResult:
        scores = self._request.scores
        if scores is None:
            return self.figures
        paid, forgone = self._means["scored"][:, :, self._layer]
        moves = {
            "par_spread": (paid + self._spread * forgone) / self._mean_annuity,
            "upfront": paid + self._running_spread * forgone,
        }
        laid_out = {name: scores.laid_out(self._estimates(rows)) for name, rows in moves.items()}
        return self.figures.replace(sensitivities=laid_out)

    def reduction_factor(self) -> float | None:
        """Plain sampling's variance of the spread over this run's. For the first layer only."""
        spread = self.figures.par_spread.value
        error = self.figures.par_spread.std_error * self.figures.annuity.value
        products = self._means["products"].mean(axis=1)
        paid_squared, product, forgone_squared = products.tolist()
        mean = float(self._protection.mean() + spread * self._forgone.mean())
        variance = paid_squared + spread * (2 * product + spread * forgone_squared) - mean**2
        return variance / (self._paths * error**2) if error > 1e-150 and variance > 0 else None
