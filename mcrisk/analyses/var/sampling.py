"""Sampling for value at risk: twists of the delta-gamma approximation, and Sobol points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcrisk.analyses.var.exposure import Exposure
from mcrisk.analyses.var.factors import CopulaFactors, Factors, ResampledFactors
from mcrisk.analyses.var.remote_losses import remote_loss_twists
from mcrisk.montecarlo.auto import SamplingProblem
from mcrisk.montecarlo.estimation.losses import weighted_quantiles
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.loss_plan import (
    loss_estimator,
    pilot_payoffs,
    weights_do_harm,
)
from mcrisk.montecarlo.replicated_plan import design_for
from mcrisk.montecarlo.sampling.twisting import Twist
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.request import Request
from mcrisk.simulation.driver import Driver

_PLAIN_SHARE = 0.15
"""The share of untwisted paths: however poor the approximation, no weight exceeds its inverse."""
_REMOTE_SHARE = 0.25
"""The share of paths for remote losses, if the book has any."""
_MAX_TWISTS = 6
"""Each costs an exponential on every path, and one twist covers the figures near its own."""
_LOWEST_CUMULANT = -300.0
"""No twist goes deeper than a probability of e⁻³⁰⁰, so that squared weights do not underflow."""
_UNTWISTED = [Twist(probability=1.0)]


def var_estimator(
    exposure: Exposure, factors: Factors, techniques: Sequence[str], twists: Sequence[Twist]
) -> Estimator:
    """The estimator of each position's loss. Its pilots also give the loss's `approximation`."""
    driver = Driver()
    drawn = factors.draw(driver, twists, aligned=bool({"sobol", "stratified"} & set(techniques)))
    parts = exposure.losses(drawn.returns)
    design, weights = design_for(techniques), driver.weights * drawn.weight
    return loss_estimator(driver, design, weights, parts, approximation=drawn.approximation)


def _mixture(factors: Factors, thresholds: Sequence[float], remote: Sequence[Twist]) -> list[Twist]:
    """Twists to the first threshold, to some of the others and to remote losses; and no twist.

    The first threshold gets as many paths as the others together.
    """
    others = np.sort(thresholds[1:])
    if others.size:
        others = others[np.unique(np.linspace(0, len(others) - 1, _MAX_TWISTS - 1).astype(int))]
    shares = np.append(max(len(others), 1), np.ones(len(others)))
    shares *= (1.0 - _PLAIN_SHARE - _REMOTE_SHARE * bool(remote)) / shares.sum()
    twists = [factors.form.twist_to(float(x), _LOWEST_CUMULANT) for x in (thresholds[0], *others)]
    return [
        *(t.replace(probability=s) for t, s in zip(twists, shares.tolist(), strict=True)),
        *(twist.replace(probability=_REMOTE_SHARE * twist.probability) for twist in remote),
        Twist(probability=_PLAIN_SHARE),
    ]


@dataclass(frozen=True)
class VarFit:
    """The techniques and twists of a run, and a pilot's losses and weights under them."""

    techniques: Sequence[str]
    twists: list[Twist]
    estimator: Estimator
    losses: Floats
    weights: Floats


class VarSampling(SamplingProblem[VarFit]):
    """Importance sampling by twisting the book's delta-gamma approximation.

    The figures are the VaR at each level, the probability of each loss threshold, and last what the
    ES owes to losses that the approximation does not see.
    """

    def __init__(
        self,
        request: Request,
        exposure: Exposure,
        factors: Factors,
        levels: Sequence[float],
        loss_thresholds: Sequence[float] = (),
    ) -> None:
        supported = () if isinstance(factors, ResampledFactors) else ("importance", "sobol")
        super().__init__(request.simulation, supported)
        self._request, self._exposure, self._factors = request, exposure, factors
        self._tails, self._thresholds = 1.0 - np.array(levels), loss_thresholds

    @cached_property
    def _rough_quantiles(self) -> list[float]:
        """Of the approximation's quadratic form, at each level."""
        return [self._factors.form.threshold_at(tail) for tail in self._tails]

    @cached_property
    def _remote_twists(self) -> list[Twist]:
        rough_var, tail = self._factors.offset + min(self._rough_quantiles), self._tails.min()
        return remote_loss_twists(self._exposure, self._factors, rough_var, float(tail))

    def chances(self) -> list[float]:
        of_thresholds = [0.0] * len(self._thresholds)
        return [*self._tails.tolist(), *of_thresholds, 0.0 if self._remote_twists else 1.0]

    def fit(self, techniques: Sequence[str], figures: Sequence[int]) -> VarFit:
        twists = self._twists(techniques, figures) if figures else _UNTWISTED
        estimator = var_estimator(self._exposure, self._factors, techniques, twists)
        pilot = pilot_payoffs(estimator, self._request, "grid")
        return VarFit(techniques, twists, estimator, pilot["loss"], pilot["weights"])

    def _twists(self, techniques: Sequence[str], figures: Sequence[int]) -> list[Twist]:
        """Twist to rough quantiles of the approximation, then to those that a pilot finds."""
        factors = self._factors
        asked = [threshold - factors.offset for threshold in self._thresholds]

        def toward(quantiles: Sequence[float]) -> list[Twist]:
            thresholds = [*quantiles, *asked]
            chosen = [thresholds[figure] for figure in figures if figure < len(thresholds)]
            return _mixture(factors, chosen or thresholds[:1], self._remote_twists)

        rough = toward(self._rough_quantiles)
        if isinstance(factors, CopulaFactors):  # its form is normal, so those quantiles are exact
            return rough
        estimator = var_estimator(self._exposure, factors, techniques, rough)
        pilot = pilot_payoffs(estimator, self._request, "twist")
        quantiles = weighted_quantiles(pilot["approximation"], pilot["weights"], self._tails)
        return toward(quantiles.tolist())

    def weights_do_harm(self, fit: VarFit) -> bool:
        """On a hedged book the approximation can point the wrong way."""
        return weights_do_harm(fit.losses, fit.weights, float(self._tails[0]))
