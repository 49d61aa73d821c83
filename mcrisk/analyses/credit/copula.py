"""Default times from a Gaussian or Student t copula over hazard curves (Li, 2000).

An obligor with latent variable X defaults at the time τ that solves Λ(τ) = −ln(1 − F(X)), where Λ
is its cumulative hazard and F the distribution function of X.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy import uint64

from mcrisk.analyses.credit.defaults import (
    INFINITE_THRESHOLD,
    Defaults,
    Detail,
    OnePeriodDefaults,
    Tilting,
    normal_quantiles,
)
from mcrisk.analyses.credit.factor_model import FactorModel
from mcrisk.marketdata.hazard import HazardCurves
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import borrowing_kernel, kernel
from mcrisk.numerics.normal import NORMAL_CDF_NEAR_ZERO, normal_cdf_near_zero
from mcrisk.numerics.streams import Stream
from mcrisk.numerics.vector import vector_log

_FARTHEST_SCORE, _SCORES = 12.0, 769
"""Of the spline of a t quantile in the normal one, which reaches a chance of 1e-33."""
_SMALLEST_STUDENT_TAIL = 1e-100
"""Further out, SciPy's t quantile can be wrong even in its sign, so the tail is taken as 0."""


@dataclass(frozen=True)
class HazardTable:
    """A portfolio's hazard curves as plain arrays, with the pieces of all curves in one list."""

    starts: Floats
    cumulatives: Floats
    """Λ at each piece's start."""
    rates: Floats
    firsts: Integers
    lasts: Integers
    """`[group]`: its curve's first and last piece."""
    at_horizon: Floats
    """`[group]`: Λ at the horizon."""

    @classmethod
    def of(
        cls, batches: Iterable[tuple[Integers, HazardCurves]], names: Integers, horizon: float
    ) -> Self:
        """From the batches of `hazard_curves`. `names[group]` is the curve that each group has."""
        firsts, lasts = np.empty((2, names.max() + 1), dtype=np.int64)
        at_horizon, blocks, filled = np.empty(len(firsts)), [], 0
        for places, curves in batches:
            pieces = len(curves.ends)
            firsts[places] = filled + pieces * np.arange(len(places))
            lasts[places] = firsts[places] + pieces - 1
            at_horizon[places] = curves.cumulative(np.array([horizon])).value[0]
            columns = curves.starts, curves.cumulative_at_starts.value, curves.hazards.value
            blocks.append([column.T.ravel() for column in columns])
            filled += pieces * len(places)
        starts, cumulatives, rates = np.hstack(blocks)
        return cls(starts, cumulatives, rates, firsts[names], lasts[names], at_horizon[names])

    def cumulative(self, times: Floats) -> Floats:
        """`[group, time]`: Λ."""
        out = np.empty((len(self.firsts), len(times)))
        curves = self.starts, self.cumulatives, self.rates, self.firsts, self.lasts
        _cumulative_hazards(out, np.ascontiguousarray(times), *curves)
        return out


def latent_thresholds(cumulative: Floats, degrees_of_freedom: float | None) -> Floats:
    """The latent variable below which an obligor has defaulted, given its cumulative hazard."""
    from scipy.special import ndtri, stdtrit  # slow to import, and only a portfolio needs it

    nu, probabilities = degrees_of_freedom, -np.expm1(-cumulative)
    # The quantile is taken in the nearer tail, where a probability keeps its digits.
    tails = np.minimum(probabilities, np.exp(-cumulative))
    is_certain = tails <= (_SMALLEST_STUDENT_TAIL if nu else 0.0)
    tails[is_certain] = 0.5
    sizes = np.where(is_certain, INFINITE_THRESHOLD, stdtrit(nu, tails) if nu else ndtri(tails))
    return np.copysign(sizes, probabilities - 0.5)


class DefaultTimes(NamedTuple):
    """For each default: its latent variable, its time, and its hazard rate at that time."""

    latent: Floats
    times: Floats
    hazard_rates: Floats


class CopulaDefaults(OnePeriodDefaults):
    """Finds who defaults by the horizon as a one-period model does, and then when."""

    def __init__(
        self,
        counts: Integers,
        loadings: Floats,
        hazards: HazardTable,
        horizon: float,
        degrees_of_freedom: float | None,
    ) -> None:
        self.hazards, nu = hazards, degrees_of_freedom
        probabilities = -np.expm1(-hazards.at_horizon)
        thresholds = latent_thresholds(hazards.at_horizon, nu)
        super().__init__(FactorModel(counts, loadings, thresholds, nu), probabilities, horizon)

    @cached_property
    def latent_distribution(self) -> Any:
        """SciPy's distribution of an obligor's latent variable."""
        from scipy import stats  # slow to import, and only a simulation needs it

        nu = self.factor_model.degrees_of_freedom
        return stats.t(nu) if nu else stats.norm

    @cached_property
    def _student_spline(self) -> Any:
        """arsinh of the t quantile, as a function of the size of the normal one."""
        from scipy import interpolate, special  # slow to import, and only a simulation needs them

        scores = np.linspace(0.0, _FARTHEST_SCORE, _SCORES)
        sizes = -special.stdtrit(self.factor_model.degrees_of_freedom, special.ndtr(-scores))
        return interpolate.CubicSpline(scores, np.arcsinh(sizes))

    def thresholds_by(self, times: Floats) -> Floats:
        """As `latent_thresholds`, but fast enough for every path."""
        scores = normal_quantiles(-np.expm1(-self.hazards.cumulative(times)))
        if not self.factor_model.degrees_of_freedom:
            return scores
        sizes = np.sinh(self._student_spline(np.minimum(np.abs(scores), _FARTHEST_SCORE)))
        return np.asarray(np.copysign(sizes, scores))

    def draw(
        self, factors: Floats, stream: Stream, tilting: Tilting | None, detail: Detail
    ) -> Defaults:
        defaults = super().draw(factors, stream, tilting, detail)
        if detail is Detail.WHO:
            return defaults
        return replace(defaults, times=self.default_times(factors[:, 0], defaults).times)

    def default_times(self, factors: Floats, defaults: Defaults) -> DefaultTimes:
        """When each default falls, from its own shock and `factors[factor, path]`."""
        model, table = self.factor_model, self.hazards
        latent, log_survivals, times, rates = np.empty((4, len(defaults.paths)))
        scales, common = model.scale_and_common(factors)
        _latent_variables(
            latent,
            defaults.paths,
            defaults.groups,
            defaults.shocks,
            model.loadings,
            model.idiosyncratic,
            np.ascontiguousarray(common),
            scales,
        )
        if model.degrees_of_freedom:
            log_survivals = self.latent_distribution.logsf(latent)
        else:
            _normal_survivals(times, latent)
            vector_log(times, log_survivals)
        curves = table.starts, table.cumulatives, table.rates, table.firsts, table.lasts
        _invert_hazards(times, rates, log_survivals, defaults.groups, *curves)
        return DefaultTimes(latent, np.minimum(times, self.horizon, out=times), rates)


@kernel
def _latent_variables(
    out: Floats,
    paths: Integers,
    groups: Integers,
    shocks: Floats,
    loadings: Floats,
    idiosyncratic: Floats,
    common: Floats,
    scales: Floats,
) -> None:
    """(a·Z + b·ε)/s for each default."""
    for i in range(len(out)):
        path, group = uint64(paths[i]), uint64(groups[i])
        value = idiosyncratic[group] * shocks[i]
        for factor in range(loadings.shape[1]):
            value += loadings[group, factor] * common[factor, path]
        out[i] = value / scales[path]


@kernel
def _normal_survivals(out: Floats, values: Floats) -> None:
    """1 − Φ: by a fast polynomial first, then exactly for the few values beyond its range."""
    for i in range(len(out)):
        out[i] = normal_cdf_near_zero(-values[i])
    for i in range(len(out)):
        if abs(values[i]) > NORMAL_CDF_NEAR_ZERO:
            out[i] = 0.5 * math.erfc(values[i] / math.sqrt(2.0))  # a call keeps this a branch


@kernel
def _invert_hazards(
    times: Floats,
    rates_at_default: Floats,
    log_survivals: Floats,
    groups: Integers,
    starts: Floats,
    cumulatives: Floats,
    rates: Floats,
    firsts: Integers,
    lasts: Integers,
) -> None:
    """Solve Λ(τ) = −`log_survivals` for each default, on the arrays of a `HazardTable`."""
    for i in range(len(times)):
        piece, last, target = firsts[groups[i]], lasts[groups[i]], -log_survivals[i]
        while piece < last and cumulatives[piece + 1] <= target:
            piece += 1
        rates_at_default[i] = rates[piece]
        times[i] = starts[piece] + (target - cumulatives[piece]) / max(rates[piece], 1e-300)


@borrowing_kernel
def _cumulative_hazards(
    out: Floats,
    times: Floats,
    starts: Floats,
    cumulatives: Floats,
    rates: Floats,
    firsts: Integers,
    lasts: Integers,
) -> None:
    """Λ as `out[group, time]`, on the arrays of a `HazardTable`."""
    for group in range(len(firsts)):
        row, first, last = out[group], firsts[group], lasts[group]
        if first == last:
            for i in range(len(times)):
                row[i] = rates[first] * times[i]
            continue
        for i in range(len(times)):
            piece = first
            while piece < last and starts[piece + 1] < times[i]:
                piece += 1
            row[i] = cumulatives[piece] + rates[piece] * (times[i] - starts[piece])
