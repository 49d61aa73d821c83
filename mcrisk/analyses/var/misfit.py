"""Whether a fitted copula gives a portfolio the spread of losses that its history does.

Marginals with shapes of their own can fail to on a tight hedge, whatever the correlations.
"""

from collections.abc import Iterator

import numpy as np

from mcrisk.analyses.var.exposure import Exposure
from mcrisk.analyses.var.factors import CopulaFactors, Factors, ResampledFactors
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Stream
from mcrisk.schema.warning import JobWarning

_COMPARED_DAYS = 8192
"""Drawn from a fit to compare it with the history. They give a spread to about 1%."""
_SPREAD_QUANTILES = (0.05, 0.95)
"""Far enough out to speak of the tails, and still resolved by a year of days."""
_ROUNDING = 1e-9
"""A spread of losses below this share of the positions' own daily moves is rounding."""
_TOLERATED_MISFIT = 0.15
_MISFIT_NOISE = 1.5
"""A fit is warned of if the log of its spread over the history's exceeds the first number, plus
the second over the root of the days: about two standard errors of a spread."""


def spread_ratio(exposure: Exposure, factors: Factors, history: Floats, seed: int) -> float:
    """How many times as wide the daily delta-gamma loss is under the fit as in the history.

    A difference counts as far as both the standard deviation and a range of quantiles show it:
    normal marginals miss the one on heavy-tailed returns, and t marginals the other.
    """
    if isinstance(factors, CopulaFactors):
        fitted = factors.sample_days(_COMPARED_DAYS, Stream((seed, "fit check")))
    else:
        assert isinstance(factors, ResampledFactors)
        fitted = factors.returns
    _, linear, square = exposure.approximation(history.std(axis=1))
    rounding = _ROUNDING * np.abs(linear) @ history.std(axis=1) + 1e-300

    def spreads(returns: Floats) -> Floats:
        losses = linear @ returns + (returns * (square @ returns)).sum(axis=0)
        return rounding + np.array([losses.std(), np.ptp(np.quantile(losses, _SPREAD_QUANTILES))])

    return float(np.median([1.0, *(spreads(fitted) / spreads(history))]))


def misfit_warnings(
    ratio: float, days: int, copula: str, marginals: str, var: Estimate
) -> Iterator[JobWarning]:
    """A warning if the `spread_ratio` is further from 1 than this many days would explain."""
    if abs(np.log(ratio)) > _TOLERATED_MISFIT + _MISFIT_NOISE / days**0.5:
        yield JobWarning(
            "fit_misses_portfolio",
            f"With a {copula} copula and {marginals} marginals, this portfolio's daily loss is "
            f"{ratio:.3g} times as wide as it was in the history, so the figures may be off by "
            "that factor. A tight hedge is kept by historical simulation, or by a gaussian copula "
            "with normal marginals.",
            "var.0",
            var.value * (1.0 - 1.0 / ratio),
        )
