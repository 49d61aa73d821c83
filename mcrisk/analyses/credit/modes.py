"""The likeliest factors behind a large loss, to which importance sampling shifts them.

Given the factors z, P(L ≥ x) is at most exp(ψ − θx), the Chernoff bound at the tilt θ that lifts
the mean loss to x. Glasserman and Li (2005) shift the factors to the mode of that bound times the
factors' density.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mcrisk.analyses.credit.defaults import DefaultModel
from mcrisk.analyses.credit.factor_model import FactorModel, normal_probabilities
from mcrisk.analyses.credit.tilting import tilt
from mcrisk.numerics.arrays import Floats, Integers

NEGLIGIBLE_LOG_RATIO = 8.0
"""A way to reach the loss that is e⁸, or 3,000, times less likely than the likeliest is ignored."""
_NEVER_DEFAULTS = -1e100
"""A threshold below this stands for a probability of 0."""
_MIN_IDIOSYNCRATIC = 0.1
"""Without a shock of its own an obligor's default is a step in the factors, and has no slope."""
_SHOCK_RANGE = (-30.0, 8.0)
"""Of the shock thresholds, so that no probability rounds to 0 or 1."""
_FACTOR_RANGE = (-30.0, 30.0)
"""Of the search. The factors' density underflows not far beyond."""
_LOWEST_SCALE_FACTOR = -8.0
"""Of the normal behind a t copula's scale, whose quantile table ends at −9."""
_SCALE_STEP = 1e-4
"""Of the central difference that gives the slope of that table."""
_SEARCH_OPTIONS = {"maxiter": 30, "ftol": 1e-4}
"""Any shift is unbiased, so a rough mode is enough."""
_START_DEPTH = 4.0
"""How many standard deviations into the tail a search starts."""
_SCALE_START = -6.0
"""Where the search for a loss that comes from a t copula's scale alone starts."""
_SAME_MODE = 1.0
"""Modes nearer than this many standard deviations are sampled well by one shift."""


@dataclass(frozen=True)
class TailBound:
    """The Chernoff bound on the probability of a loss, as a function of the factors."""

    defaults: DefaultModel
    groups: Integers
    """Those of the default model that it counts."""
    model: FactorModel
    """The factor model of those groups."""
    losses: Floats
    """What one default in each of them loses."""

    @classmethod
    def of(cls, defaults: DefaultModel, losses: Floats) -> Self:
        """The bound over the groups that can lose anything."""
        model = replace(defaults.factor_model, min_idiosyncratic=_MIN_IDIOSYNCRATIC)
        can_lose = (model.thresholds > _NEVER_DEFAULTS) & (losses > 0)
        groups = np.flatnonzero(can_lose) if can_lose.any() else np.arange(len(losses))
        return cls(defaults, groups, model.only(groups), losses[groups])

    @property
    def exposures(self) -> Floats:
        """`[group]`: what it loses if all its obligors default."""
        return self.model.counts * self.losses

    def sampled(self, order: Integers, groups: int) -> Self:
        """The bound of a like portfolio of at most so many groups, which is cheaper to evaluate.

        It is a systematic sample in the given order, in proportion to the groups' exposures.
        """
        if len(self.losses) <= groups:
            return self
        running = np.cumsum(self.exposures[order])
        share = running[-1] / groups
        picks = np.searchsorted(running, share * (np.arange(groups) + 0.5))
        chosen, times = np.unique(order[picks], return_counts=True)
        losses = self.losses[chosen]
        model = replace(self.model.only(chosen), counts=times * share / losses)
        return replace(self, groups=self.groups[chosen], model=model, losses=losses)

    def log_bounds(self, factors: Floats, loss: float) -> Floats:
        """`[path]`: ψ − θ·loss at each of `factors[factor·period, path]`."""
        p = self.defaults.conditional_probabilities(factors, self.model, self.groups)
        p = p.clip(*normal_probabilities(np.array(_SHOCK_RANGE)))
        _, thetas, cumulants = tilt(p, self.losses, self.model.counts, np.full(len(p), loss))
        return cumulants - thetas * loss

    def log_bound_and_gradient(self, factors: Floats, loss: float) -> tuple[float, Floats]:
        """At one point, in the one-period model. θ minimises the bound, so the gradient is ψ's."""
        model = self.model
        thresholds = model.shock_thresholds(factors[:, None]).clip(*_SHOCK_RANGE)
        p = normal_probabilities(thresholds)
        q, [theta], [cumulant] = tilt(p, self.losses, model.counts, np.array([loss]))
        densities = np.exp(-0.5 * thresholds**2) / np.sqrt(2.0 * np.pi)
        gradient = model.coefficients @ (model.counts * (q - p) / (p * (1.0 - p)) * densities)[0]
        around = factors[:, None] + np.array([-_SCALE_STEP, _SCALE_STEP])
        gradient[0] *= np.diff(model.scale_and_common(around)[0])[0] / (2.0 * _SCALE_STEP)
        return float(cumulant - theta * loss), gradient[-len(factors) :]


class Mode(NamedTuple):
    """A local maximum of the tail bound times the factors' density."""

    log_height: float
    """ψ − θ·loss − |z|²/2 there."""
    factors: Floats


def find_modes(bound: TailBound, loss: float, directions: Sequence[Floats] = ()) -> list[Mode]:
    """The distinct modes that matter, the highest first.

    One search starts from a fall in all the obligors together, and one from a fall along each of
    the `directions`, which are unit vectors among the common factors.
    """
    from scipy.optimize import minimize  # slow to import, and only a simulation needs it

    def depth(factors: Floats) -> tuple[float, Floats]:
        log_bound, gradient = bound.log_bound_and_gradient(factors, loss)
        return float(0.5 * factors @ factors) - log_bound, factors - gradient

    model, exposures = bound.model, bound.exposures
    mean_loading = exposures @ model.loadings / max(float(exposures.sum()), 1e-300)
    starts = [-mean_loading, *(-_START_DEPTH * direction for direction in directions)]
    ranges = [_FACTOR_RANGE] * model.factor_count
    if model.degrees_of_freedom:
        starts = [np.append(0.0 if i else -1.0, start) for i, start in enumerate(starts)]
        starts.append(_SCALE_START * np.eye(1, model.factor_count)[0])
        ranges[0] = (_LOWEST_SCALE_FACTOR, _FACTOR_RANGE[1])
    searches = [
        minimize(depth, start, method="L-BFGS-B", jac=True, bounds=ranges, options=_SEARCH_OPTIONS)
        for start in starts
    ]
    modes: list[Mode] = []
    for search in sorted(searches, key=lambda search: search.fun):
        is_new = all(np.linalg.norm(search.x - mode.factors) > _SAME_MODE for mode in modes)
        if is_new and (not modes or -search.fun > modes[0].log_height - NEGLIGIBLE_LOG_RATIO):
            modes.append(Mode(-float(search.fun), search.x))
    return modes
