"""A Gaussian or Student t copula fitted to daily returns.

The marginals are fitted first, and turn the returns into scores. The copula's whole correlation
matrix is then fitted to those scores at once, by maximum likelihood. A hedge's risk lies in the
matrix's smallest eigenvalues, which estimates made pair by pair would bury in their noise.
"""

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


def fit_copula(names: list[str], returns: Floats, marginals: str, copula: str) -> CopulaFit:
    """Fit the named kinds of marginal and of copula to `returns[asset, day]`."""
    from scipy.special import ndtri  # slow to import, and only a fit needs SciPy

    fits = [fit_marginal(name, row, marginals) for name, row in zip(names, returns, strict=True)]
    fit = CopulaFit(days=returns.shape[1], marginals=fits)
    if copula == "empirical":
        return fit
    moving = np.flatnonzero(np.ptp(returns, axis=1))
    correlation, nu = np.eye(len(names)), None
    if len(moving) > 1:
        if marginals == "empirical":
            scores = ndtri(empirical_probabilities(returns[moving]))
        else:
            scores = np.array([fits[asset].normal_scores(returns[asset]) for asset in moving])
        if copula == "student_t":
            nu = _student_degrees(scores[_independent_assets(scores)])
        scatter = _student_scatter(_student_scores(scores, nu), nu) if nu else scores @ scores.T
        correlation[np.ix_(moving, moving)] = _likeliest_correlation(scatter)
    return fit.replace(correlation=correlation.tolist(), degrees_of_freedom=nu)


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


def _student_scatter(scores: Floats, nu: float) -> Floats:
    """The likeliest scatter matrix of a multivariate t, by expectation-maximisation.

    Each day is weighted by (ν + rank)/(ν + its squared distance), so wild days count for less.
    """
    # The first weights take the assets as independent, so that no outlier swamps the matrix.
    weights = (nu + len(scores)) / (nu + (scores * scores).sum(axis=0))
    for _ in range(_MAX_ITERATIONS):
        checkpoint()
        scatter = (scores * weights) @ scores.T / weights.sum()
        distances, variances = _distances(scores, scatter)
        last, weights = weights, (nu + len(variances)) / (nu + distances)
        if np.abs(weights - last).max() < _TOLERANCE:
            break
    return scatter


def _independent_assets(scores: Floats) -> Integers:
    """Assets of which none is a combination of the others, and no more than the days can bear."""
    from scipy.linalg import qr

    triangle, order = qr(scores.T, mode="r", pivoting=True)
    pivots = triangle.diagonal() ** 2
    rank = int((pivots > _RANK_TOLERANCE * len(pivots) * pivots[0]).sum())
    return order[: min(rank, max(scores.shape[1] // _DAYS_PER_ASSET, 2))]


def _student_degrees(normal_scores: Floats) -> float | None:
    """The likeliest degrees of freedom of a t copula, each taken with its own likeliest matrix.

    None for a single asset, which has no copula.
    """
    from scipy.special import gammaln
    from scipy.stats import t

    def log_likelihood(nu: float) -> float:
        scores = _student_scores(normal_scores, nu)
        correlation = _likeliest_correlation(_student_scatter(scores, nu))
        distances, variances = _distances(scores, correlation)
        size = len(variances)
        constant = gammaln(0.5 * (nu + size)) - gammaln(0.5 * nu) - 0.5 * size * np.log(nu * np.pi)
        joint = constant - 0.5 * (np.log(variances).sum() + (nu + size) * np.log1p(distances / nu))
        return float(joint.sum() - t.logpdf(scores, nu).sum())

    return likeliest_degrees(log_likelihood) if len(normal_scores) > 1 else None
