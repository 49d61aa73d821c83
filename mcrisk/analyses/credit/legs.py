"""The legs of a pool's tranches: the means that a run keeps, and the figures made of them."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcrisk.analyses.credit.conditional import Writedowns
from mcrisk.analyses.credit.contracts import TranchedRequest, TrancheResult
from mcrisk.analyses.credit.defaults import Defaults, Detail
from mcrisk.analyses.credit.sampling import PathFigures, SamplingPlan
from mcrisk.analyses.credit.sensitivities import Sensitivities
from mcrisk.analyses.credit.writedowns import TrancheWaterfall
from mcrisk.graph import constant, exceeds, reshape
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
    Conditional Monte Carlo has no `products` and, unless its pool is rounded, has `loss_squares`
    in the place of `hit`.

    Sensitivities add their `slopes`. `baselines` are the legs' rough means, and None in a pilot,
    which leaves the sensitivities out.
    """
    tranches, pool = len(request.tranche_terms.attachments), request.writedowns
    slopes = request.slopes if baselines else None
    conditional = request.conditional_legs if sampling.design.conditional else None
    is_exact = conditional is not None and conditional.pool.is_exact
    pools = [pool] if conditional is None or is_exact else [pool, conditional.pool.writedowns]
    leg_rows, slope_rows = 3 * tranches * len(pools), slopes.rows if slopes else 0
    if is_exact and not slopes:
        driver, weights, factors = request.sampler.factors(sampling)
        rows = constant(np.zeros(leg_rows))
    else:
        driver, weights, rows, factors = request.sampler.simulate(
            sampling,
            _drawn_figures(request, pools, slopes, with_pool_loss=bool(sampling.targets)),
            leg_rows + slope_rows + bool(sampling.targets),
            slopes.detail if slopes else Detail.WHEN,
        )
    drawn = reshape(rows[:leg_rows], len(pools), 3, tranches)
    all_legs = drawn[0]
    if conditional is None:
        weighted = all_legs * weights
    else:
        expected = conditional.node(factors[:, 0], driver.extra_normals(1))
        is_in_reach = 1.0 * ~out_of_reach(request)
        all_legs = expected if is_exact else (expected + (drawn[0] - drawn[1])) * is_in_reach
        # Only the excess over a usual value is weighted, so a sure loss takes no noise from that.
        usual = conditional.usual_legs * is_in_reach
        weighted = (all_legs - usual) * weights + usual
    means = {"protection": weighted[0], "forgone": weighted[1], "loss": weighted[2]}
    if is_exact:
        means["loss_squares"] = weighted[2] * weighted[2]
    else:
        means["hit"] = exceeds(drawn[0, 2], 0.0)
    if conditional is None:
        means["products"] = weighted[:2, :1] * all_legs[:2, 0]
    payoffs = {"legs": all_legs} if request.sensitivities or sampling.targets else {}
    if sampling.targets:
        means |= {"weight": weights, "pool_loss": rows[-1] * weights}
        payoffs["pool_loss"] = rows[-1]
    estimator = Estimator.of(driver, sampling.design, weights, means, payoffs)
    if slopes is None:
        return estimator
    own_rows = rows[leg_rows : leg_rows + slope_rows]
    return slopes.added_to(estimator, own_rows, drawn[0, :2] - np.array(baselines))


def out_of_reach(request: TranchedRequest) -> NDArray[np.bool_]:
    """`[tranche]`: whether no loss can reach it."""
    return request.tranche_terms.attachments >= request.sampler.max_loss * (1 - _ROUNDING)


def _drawn_figures(
    request: TranchedRequest,
    pools: list[Writedowns],
    slopes: Sensitivities | None,
    with_pool_loss: bool,
) -> PathFigures:
    """A path's rows: the tranches' legs in each pool, those of any slopes, and the pool's loss."""
    waterfall = TrancheWaterfall(*request.tranche_terms[:2], request.terms)
    recoveries_differ = np.ptp(pools[0].payouts) > 0

    def figures(factors: Floats, defaults: Defaults, stream: Stream) -> Floats:
        width, ordered = factors.shape[2], defaults
        if recoveries_differ:  # defaults on one date take their turns at random
            order = np.lexsort((stream.uniforms(len(defaults.times)), defaults.times))
            ordered = Defaults(defaults.paths[order], defaults.groups[order], defaults.times[order])
        rows: list[Any] = [waterfall.legs(width, ordered, *p).reshape(-1, width) for p in pools]
        if slopes:
            rows.append(slopes.of(factors[:, 0], defaults, stream))
        if with_pool_loss:
            rows.append(np.bincount(defaults.paths, pools[0].sizes[defaults.groups], width)[None])
        return np.vstack(rows) if len(rows) > 1 else rows[0]

    return figures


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
        self._running_spread = request.tranche_terms.running_spreads[tranche]
        self._protection, self._forgone = means["protection"][tranche], means["forgone"][tranche]
        self._loss = means["loss"][tranche]
        self.hits = None if out_of_reach(request)[tranche] else round(self._share_hit * paths)
        """How many paths reached the tranche; None if no loss can."""
        riskless = request.riskless_annuity
        self._annuity = riskless - self._forgone
        self._mean_annuity = max(float(self._annuity.mean()), _ROUNDING * riskless)
        self._spread = self._protection.mean() / self._mean_annuity

    @property
    def _share_hit(self) -> float:
        """Of the paths. For expected losses it is the effective share, (Σx)²/Σx² over n."""
        if "hit" in self._means:
            return float(self._means["hit"][self._tranche].mean())
        square = self._means["loss_squares"][self._tranche].mean()
        return float(self._loss.mean() ** 2 / square) if square > _SMALLEST_ERROR**2 else 0.0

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

    @property
    def plain_variance(self) -> float:
        """On one plain path, of protection + spread·forgone, from which the par spread takes its
        error. For the first tranche."""
        mix = np.array([1.0, self.figures.par_spread.value])
        mean = mix @ [self._protection.mean(), self._forgone.mean()]
        return float(mix @ self._means["products"].mean(axis=-1) @ mix - mean**2)

    def reduction_factor(self, plain_variance: float) -> float | None:
        """Plain sampling's variance of the par spread over this run's."""
        error = self.figures.par_spread.std_error * self.figures.annuity.value
        is_defined = error > _SMALLEST_ERROR and plain_variance > 0
        return plain_variance / (self._paths * error**2) if is_defined else None
