"""Marginals and a copula fitted to daily returns."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from mcrisk.numerics.arrays import Floats
from mcrisk.schema.record import Record

_DEGREES = (2.05, 200.0)


class MarginalFit(Record):
    name: str
    location: float
    scale: float
    """Of the daily log return; its standard deviation unless it has degrees of freedom."""
    degrees_of_freedom: float | None = None


class CopulaFit(Record):
    days: int
    marginals: list[MarginalFit]
    correlation: list[list[float]] | None = None
    degrees_of_freedom: float | None = None


def ranks(returns: Floats) -> Floats:
    from scipy.stats import rankdata  # slow to import, and only a fit needs SciPy

    return rankdata(returns, axis=1) / (returns.shape[1] + 1)


def _likeliest_degrees(log_likelihood: Callable[[float], float]) -> float:
    from scipy.optimize import minimize_scalar

    best = minimize_scalar(
        lambda x: -log_likelihood(np.exp(x)), bounds=np.log(_DEGREES), options={"xatol": 1e-3}
    )
    return float(np.exp(best.x))


def _student_marginal(name: str, returns: Floats) -> MarginalFit:
    """Maximum likelihood, with the location and scale by iterated reweighting."""
    from scipy.stats import t

    def fitted(degrees: float) -> tuple[float, float]:
        location, scale = float(returns.mean()), float(returns.std())
        for _ in range(40):
            weights = (degrees + 1) / (degrees + ((returns - location) / scale) ** 2)
            location = float(weights @ returns / weights.sum())
            scale = float(np.sqrt(weights @ (returns - location) ** 2 / weights.sum()))
        return location, scale

    degrees = _likeliest_degrees(lambda nu: t.logpdf(returns, nu, *fitted(nu)).sum())
    location, scale = fitted(degrees)
    return MarginalFit(name=name, location=location, scale=scale, degrees_of_freedom=degrees)


def _kendall_correlation(returns: Floats) -> Floats:
    """sin(πτ/2) for each pair, with any eigenvalue that this leaves under 1e-6 raised to it."""
    from scipy.stats import kendalltau

    matrix = np.eye(len(returns))
    for i, j in combinations(np.flatnonzero(np.ptp(returns, axis=1)), 2):
        tau = kendalltau(returns[i], returns[j]).statistic
        matrix[i, j] = matrix[j, i] = np.sin(0.5 * np.pi * tau)
    values, vectors = np.linalg.eigh(matrix)
    matrix = (vectors * np.maximum(values, 1e-6)) @ vectors.T
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


def _copula_degrees(returns: Floats, correlation: Floats) -> float:
    from scipy.stats import multivariate_t, t

    levels, places = np.unique(ranks(returns).ravel(), return_inverse=True)

    def log_likelihood(degrees: float) -> float:
        quantiles = t.ppf(levels, degrees)
        points = quantiles[places].reshape(returns.shape).T
        joint = multivariate_t.logpdf(points, shape=correlation, df=degrees)
        return float(joint.sum() - t.logpdf(quantiles, degrees)[places].sum())

    return _likeliest_degrees(log_likelihood)


def fit_copula(names: list[str], returns: Floats, marginals: str, copula: str) -> CopulaFit:
    fits = [
        _student_marginal(name, row)
        if marginals == "student_t" and np.ptp(row) > 0
        else MarginalFit(name=name, location=float(row.mean()), scale=float(row.std(ddof=1)))
        for name, row in zip(names, returns, strict=True)
    ]
    fit = CopulaFit(days=returns.shape[1], marginals=fits)
    if copula == "empirical":
        return fit
    correlation = _kendall_correlation(returns)
    has_degrees = copula == "student_t" and len(names) > 1
    degrees = _copula_degrees(returns, correlation) if has_degrees else None
    return fit.replace(correlation=correlation.tolist(), degrees_of_freedom=degrees)


def marginal_quantiles(fit: MarginalFit, returns: Floats | None, probabilities: Floats) -> Floats:
    """Of the fitted law, or of the returns themselves if they are given."""
    from scipy.stats import norm, t

    if returns is not None:
        return np.quantile(returns, probabilities, method="hazen")
    law = norm if fit.degrees_of_freedom is None else t(fit.degrees_of_freedom)
    return fit.location + fit.scale * law.ppf(probabilities)
