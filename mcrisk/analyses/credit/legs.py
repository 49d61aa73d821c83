"""The legs of a pool's tranches: the means that a run keeps, and the figures made of them."""

from functools import cached_property
from typing import Any

import numpy as np

from mcrisk.analyses.credit.contracts import TranchedRequest, TrancheResult
from mcrisk.analyses.credit.defaults import Defaults, Detail
from mcrisk.analyses.credit.sampling import SamplingPlan
from mcrisk.analyses.credit.writedowns import TrancheWaterfall
from mcrisk.graph import exceeds, reshape
from mcrisk.montecarlo.estimation.estimate import Estimate, estimates, unseen_probability
from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Stream

_ROUNDING = 1e-12
"""Relative: of a loss that reaches an edge, and of an annuity that is all but wiped out."""
_SMALLEST_ERROR = 1e-150
"""The square of a smaller one underflows."""


def legs_estimator(
    request: TranchedRequest, sampling: SamplingPlan, baselines: list[list[float]] | None
) -> Estimator:
    """The estimator of each tranche's `protection`, `forgone` premium and `loss`, and of whether
    a path `hit` it.

    `products` are the second moments of the first tranche's two legs, which give plain sampling's
    variance. Under importance sampling, `weight` and `pool_loss` are the control variates.

    Sensitivities add their `slopes`. `baselines` are the legs' rough means, and None in a pilot,
    which leaves the sensitivities out.
    """
    (attachments, detachments, _), (sizes, payouts) = request.tranche_terms, request.writedowns
    waterfall = TrancheWaterfall(attachments, detachments, request.terms)
    slopes = request.slopes if baselines else None
    recoveries_differ = np.ptp(payouts) > 0

    def figures(factors: Floats, defaults: Defaults, stream: Stream) -> Floats:
        width, ordered = factors.shape[2], defaults
        if recoveries_differ:  # defaults on one date take their turns at random
            order = np.lexsort((stream.uniforms(len(defaults.times)), defaults.times))
            ordered = Defaults(defaults.paths[order], defaults.groups[order], defaults.times[order])
        rows: list[Any] = [waterfall.legs(width, ordered, sizes, payouts).reshape(-1, width)]
        if slopes:
            rows.append(slopes.of(factors[:, 0], defaults, stream))
        if sampling.targets:
            rows.append(np.bincount(defaults.paths, sizes[defaults.groups], width)[None])
        return np.vstack(rows) if len(rows) > 1 else rows[0]

    leg_rows, slope_rows = 3 * len(attachments), slopes.rows if slopes else 0
    driver, weights, rows = request.sampler.simulate(
        sampling,
        figures,
        leg_rows + slope_rows + bool(sampling.targets),
        slopes.detail if slopes else Detail.WHEN,
    )
    all_legs = reshape(rows[:leg_rows], 3, len(attachments))
    legs, loss = all_legs[:2], all_legs[2]
    weighted = legs * weights
    means = {
        "protection": weighted[0],
        "forgone": weighted[1],
        "loss": loss * weights,
        "hit": exceeds(loss, 0.0),
        "products": weighted[:, :1] * legs[:, 0],
    }
    payoffs = {"legs": all_legs} if request.sensitivities or sampling.targets else {}
    if sampling.targets:
        means |= {"weight": weights, "pool_loss": rows[-1] * weights}
        payoffs["pool_loss"] = rows[-1]
    estimator = Estimator.of(driver, sampling.design, weights, means, payoffs)
    if slopes is None:
        return estimator
    own_rows = rows[leg_rows : leg_rows + slope_rows]
    return slopes.added_to(estimator, own_rows, legs - np.array(baselines))


class TrancheLegs:
    """One tranche's figures, from the replicates' means of `legs_estimator`."""

    def __init__(
        self,
        request: TranchedRequest,
        tranche: int,
        means: dict[str, Floats],
        paths: int,
        plain_share: float,
    ) -> None:
        """`means` has each of the estimator's figures by name, as `[..., replicate]`."""
        self._request, self._tranche, self._means = request, tranche, means
        self._paths, self._plain_share = paths, plain_share
        attachment, _, self._running_spread = (row[tranche] for row in request.tranche_terms)
        self._protection, self._forgone = means["protection"][tranche], means["forgone"][tranche]
        self._loss = means["loss"][tranche]
        is_out_of_reach = attachment >= request.sampler.max_loss * (1 - _ROUNDING)
        self.hits = None if is_out_of_reach else round(means["hit"][tranche].mean() * paths)
        """How many paths reached the tranche; None if no loss can."""
        riskless = request.riskless_annuity
        self._annuity = riskless - self._forgone
        self._mean_annuity = max(float(self._annuity.mean()), _ROUNDING * riskless)
        self._spread = self._protection.mean() / self._mean_annuity

    def _estimates(self, rows: Floats) -> list[Estimate]:
        return estimates(Moments.of(rows), self._request.simulation.confidence)

    @cached_property
    def figures(self) -> TrancheResult:
        """The tranche's result, without sensitivities.

        The par spread is a ratio. By the delta method its error is that of protection −
        spread·annuity, over the annuity.
        """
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
        for name, bound in self._unseen_outcome(found["expected_loss"]).items():
            found[name] = found[name].plus(bound)
        return TrancheResult.model_validate(found)

    def _unseen_outcome(self, loss: Estimate) -> dict[str, Estimate]:
        """Bounds to add to the figures if no path hit the tranche, or if all wiped it out.

        The paths' own scatter is then 0, though the other outcome is possible.
        """
        request = self._request
        riskless, discount = request.riskless_annuity, request.final_discount
        if self.hits == 0:
            paths = self._paths * self._plain_share
            effects = {
                "par_spread": 1 / riskless,
                "upfront": 1 + self._running_spread * riskless,
                "protection_leg": 1.0,
                "annuity": -riskless,
                "expected_loss": 1.0,
                "zero_coupon_value": -discount,
            }
        elif loss.value > 1 - _ROUNDING and loss.std_error < _ROUNDING:
            paths, effects = self._paths, {"expected_loss": -1.0, "zero_coupon_value": discount}
        else:
            return {}
        probability = unseen_probability(paths, request.simulation.confidence)
        return {name: probability.times(effect) for name, effect in effects.items()}

    def with_sensitivities(self) -> TrancheResult:
        """The tranche's result, with its sensitivities if they were asked for."""
        parameters = self._request.slopes
        if parameters is None:
            return self.figures
        protection, forgone = self._means["slopes"][:, :, self._tranche]
        slopes = {
            "par_spread": (protection + self._spread * forgone) / self._mean_annuity,
            "upfront": protection + self._running_spread * forgone,
        }
        by_figure = {
            name: parameters.as_result(self._estimates(rows)) for name, rows in slopes.items()
        }
        return self.figures.replace(sensitivities=by_figure)

    def reduction_factor(self) -> float | None:
        """Plain sampling's variance of the par spread over this run's. For the first tranche."""
        spread = self.figures.par_spread.value
        error = self.figures.par_spread.std_error * self.figures.annuity.value
        mix = np.array([1.0, spread])  # the error is that of protection + spread·forgone
        mean = mix @ [self._protection.mean(), self._forgone.mean()]
        variance = float(mix @ self._means["products"].mean(axis=-1) @ mix - mean**2)
        is_defined = error > _SMALLEST_ERROR and variance > 0
        return variance / (self._paths * error**2) if is_defined else None
