"""The likeliest factors behind a large loss: where importance sampling shifts them to."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mcrisk.analyses.credit.latent import Latent, default_chances, tilt
from mcrisk.numerics.arrays import Floats

MAX_SECTORS = 32
_MAX_PAIRED = 12
_SAME_SECTOR = 0.9  # the cosine between two loadings
_NEGLIGIBLE_HEIGHT = 8.0


class Mode(NamedTuple):
    """Of the tail bound exp(ψ − θ·goal) times the factors' density."""

    log_height: float
    factors: Floats


class ModeSearch:
    def __init__(self, latent: Latent, losses: Floats) -> None:
        if (can_lose := (latent.thresholds > -1e100) & (losses > 0)).any():
            losses = losses[can_lose]
            latent = replace(
                latent,
                counts=latent.counts[can_lose],
                loadings=latent.loadings[can_lose],
                thresholds=latent.thresholds[can_lose],
            )
        # With no part of its own, a default has no slope.
        self._latent, self._losses = replace(latent, least_own_share=0.1), losses
        self._counts, self._exposures = latent.counts.astype(np.float64), latent.counts * losses
        self.sectors = _sectors(latent.loadings, self._exposures)

    def pooled(self, goal: float) -> Mode:
        """The peak that a fall in all the names together leads to."""
        return self._climb(goal, self._pooled_starts())[0]

    def every(self, goal: float) -> list[Mode]:
        """The highest first. A sector or two can carry the tail alone, so each is a start too."""
        pairs = [a + b for a, b in combinations(self.sectors[:_MAX_PAIRED], 2)]
        scale = [0.0] if self._latent.degrees_of_freedom else []
        starts = [np.append(scale, -4.0 * direction) for direction in self.sectors + pairs]
        return self._climb(goal, self._pooled_starts() + starts)

    def _pooled_starts(self) -> list[Floats]:
        latent, exposures = self._latent, self._exposures
        pooled = exposures @ latent.loadings / max(float(exposures.sum()), 1e-300)
        if not latent.degrees_of_freedom:
            return [-pooled]
        return [-np.append(1.0, pooled), -6.0 * np.eye(latent.factors)[0]]

    def _depth(self, factors: Floats, goal: float) -> tuple[float, Floats]:
        """Minus the log height, and its gradient."""
        latent, counts, out = self._latent, self._counts, np.empty((2, 1))
        limits = latent.limits(factors[:, None]).clip(-30.0, 8.0)
        p = default_chances(limits)
        q = np.empty_like(p)
        tilt(p, self._losses, counts, np.array([goal]), q, out)
        theta, cumulant = out[:, 0]
        slopes = counts * (q - p) / (p * (1.0 - p)) * np.exp(-0.5 * limits**2) / np.sqrt(2 * np.pi)
        gradient = latent.coefficients @ slopes[0]
        below, above = latent.split(factors[:, None] + np.array([-1e-4, 1e-4]))[0]
        gradient[0] *= (above - below) / 2e-4
        depth = theta * goal - cumulant + 0.5 * factors @ factors
        return depth, factors - gradient[-len(factors) :]

    def _climb(self, goal: float, starts: Sequence[Floats]) -> list[Mode]:
        from scipy.optimize import minimize  # slow to import, and only a simulation needs it

        bounds = [(-30.0, 30.0)] * self._latent.factors
        if self._latent.degrees_of_freedom:
            bounds[0] = (-8.0, 30.0)
        options = {"maxiter": 30, "ftol": 1e-4}
        found = [
            minimize(self._depth, start, goal, "L-BFGS-B", jac=True, bounds=bounds, options=options)
            for start in starts
        ]
        peaks: list[Mode] = []
        for result in sorted(found, key=lambda result: result.fun):
            is_new = all(np.linalg.norm(result.x - peak.factors) > 1.0 for peak in peaks)
            if is_new and (not peaks or -result.fun > peaks[0].log_height - _NEGLIGIBLE_HEIGHT):
                peaks.append(Mode(-float(result.fun), result.x))
        return peaks


def _sectors(loadings: Floats, exposures: Floats) -> list[Floats]:
    """The loadings' distinct directions, by falling exposure. It stops one past `MAX_SECTORS`."""
    rows = loadings[np.argsort(-exposures, kind="stable")]
    rows = rows[rows.any(axis=1)]
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    found: list[Floats] = []
    while len(rows) and len(found) <= MAX_SECTORS:
        found.append(rows[0])
        rows = rows[rows @ rows[0] < _SAME_SECTOR]
    return found
