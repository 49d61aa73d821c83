"""A Gaussian or Student t copula fitted to daily returns.

The marginals are fitted first, and turn the returns into scores. The copula's whole correlation
matrix is then fitted to those scores at once, by maximum likelihood. A hedge's risk lies in the
matrix's smallest eigenvalues, which estimates made pair by pair would bury in their noise.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from mcrisk.analyses.var.marginals import (
    MarginalFit,
    empirical_probabilities,
    fit_marginal,
    likeliest_degrees,
)
from mcrisk.graph.interruption import checkpoint
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.linear_algebra import principal_components
from mcrisk.schema.record import Record

_RANK_TOLERANCE = 1e-12
"""An eigenvalue below this share of the largest is rounding: some assets repeat the others."""
_MAX_ITERATIONS = 50
_TOLERANCE = 1e-4
"""An iteration ends when no day's weight, or no diagonal entry, is further out than this."""
_DAYS_PER_ASSET = 4
"""With fewer, the days' distances are too alike to tell the degrees of freedom."""
_SCORE_GRID = np.linspace(0.0, 20.0, 4001)
"""Normal scores at which t scores are tabulated, to 1e-6. A larger score counts as the last."""


class CopulaFit(Record):
    """What was fitted to a history, as `diagnostics.fit` reports it."""

    days: int
    marginals: list[MarginalFit]
    correlation: list[list[float]] | None = None
    """Of the copula, unless it is the empirical one."""
    degrees_of_freedom: float | None = None
    """Of a t copula."""
    log_likelihood: float | None = None
    """Of the copula alone, summed over the days: 0 for independence. It is absent if some assets
    repeat others, since it is then infinite."""


class _StudentFit(NamedTuple):
    """A multivariate Student t, for given degrees of freedom."""

    location: Floats
    scatter: Floats


def fit_copula(names: list[str], returns: Floats, marginals: str, copula: str) -> CopulaFit:
    """Fit the named kinds of marginal and of copula to `returns[asset, day]`."""
    fit = _fit(names, returns, marginals, copula)
    if fit.correlation is None:
        return fit
    moving = np.flatnonzero(np.ptp(returns, axis=1))
    correlation = np.array(fit.correlation)[np.ix_(moving, moving)]
    if len(moving) < 2 or np.linalg.eigvalsh(correlation)[0] <= _RANK_TOLERANCE * len(moving):
        return fit
    scores = _normal_scores(fit, returns, moving, marginals)
    return fit.replace(log_likelihood=_log_likelihood(scores, correlation, fit.degrees_of_freedom))


def _normal_scores(fit: CopulaFit, returns: Floats, assets: Integers, marginals: str) -> Floats:
    """`[asset, day]`: Φ⁻¹(F(return)) of some assets, where F is each one's marginal."""
    from scipy.special import ndtri  # slow to import, and only a fit needs SciPy

    if marginals == "empirical":
        return ndtri(empirical_probabilities(returns[assets]))
    return np.array([fit.marginals[asset].normal_scores(returns[asset]) for asset in assets])


def _fit(names: list[str], returns: Floats, marginals: str, copula: str) -> CopulaFit:
    fits = [fit_marginal(name, row, marginals) for name, row in zip(names, returns, strict=True)]
    fit = CopulaFit(days=returns.shape[1], marginals=fits)
    if copula == "empirical":
        return fit
    moving = np.flatnonzero(np.ptp(returns, axis=1))
    if len(moving) < 2:
        return fit.replace(correlation=np.eye(len(names)).tolist())
    scores = _normal_scores(fit, returns, moving, marginals)
    chosen = _independent_assets(scores)
    if copula == "gaussian" or len(chosen) < 2:  # assets that move as one have any copula
        return _with_matrix(fit, moving, _likeliest_correlation(scores @ scores.T), None)
    nu = likeliest_degrees(partial(_copula_log_likelihood, scores[chosen]))
    if marginals == "student_t":
        of_marginals = sum(fits[asset].log_likelihood(returns[asset]) for asset in moving[chosen])
        to_beat = of_marginals + _copula_log_likelihood(scores[chosen], nu)
        if joint := _as_multivariate_t(fit, returns, moving, moving[chosen], to_beat):
            return joint
    scatter = _fit_student(_student_scores(scores, nu), nu, centred=True).scatter
    return _with_matrix(fit, moving, _likeliest_correlation(scatter), nu)


def _with_matrix(fit: CopulaFit, moving: Integers, matrix: Floats, nu: float | None) -> CopulaFit:
    """The fit with this copula among the assets that moved. The others are uncorrelated."""
    correlation = np.eye(len(fit.marginals))
    correlation[np.ix_(moving, moving)] = matrix
    return fit.replace(correlation=correlation.tolist(), degrees_of_freedom=nu)


def _as_multivariate_t(
    fit: CopulaFit, returns: Floats, moving: Integers, chosen: Integers, to_beat: float
) -> CopulaFit | None:
    """One multivariate t, if its log likelihood on the chosen assets is above `to_beat`.

    It is the t copula whose t marginals share its degrees of freedom, with everything fitted at
    once. It wins where some assets all but replicate another: marginals fitted one by one differ by
    their sampling errors, and that difference would be taken for the hedge's risk.
    """
    sizes = returns.std(axis=1)

    def log_likelihood(nu: float) -> float:
        points = returns[chosen] / sizes[chosen, None]
        location, scatter = _fit_student(points, nu, centred=False)
        of_sizes = points.shape[1] * float(np.log(sizes[chosen]).sum())
        return _student_log_likelihood(points - location[:, None], scatter, nu) - of_sizes

    nu = likeliest_degrees(log_likelihood)
    if log_likelihood(nu) <= to_beat:
        return None
    location, scatter = _fit_student(returns[moving] / sizes[moving, None], nu, centred=False)
    marginals, scales = list(fit.marginals), np.sqrt(scatter.diagonal())
    for asset, centre, scale in zip(moving, location, scales, strict=True):
        marginals[asset] = marginals[asset].replace(
            location=float(centre * sizes[asset]),
            scale=float(scale * sizes[asset]),
            degrees_of_freedom=nu,
        )
    return _with_matrix(fit.replace(marginals=marginals), moving, _rescaled(scatter), nu)


def _likeliest_correlation(scatter: Floats) -> Floats:
    """The likeliest matrix R with a unit diagonal, for scores whose scatter is in proportion to S.

    It minimises ln|R| + tr(R⁻¹S), so R = S + R·Λ·R for a diagonal Λ, which is iterated. Merely
    rescaling S would change each asset's size by its own sampling error, and so unbalance a hedge.
    """
    scatter = scatter / scatter.diagonal().mean()
    matrix, missing = scatter, 1.0 - scatter.diagonal()
    for _ in range(_MAX_ITERATIONS):
        multipliers = np.linalg.lstsq(matrix * matrix, missing, rcond=_RANK_TOLERANCE)[0]
        following = scatter + (matrix * multipliers) @ matrix
        if np.linalg.eigvalsh(following)[0] < -_RANK_TOLERANCE * len(matrix):
            break  # marginals that fit this badly leave nothing better than the last matrix
        change, matrix = np.abs(following - matrix).max(), following
        if change < _TOLERANCE**2:
            break
    return _rescaled(matrix)


def _rescaled(matrix: Floats) -> Floats:
    """The correlation matrix of a covariance or scatter matrix."""
    deviations = np.sqrt(matrix.diagonal())
    return (0.5 * (matrix + matrix.T) / np.outer(deviations, deviations)).clip(-1.0, 1.0)


def _student_scores(normal_scores: Floats, nu: float) -> Floats:
    """The t quantiles at the probabilities of these normal scores."""
    from scipy.special import ndtr, stdtrit

    table = np.arcsinh(-stdtrit(nu, ndtr(-_SCORE_GRID)))
    sizes = np.sinh(np.interp(np.abs(normal_scores), _SCORE_GRID, table))
    return np.copysign(sizes, normal_scores)


def _distances(scores: Floats, matrix: Floats) -> tuple[Floats, Floats]:
    """Each day's squared Mahalanobis distance, and the matrix's eigenvalues that are not 0."""
    variances, vectors = principal_components(matrix)
    kept = variances > _RANK_TOLERANCE * variances[0]
    whitened = (vectors[:, kept] / np.sqrt(variances[kept])).T @ scores
    return (whitened * whitened).sum(axis=0), variances[kept]


def _fit_student(points: Floats, nu: float, *, centred: bool) -> _StudentFit:
    """The likeliest multivariate t, by expectation-maximisation. If `centred`, its location is 0.

    Each day is weighted by (ν + rank)/(ν + its squared distance), so wild days count for less.
    """
    # The first weights take the assets as independent, so that no outlier swamps the matrix.
    weights = (nu + len(points)) / (nu + (points * points).sum(axis=0))
    for _ in range(_MAX_ITERATIONS):
        checkpoint()
        location = np.zeros(len(points)) if centred else points @ weights / weights.sum()
        offsets = points - location[:, None]
        scatter = (offsets * weights) @ offsets.T / weights.sum()
        distances, variances = _distances(offsets, scatter)
        last, weights = weights, (nu + len(variances)) / (nu + distances)
        if np.abs(weights - last).max() < _TOLERANCE:
            break
    return _StudentFit(location, scatter)


def _independent_assets(scores: Floats) -> Integers:
    """Assets of which none is a combination of the others, and no more than the days can bear."""
    from scipy.linalg import qr

    triangle, order = qr(scores.T, mode="r", pivoting=True)
    pivots = triangle.diagonal() ** 2
    rank = int((pivots > _RANK_TOLERANCE * len(pivots) * pivots[0]).sum())
    return order[: min(rank, max(scores.shape[1] // _DAYS_PER_ASSET, 2))]


def _student_log_likelihood(offsets: Floats, scatter: Floats, nu: float) -> float:
    """Of a multivariate t, at `offsets[asset, day]` from its location."""
    distances, variances = _distances(offsets, scatter)
    size = len(variances)
    constant = math.lgamma(0.5 * (nu + size)) - math.lgamma(0.5 * nu)
    constant -= 0.5 * (size * np.log(nu * np.pi) + np.log(variances).sum())
    return float((constant - 0.5 * (nu + size) * np.log1p(distances / nu)).sum())


def _log_likelihood(normal_scores: Floats, correlation: Floats, nu: float | None) -> float:
    """Of a Gaussian or t copula: the joint log density of its variables, less each one's own."""
    from scipy.stats import t

    if nu is None:
        distances, variances = _distances(normal_scores, correlation)
        of_days = distances + np.log(variances).sum() - (normal_scores**2).sum(axis=0)
        return float(-0.5 * of_days.sum())
    scores = _student_scores(normal_scores, nu)
    return _student_log_likelihood(scores, correlation, nu) - float(t.logpdf(scores, nu).sum())


def _copula_log_likelihood(normal_scores: Floats, nu: float) -> float:
    """Of a t copula with these degrees of freedom, at its likeliest correlation matrix."""
    scatter = _fit_student(_student_scores(normal_scores, nu), nu, centred=True).scatter
    return _log_likelihood(normal_scores, _likeliest_correlation(scatter), nu)
