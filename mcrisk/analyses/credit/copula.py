"""Default times from a Gaussian or Student-t copula over hazard curves (Li, 2000)."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy import uint64

from mcrisk.analyses.credit.defaults import Defaults, OneStep, Tilting
from mcrisk.analyses.credit.latent import Latent
from mcrisk.marketdata.hazard import HazardCurve
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import kernel
from mcrisk.numerics.normal import NORMAL_CDF_NEAR_ZERO, normal_cdf_near_zero
from mcrisk.numerics.streams import Stream
from mcrisk.numerics.vector import vector_log

_FAR = 1e150
_LEAST_STUDENT_TAIL = 1e-100  # further out, SciPy's t quantile can be wrong, even in its sign


@kernel
def _latent_values(
    out: Floats,
    paths: Integers,
    entries: Integers,
    shocks: Floats,
    loadings: Floats,
    own: Floats,
    common: Floats,
    roots: Floats,
) -> None:
    for i in range(len(out)):
        path, entry = uint64(paths[i]), uint64(entries[i])
        value = own[entry] * shocks[i]
        for factor in range(loadings.shape[1]):
            value += loadings[entry, factor] * common[factor, path]
        out[i] = value / roots[path]


@kernel
def _normal_survivals(out: Floats, values: Floats) -> None:
    for i in range(len(out)):
        out[i] = normal_cdf_near_zero(-values[i])
    for i in range(len(out)):
        if abs(values[i]) > NORMAL_CDF_NEAR_ZERO:
            out[i] = 0.5 * math.erfc(values[i] / math.sqrt(2.0))  # a call keeps this a branch


@kernel
def _invert(
    times: Floats,
    rates: Floats,
    log_survivals: Floats,
    entries: Integers,
    pieces: Floats,
    firsts: Integers,
) -> None:
    """`pieces` lists each curve's start times, cumulative hazards and hazards, from `firsts`."""
    for i in range(len(times)):
        piece, last, total = firsts[entries[i]], firsts[entries[i] + 1] - 1, -log_survivals[i]
        while piece < last and pieces[piece + 1, 1] <= total:
            piece += 1
        rates[i] = pieces[piece, 2]
        times[i] = pieces[piece, 0] + (total - pieces[piece, 1]) / max(rates[i], 1e-300)


class CopulaDefaults(OneStep):
    def __init__(
        self,
        counts: Integers,
        loadings: Floats,
        curves: Sequence[HazardCurve],
        horizon: float,
        degrees: float | None,
    ) -> None:
        from scipy import stats  # slow to import, and only a portfolio needs it

        self.law: Any = stats.t(degrees) if degrees else stats.norm
        starts = [np.append(0.0, curve.times[:-1]) for curve in curves]
        tables = [[s, c.cumulative(s), c.hazards] for s, c in zip(starts, curves, strict=True)]
        self.pieces = np.vstack([np.array(table).T for table in tables])
        self._firsts = np.append(0, np.cumsum([len(s) for s in starts]))
        totals = np.array([curve.cumulative(np.array(horizon)) for curve in curves])
        probabilities = -np.expm1(-totals)
        tails = np.minimum(probabilities, np.exp(-totals))
        if degrees:
            tails[tails < _LEAST_STUDENT_TAIL] = 0.0
        thresholds = np.copysign(self.law.isf(tails).clip(max=_FAR), probabilities - 0.5)
        super().__init__(Latent(counts, loadings, thresholds, degrees), probabilities, horizon)

    def timing(self, factors: Floats, defaults: Defaults) -> tuple[Floats, Floats, Floats]:
        """Each default's latent variable, its time, and its hazard then."""
        latent, (values, logs, times, rates) = self.latent, np.empty((4, len(defaults.paths)))
        roots, common = latent.split(factors)
        _latent_values(
            values,
            defaults.paths,
            defaults.entries,
            defaults.shocks,
            latent.loadings,
            latent.own_shares,
            np.ascontiguousarray(common),
            roots,
        )
        if latent.degrees_of_freedom:
            logs = self.law.logsf(values)
        else:
            _normal_survivals(times, values)
            vector_log(times, logs)
        _invert(times, rates, logs, defaults.entries, self.pieces, self._firsts)
        return values, np.minimum(times, self.horizon, out=times), rates

    def draw(
        self, factors: Floats, stream: Stream, tilting: Tilting | None, timed: bool
    ) -> Defaults:
        defaults = super().draw(factors, stream, tilting, timed)
        if not timed:
            return defaults
        return replace(defaults, times=self.timing(factors[:, 0], defaults)[1])
