"""Likelihood-ratio scores of a copula portfolio, for the sensitivities of tranches.

A default is a jump, so a path's legs cannot be differentiated. The path's density can: the
derivative of a mean is the mean of the payoff times the score, ∂ ln(density)/∂ parameter.
"""

from typing import Any

import numpy as np

from mcrisk.analyses.credit.defaults import Defaults, Detail
from mcrisk.analyses.credit.portfolio import PortfolioRequest
from mcrisk.analyses.credit.sensitivities import Sensitivities
from mcrisk.graph import Node
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Stream


def _mills_ratio(distribution: Any, x: Floats) -> Floats:
    """(1 − F(x))/f(x)."""
    return np.exp(distribution.logsf(x) - distribution.logpdf(x))


class Scores(Sensitivities):
    """The scores of each name's hazard, and then of each correlation or loading."""

    detail = Detail.ALL_SHOCKS

    def __init__(self, request: PortfolioRequest) -> None:
        super().__init__(request)
        factor_model, self.rows = self._model.factor_model, self.count
        self._loadings = factor_model.loadings[factor_model.groups]
        self._idiosyncratic = factor_model.idiosyncratic[factor_model.groups]
        correlations = self._loadings @ self._loadings.T + np.diag(self._idiosyncratic**2)
        self._precision = np.linalg.inv(correlations)

    def of(self, factors: Floats, defaults: Defaults, stream: Stream) -> Floats:
        """`[parameter, path]`: the scores, from `factors[factor, path]` and the defaults."""
        hazards = self._groups_of_names @ self._hazard_scores(factors, defaults)
        return np.vstack([hazards, self._correlation_scores(factors, defaults)])

    def added_to(self, estimator: Estimator, rows: Node, excess_legs: Node) -> Estimator:
        """A score has mean 0, so a baseline adds no bias, and removes much noise."""
        weighted = excess_legs * estimator.weights
        return estimator.with_means({"slopes": weighted[:, None] * rows[:, None]})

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
