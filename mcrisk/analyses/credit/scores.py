"""Likelihood-ratio scores of a copula portfolio, for sensitivities.

A default is a jump, so a path's legs cannot be differentiated. The path's density can: the
derivative of a mean is the mean of the payoff times the score, ∂ ln(density)/∂ parameter.
"""

from typing import Any

import numpy as np

from mcrisk.analyses.credit.copula import CopulaDefaults
from mcrisk.analyses.credit.defaults import Defaults
from mcrisk.analyses.credit.names import Copula
from mcrisk.analyses.credit.portfolio import PortfolioRequest
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal

_MAX_OBLIGORS = 1000
"""Each path's scores take a product with the inverse of the obligors' correlation matrix."""
_MIN_IDIOSYNCRATIC = 0.02
"""The scores are divided by the weight of an obligor's own shock: with less, they are all noise."""


def _mills_ratio(distribution: Any, x: Floats) -> Floats:
    """(1 − F(x))/f(x)."""
    return np.exp(distribution.logsf(x) - distribution.logpdf(x))


class Scores:
    """The scores of each name's hazard, and then of each correlation or loading."""

    def __init__(self, request: PortfolioRequest) -> None:
        model = request.model
        assert isinstance(model, CopulaDefaults)
        factor_model = model.factor_model
        if model.hazards.rates.min() <= 0:
            raise Refusal(
                "need every hazard rate to be above 0. Leave out names that cannot default"
            )
        if factor_model.idiosyncratic.min() < _MIN_IDIOSYNCRATIC:
            raise Refusal(
                "cannot be estimated when some names are almost perfectly correlated. Lower the "
                "correlation or the loadings, or set sensitivities to false"
            )
        self._model, self._names, self.count = model, len(request.names), self.count_for(request)
        self._loadings = factor_model.loadings[factor_model.groups]
        self._idiosyncratic = factor_model.idiosyncratic[factor_model.groups]
        correlations = self._loadings @ self._loadings.T + np.diag(self._idiosyncratic**2)
        self._precision = np.linalg.inv(correlations)
        self._groups_of_names = 1.0 * np.equal.outer(np.arange(self._names), request.group_names)
        self._correlation = request.dependence.correlation
        self._pairs = np.triu_indices(request.obligors, 1)

    @staticmethod
    def count_for(request: PortfolioRequest) -> int:
        """How many parameters have a score. It refuses a portfolio that has no scores."""
        if not isinstance(request.dependence, Copula):
            raise Refusal(
                f"need a gaussian or student_t dependence, not {request.dependence.type}. Set "
                "sensitivities to false"
            )
        if (obligors := request.obligors) > _MAX_OBLIGORS:
            raise Refusal(f"are limited to {_MAX_OBLIGORS:,} obligors, and there are {obligors:,}")
        names, correlation = len(request.names), request.dependence.correlation
        if isinstance(correlation, list):
            return names + obligors * (obligors - 1) // 2
        return names + (request.loadings.size if correlation is None else 1)

    def of(self, factors: Floats, defaults: Defaults) -> Floats:
        """`[parameter, path]`: the scores, from `factors[factor, path]` and the defaults."""
        hazards = self._groups_of_names @ self._hazard_scores(factors, defaults)
        return np.vstack([hazards, self._correlation_scores(factors, defaults)])

    def _hazard_scores(self, factors: Floats, defaults: Defaults) -> Floats:
        """`[group, path]`: for a parallel shift of each group's hazard curve, given the factors.

        A survivor contributes the slope of ln Φ(−shock threshold). A default at τ contributes that
        of ln(φ(ε)·dε/dτ). The shift moves the latent variable X of a time t by t·(1 − F(X))/f(X).
        """
        from scipy.stats import norm  # slow to import, and only a simulation needs it

        model, width = self._model.factor_model, factors.shape[1]
        distribution, nu = self._model.latent_distribution, model.degrees_of_freedom
        scales, thresholds = model.scale_and_common(factors)[0], model.shock_thresholds(factors)
        threshold_slopes = self._model.horizon * _mills_ratio(distribution, model.thresholds)
        of_survivors = -np.outer(scales, threshold_slopes / model.idiosyncratic)
        of_survivors *= np.exp(norm.logpdf(thresholds) - norm.logsf(thresholds))
        latent, times, rates = self._model.default_times(factors, defaults)
        # The slope in X of ln(φ(ε)/f(X)).
        slopes = latent * ((nu + 1) / (nu + latent**2) if nu else 1.0)
        slopes -= defaults.shocks * scales[defaults.paths] / model.idiosyncratic[defaults.groups]
        of_defaults = slopes * times * _mills_ratio(distribution, latent) + 1.0 / rates - times
        changes = of_defaults - of_survivors[defaults.paths, defaults.groups]
        groups = len(model.counts)
        summed = np.bincount(defaults.groups * width + defaults.paths, changes, groups * width)
        return summed.reshape(groups, width) + (of_survivors * model.counts).T

    def _correlation_scores(self, factors: Floats, defaults: Defaults) -> Floats:
        """`[parameter, path]`: for the one correlation, each pair's, or each loading.

        A pair's score is YᵢYⱼ − R⁻¹ᵢⱼ, where Y = R⁻¹X for the latent normals X and their
        correlation matrix R. The other forms are sums of pairs, by the chain rule.
        """
        assert defaults.all_shocks is not None
        model, precision, loadings = self._model.factor_model, self._precision, self._loadings
        own = self._idiosyncratic[:, None] * defaults.all_shocks.T
        y = precision @ (loadings @ model.scale_and_common(factors)[1] + own)
        if isinstance(self._correlation, list):
            return y[self._pairs[0]] * y[self._pairs[1]] - precision[self._pairs][:, None]
        if self._correlation is not None:
            over_pairs = 0.5 * (y.sum(axis=0) ** 2 - (y * y).sum(axis=0))
            return (over_pairs - precision[self._pairs].sum())[None]
        others = (loadings.T @ y)[None] - loadings[:, :, None] * y[:, None]
        expected = precision @ loadings - precision.diagonal()[:, None] * loadings
        by_obligor = y[:, None] * others - expected[:, :, None]
        first_obligors = np.cumsum(model.counts) - model.counts
        return np.add.reduceat(by_obligor, first_obligors, axis=0).reshape(-1, y.shape[1])

    def as_result(self, sensitivities: list[Estimate]) -> dict[str, Any]:
        """One estimate for each parameter, laid out as the request gives the parameters."""
        hazards, rest = sensitivities[: self._names], sensitivities[self._names :]
        if self._correlation is None:
            factors = self._loadings.shape[1]
            rows = [rest[start : start + factors] for start in range(0, len(rest), factors)]
            return {"hazards": hazards, "loadings": rows}
        if not isinstance(self._correlation, list):
            return {"hazards": hazards, "correlation": rest[0]}
        matrix = [[Estimate.exact(0.0)] * len(self._precision) for _ in self._precision]
        for i, j, estimate in zip(*self._pairs, rest, strict=True):
            matrix[i][j] = matrix[j][i] = estimate
        return {"hazards": hazards, "correlation": matrix}
