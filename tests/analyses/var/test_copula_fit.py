"""A copula's reported likelihood, against SciPy's densities and a general optimiser."""

import numpy as np
import pytest
from scipy import optimize, stats

from mcrisk.analyses.var.copula_fit import fit_copula

CORRELATION = [[1, 0.7, -0.3], [0.7, 1, 0.1], [-0.3, 0.1, 1]]
RETURNS = 0.01 * stats.multivariate_t(shape=CORRELATION, df=4, seed=2).rvs(750).T
RANKS = stats.rankdata(RETURNS, axis=1).T / (RETURNS.shape[1] + 1)
PAIRS = np.triu_indices(3, 1)


def log_likelihood(numbers):
    """Of three correlations and, for a t copula, its degrees of freedom."""
    matrix = np.eye(3)
    matrix[PAIRS] = matrix[PAIRS[::-1]] = numbers[:3]
    own, joint = stats.norm(), stats.multivariate_normal(cov=matrix)
    if len(numbers) > 3:
        own, joint = stats.t(numbers[3]), stats.multivariate_t(shape=matrix, df=numbers[3])
    scores = own.ppf(RANKS)
    return joint.logpdf(scores).sum() - own.logpdf(scores).sum()


@pytest.mark.parametrize("copula", ["gaussian", "student_t"])
def test_the_likelihood_is_that_of_the_fit_and_nothing_is_noticeably_likelier(copula):
    fit = fit_copula(["A", "B", "C"], RETURNS, "empirical", copula)
    numbers = [*np.array(fit.correlation)[PAIRS], *filter(None, [fit.degrees_of_freedom])]
    assert fit.log_likelihood == pytest.approx(log_likelihood(numbers), abs=0.01)
    best = optimize.minimize(lambda x: -log_likelihood(x), numbers, method="Nelder-Mead")
    assert -best.fun - fit.log_likelihood < 0.05  # one standard error of a number would be 0.5


def test_an_asset_that_repeats_another_leaves_no_likelihood():
    returns = RETURNS[[0, 0, 1]]
    assert fit_copula(["A", "B", "C"], returns, "normal", "gaussian").log_likelihood is None
