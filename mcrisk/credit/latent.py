"""A factor model of who has defaulted by the horizon, and Glasserman and Li's (2005) tilting of it.

Name i defaults if (aᵢ·Z + bᵢ·εᵢ)/s < cᵢ, where s² is 1 or χ²(ν)/ν. The factors are the normal
that drives s, if there is one, and then Z. Arrays run over the request's entries of `names`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.elementary import exp, log
from mcrisk.numerics.jit import summing_kernel
from mcrisk.numerics.quantiles import gamma_from_normal
from mcrisk.numerics.vector import vector_normal_cdf

_LARGEST_EXPONENT = 600.0
_NEGLIGIBLE_HEIGHT = 8.0
MOST_SECTORS = 32
_MOST_PAIRED = 12
_SAME_SECTOR = 0.9  # the cosine between two loadings


@dataclass(frozen=True, eq=False)
class Latent:
    counts: Integers
    loadings: Floats
    thresholds: Floats
    degrees_of_freedom: float | None = None
    least_own_share: float = 1e-9

    @cached_property
    def own_shares(self) -> Floats:
        """b."""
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
        for attempt in range(40):
            mean, variance = 0.0, 0.0
            for i in range(len(p)):
                raised = p[i] * exp(theta * losses[i])
                q[i] = raised / (raised + (1.0 - p[i]))
                mean += counts[i] * losses[i] * q[i]
                variance += counts[i] * losses[i] * losses[i] * q[i] * (1.0 - q[i])
            gap = goals[path] - mean
            if (
                (attempt == 0 and gap <= 0.0)
                or gap * gap <= 0.01 * variance
                or attempt == 39
                or not variance > 0.0
            ):
                break
            low, high = (theta, high) if gap > 0.0 else (low, theta)
            theta += log(goals[path] / mean) * mean / variance
            theta = theta if low < theta < high else 0.5 * (low + high)
        cumulant = 0.0
        for i in range(len(p) if theta > 0.0 else 0):
            cumulant += counts[i] * log(p[i] * exp(theta * losses[i]) + (1.0 - p[i]))
        out[0, path], out[1, path] = theta, cumulant


def sectors(latent: Latent, exposures: Floats) -> list[Floats]:
    """The loadings' distinct directions, by falling exposure. It stops one past `MOST_SECTORS`."""
    rows = latent.loadings[np.argsort(-exposures, kind="stable")]
    rows = rows[rows.any(axis=1)]
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    found: list[Floats] = []
    while len(rows) and len(found) <= MOST_SECTORS:
        found.append(rows[0])
        rows = rows[rows @ rows[0] < _SAME_SECTOR]
    return found


def _starts(latent: Latent, exposures: Floats, every: bool) -> list[Floats]:
    lead = [0.0] * bool(latent.degrees_of_freedom)
    pooled = exposures @ latent.loadings / max(float(exposures.sum()), 1e-300)
    starts = [-np.append([1.0] * len(lead), pooled)]
    if lead:
        starts.append(-6.0 * np.eye(latent.factors)[0])
    if every:
        singles = sectors(latent, exposures)
        pairs = [a + b for a, b in combinations(singles[:_MOST_PAIRED], 2)]
        starts += [np.append(lead, -4.0 * direction) for direction in singles + pairs]
    return starts


def likeliest_factors(
    latent: Latent, losses: Floats, goal: float, every: bool = True
) -> list[tuple[float, Floats]]:
    """Where the tail bound exp(ψ − θ·goal) times the factors' density peaks, with its log there.

    Sectors can each carry the tail by themselves, so with `every` the search starts in each.
    """
    from scipy.optimize import minimize  # slow to import, and only a simulation needs it

    if (live := (latent.thresholds > -1e100) & (losses > 0)).any():
        losses = losses[live]
        latent = replace(
            latent,
            counts=latent.counts[live],
            loadings=latent.loadings[live],
            thresholds=latent.thresholds[live],
        )
    latent = replace(latent, least_own_share=0.1)  # with no part of its own, a default has no slope
    counts, out = latent.counts.astype(np.float64), np.empty((2, 1))

    def objective(point: Floats) -> tuple[float, Floats]:
        limits = latent.limits(point[:, None]).clip(-30.0, 8.0)
        p = default_chances(limits)
        q = np.empty_like(p)
        tilt(p, losses, counts, np.array([goal]), q, out)
        theta, cumulant = out[:, 0]
        slopes = (counts * (q - p) / (p * (1.0 - p)) * np.exp(-0.5 * limits**2))[0] / np.sqrt(
            2 * np.pi
        )
        gradient = latent.coefficients @ slopes
        sides = latent.split(point[:, None] + np.array([-1e-4, 1e-4]))[0]
        gradient[0] *= (sides[1] - sides[0]) / 2e-4
        return theta * goal - cumulant + 0.5 * point @ point, point - gradient[-len(point) :]

    bounds = [(-8.0 if latent.degrees_of_freedom else -30.0, 30.0)] + [(-30.0, 30.0)] * (
        latent.factors - 1
    )
    found = [
        minimize(
            objective,
            s,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxiter": 30, "ftol": 1e-4},
        )
        for s in _starts(latent, counts * losses, every)
    ]
    peaks: list[tuple[float, Floats]] = []
    for result in sorted(found, key=lambda result: result.fun):
        is_new = all(np.linalg.norm(result.x - point) > 1.0 for _, point in peaks)
        if is_new and (not peaks or -result.fun > peaks[0][0] - _NEGLIGIBLE_HEIGHT):
            peaks.append((-float(result.fun), result.x))
    return peaks
