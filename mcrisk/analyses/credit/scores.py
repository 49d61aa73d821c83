"""Likelihood-ratio scores of a copula portfolio, for sensitivities.

A default is a jump, so paths cannot be differentiated. Their density can: conditional on the
factors for a hazard, and the latent normals' own for a correlation.
"""

from typing import Any

import numpy as np

from mcrisk.analyses.credit.copula import CopulaDefaults
from mcrisk.analyses.credit.defaults import Defaults
from mcrisk.analyses.credit.portfolio import PortfolioRequest
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal

_MAX_OBLIGORS = 1000


def _mills_ratio(law: Any, x: Floats) -> Floats:
    return np.exp(law.logsf(x) - law.logpdf(x))


class Scores:
    def __init__(self, request: PortfolioRequest) -> None:
        model, place = request.model, "sensitivities"
        if not isinstance(model, CopulaDefaults) or request.obligors > _MAX_OBLIGORS:
            raise Refusal(
                f"serve a gaussian or student_t copula of {_MAX_OBLIGORS:,} obligors at the most",
                place,
            )
        if model.pieces[:, 2].min() <= 0 or model.latent.own_shares.min() < 0.03:
            raise Refusal(
                "need every hazard above 0, and a correlation that is not nearly singular", place
            )
        self._model, self._request, latent = model, request, model.latent
        model.keeps_every_shock = True
        self._loadings = latent.loadings[latent.entries]
        self._own = latent.own_shares[latent.entries]
        self._precision = np.linalg.inv(self._loadings @ self._loadings.T + np.diag(self._own**2))
        self._by_name = 1.0 * np.equal.outer(np.arange(len(request.names)), request.owners)
        self._correlation = request.dependence.correlation
        self._pairs = np.triu_indices(request.obligors, 1)
        if self._correlation is None:
            of_dependence = latent.loadings.size
        else:
            of_dependence = len(self._pairs[0]) if isinstance(self._correlation, list) else 1
        self.count = len(request.names) + of_dependence

    def of(self, factors: Floats, defaults: Defaults) -> Floats:
        """`[parameter, path]`."""
        hazards = self._by_name @ self._hazards(factors, defaults)
        return np.vstack([hazards, self._correlations(factors, defaults)])

    def _hazards(self, factors: Floats, defaults: Defaults) -> Floats:
        """For a parallel shift of each entry's hazard curve."""
        from scipy.stats import norm  # slow to import, and only a simulation needs it

        model, latent, width = self._model, self._model.latent, factors.shape[1]
        roots, limits = latent.split(factors)[0], latent.limits(factors)
        # A survivor's chance is Φ(−limit), and the shift moves the latent threshold by `drift`.
        drift = model.horizon * _mills_ratio(model.law, latent.thresholds)
        surviving = -np.outer(roots, drift / latent.own_shares)
        surviving *= np.exp(norm.logpdf(limits) - norm.logsf(limits))
        values, times, rates = model.timing(factors, defaults)
        nu = latent.degrees_of_freedom
        pull = values * ((nu + 1) / (nu + values**2) if nu else 1.0)
        pull -= defaults.shocks * roots[defaults.paths] / latent.own_shares[defaults.entries]
        defaulting = pull * times * _mills_ratio(model.law, values) + 1.0 / rates - times
        change = defaulting - surviving[defaults.paths, defaults.entries]
        entries = len(latent.counts)
        summed = np.bincount(defaults.entries * width + defaults.paths, change, entries * width)
        return summed.reshape(entries, width) + (surviving * latent.counts).T

    def _correlations(self, factors: Floats, defaults: Defaults) -> Floats:
        """A pair's score is YᵢYⱼ − R⁻¹ᵢⱼ, where Y = R⁻¹X for the latent normals X."""
        assert defaults.every_shock is not None
        common, precision = self._model.latent.split(factors)[1], self._precision
        y = precision @ (self._loadings @ common + self._own[:, None] * defaults.every_shock.T)
        if isinstance(self._correlation, list):
            return y[self._pairs[0]] * y[self._pairs[1]] - precision[self._pairs][:, None]
        if self._correlation is not None:
            over_pairs = 0.5 * (y.sum(axis=0) ** 2 - (y * y).sum(axis=0))
            return (over_pairs - precision[self._pairs].sum())[None]
        loadings = self._loadings
        others = (loadings.T @ y)[None] - loadings[:, :, None] * y[:, None]
        expected = precision @ loadings - precision.diagonal()[:, None] * loadings
        each = y[:, None] * others - expected[:, :, None]
        starts = np.cumsum(self._model.latent.counts) - self._model.latent.counts
        return np.add.reduceat(each, starts, axis=0).reshape(-1, y.shape[1])

    def laid_out(self, found: list[Estimate]) -> dict[str, Any]:
        names = len(self._request.names)
        hazards, rest = found[:names], found[names:]
        if self._correlation is None:
            factors = len(rest) // names
            return {
                "hazards": hazards,
                "loadings": [rest[i : i + factors] for i in range(0, len(rest), factors)],
            }
        if not isinstance(self._correlation, list):
            return {"hazards": hazards, "correlation": rest[0]}
        matrix = [[Estimate.exact(0.0)] * len(self._own) for _ in self._own]
        for i, j, estimate in zip(*self._pairs, rest, strict=True):
            matrix[i][j] = matrix[j][i] = estimate
        return {"hazards": hazards, "correlation": matrix}
