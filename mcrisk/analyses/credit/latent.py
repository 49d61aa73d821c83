"""A factor model of who has defaulted by the horizon, and Glasserman and Li's (2005) tilting of it.

Name i defaults if (aᵢ·Z + bᵢ·εᵢ)/s < cᵢ, where s² is 1 or χ²(ν)/ν. The factors are the normal
that drives s, if there is one, and then Z. Arrays run over the request's entries of `names`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.elementary import exp, log
from mcrisk.numerics.jit import summing_kernel
from mcrisk.numerics.quantiles import gamma_from_normal
from mcrisk.numerics.vector import vector_normal_cdf

_LARGEST_EXPONENT = 600.0
_ATTEMPTS = 40


@dataclass(frozen=True, eq=False)
class Latent:
    counts: Integers
    loadings: Floats
    thresholds: Floats
    degrees_of_freedom: float | None = None
    least_own_share: float = 1e-9

    @cached_property
    def own_shares(self) -> Floats:
        """b: the weight of each name's own shock."""
        return np.sqrt(np.maximum(1.0 - (self.loadings**2).sum(axis=1), self.least_own_share**2))

    @cached_property
    def entries(self) -> Integers:
        """Each obligor's entry."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @property
    def factors(self) -> int:
        return self.loadings.shape[1] + bool(self.degrees_of_freedom)

    def split(self, factors: Floats) -> tuple[Floats, Floats]:
        """s and Z, from `[factor, path]`."""
        nu = self.degrees_of_freedom
        if nu is None:
            return np.ones(factors.shape[1]), factors
        return np.sqrt(gamma_from_normal(0.5 * nu)(factors[0]) * (2.0 / nu)), factors[1:]

    @cached_property
    def coefficients(self) -> Floats:
        """`[s or factor, entry]`: what each adds to a name's limit."""
        return np.vstack([self.thresholds, -self.loadings.T]) / self.own_shares

    def limits(self, factors: Floats) -> Floats:
        """`[path, entry]`: the ε below which a name defaults."""
        return np.vstack(self.split(factors)).T @ self.coefficients


def default_chances(limits: Floats) -> Floats:
    chances = np.empty_like(limits)
    vector_normal_cdf(limits.reshape(-1), chances.reshape(-1))
    return chances


@summing_kernel
def tilt(
    chances: Floats, losses: Floats, counts: Floats, goals: Floats, tilted: Floats, out: Floats
) -> None:
    """For each path, the θ ≥ 0 that lifts the mean loss to its goal, and the cumulant ψ there.

    `out` is `[θ or ψ, path]`, and `tilted` gets the chances under θ. Any θ is unbiased, so Newton's
    search on the log of the mean stops when it is near.
    """
    highest = _LARGEST_EXPONENT / max(losses.max(), 1e-300)
    for path in range(len(chances)):
        p, q, theta, low, high = chances[path], tilted[path], 0.0, 0.0, highest
        for attempt in range(_ATTEMPTS):
            mean, variance = 0.0, 0.0
            for i in range(len(p)):
                raised = p[i] * exp(theta * losses[i])
                q[i] = raised / (raised + (1.0 - p[i]))
                mean += counts[i] * losses[i] * q[i]
                variance += counts[i] * losses[i] * losses[i] * q[i] * (1.0 - q[i])
            gap = goals[path] - mean
            is_near = (attempt == 0 and gap <= 0.0) or gap * gap <= 0.01 * variance
            if is_near or attempt == _ATTEMPTS - 1 or not variance > 0.0:
                break
            low, high = (theta, high) if gap > 0.0 else (low, theta)
            theta += log(goals[path] / mean) * mean / variance
            theta = theta if low < theta < high else 0.5 * (low + high)
        cumulant = 0.0
        for i in range(len(p) if theta > 0.0 else 0):
            cumulant += counts[i] * log(p[i] * exp(theta * losses[i]) + (1.0 - p[i]))
        out[0, path], out[1, path] = theta, cumulant
