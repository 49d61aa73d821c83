"""A basket's sensitivities under a correlation matrix, from exactly smoothed default indicators.

Given the factors the names are independent, and the chance F(t) that k have defaulted by a time is
linear in each name's own chance p = Φ(z). So a name's indicator can be replaced by p, which has a
slope q = φ(z)/b in its latent variable, while the other names stay as they were drawn. By
Plackett's identity, the derivative by a pair's correlation is the mixed derivative by the two
latent variables. With n of the other names in default,

    ∂F/∂ρᵢⱼ = E[qᵢ·qⱼ·(1{n = k − 2} − 1{n = k − 1})]

A leg is an integral of F over time, and each path gives the integrand at one random time. All
pairs, summed over a tile's paths, are then one matrix product.

Where recoveries differ, the protection has a further term: the integral of Σ δ·p′·1{n = k − 1} over
the names, δ being a name's payout less the mean. It is differentiated in the same way.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcrisk.analyses.credit.copula import latent_thresholds
from mcrisk.analyses.credit.defaults import Defaults, Detail
from mcrisk.analyses.credit.portfolio import PortfolioRequest
from mcrisk.analyses.credit.sensitivities import Sensitivities
from mcrisk.analyses.credit.writedowns import effects_of_default
from mcrisk.graph import Node
from mcrisk.graph.pointwise import tile_sum
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.elementary import exp
from mcrisk.numerics.jit import kernel, summing_kernel
from mcrisk.numerics.streams import Stream

_CELLS = 512
"""Of time, each taken at its middle, which is off by about 1e-5. They lengthen in proportion to
their number, since a large basket's first default comes early."""
_MATURITY_SHARE = 0.5
"""Of the paths: those that are read at the maturity, which carries most of the protection."""
_FARTHEST = 2
"""A pair's slope needs a number of defaults within this of k − ½, and δ's term within one more."""
_PATHS_AT_ONCE = 256
"""The arrays of so many stay in cache."""
_NANOSECONDS_PER_GROUP, _NANOSECONDS_PER_PAIR = 6.0, 0.08
_DENSITY_AT_0 = (2.0 * np.pi) ** -0.5
_DIFFERENCES = np.stack(
    [(-1) ** order * np.diff(np.eye(6), order)[:, 2 - order :] for order in range(3)], axis=1
)
"""`[defaults − k + 3, order, smoothed names in default]`: 1{n = k − 1}, and its first and second
differences in n, which counts the other names' defaults."""


class _Cells(NamedTuple):
    """Tables by cell of time. The last cell is the maturity."""

    curves: Floats
    """`[cell, 4, group]`: the latent variable c below which a name has defaulted by then; its
    slope in a parallel shift of the hazard rates; its growth across the cell; and the slope
    of that."""
    weights: Floats
    """`[protection or forgone premium, F or δ's term, cell]`, over the cell's chance."""


class BasketSlopes(Sensitivities):
    """The derivatives of the legs of the default of one rank. Each obligor is a group."""

    detail = Detail.WHEN

    def __init__(self, request: PortfolioRequest, rank: int, payouts: Floats) -> None:
        super().__init__(request)
        self._rank, self._terms, model = rank, request.terms, self._model.factor_model
        self._mean_payout = float(np.average(payouts, weights=self._model.probabilities))
        self._excess_payouts = (payouts - self._mean_payout) * (np.ptp(payouts) > 0)
        self._edges = self._terms.maturity * np.linspace(0.0, 1.0, _CELLS + 1) ** 2
        self._times = np.append(0.5 * (self._edges[1:] + self._edges[:-1]), self._edges[-1])
        self.rows = 2 + (rank + _FARTHEST) + model.factor_count

    @cached_property
    def _cells(self) -> _Cells:
        hazards, nu = self._model.hazards, self._model.factor_model.degrees_of_freedom
        cumulative, at_edges = (hazards.cumulative(t).T for t in (self._times, self._edges))
        thresholds = latent_thresholds(cumulative, nu)
        densities = self._model.latent_distribution.pdf(thresholds)

        def in_threshold(chances: Floats) -> Floats:
            return np.divide(chances, densities, out=np.zeros_like(chances), where=densities > 0)

        def across(at_edges: Floats) -> Floats:
            return np.diff(at_edges, axis=0, append=at_edges[-1:])

        by_hazard = in_threshold(self._times[:, None] * np.exp(-cumulative))
        growth = in_threshold(across(-np.expm1(-at_edges)))
        decay = thresholds * ((nu + 1) / (nu + thresholds**2) if nu else 1.0)  # −f′/f
        growth_by_hazard = in_threshold(across(self._edges[:, None] * np.exp(-at_edges)))
        # By parts, ∫ g dF = g(T)·F(T) − ∫ F dg.
        weights = -np.diff(effects_of_default(self._terms, self._edges).T, append=0.0)
        discounts = np.append(self._terms.discount_factors(self._times[:-1]), 0.0)
        chances = np.append(np.full(_CELLS, (1.0 - _MATURITY_SHARE) / _CELLS), _MATURITY_SHARE)
        growth_by_hazard += by_hazard * decay * growth
        of_payouts = discounts * self._excess_payouts.any()
        by_leg = [[self._mean_payout * weights[0], of_payouts], [weights[1], 0.0 * discounts]]
        curves = np.stack([thresholds, by_hazard, growth, growth_by_hazard], axis=1)
        return _Cells(curves, np.array(by_leg) / chances)

    def of(self, factors: Floats, defaults: Defaults, stream: Stream) -> Floats:
        """`[row, path]`: the path's cell of time, its number of defaults by then, the groups of
        as many of those as can matter, and the factors."""
        rows = np.zeros((self.rows, factors.shape[1]))
        places = stream.uniforms(factors.shape[1]) * (_CELLS / (1.0 - _MATURITY_SHARE))
        cells = np.minimum(places.astype(np.int64), _CELLS)
        rows[0], rows[-len(factors) :] = cells, factors
        listed = rows[1 : -len(factors)]
        _list_defaults(listed, defaults.paths, defaults.groups, defaults.times, self._times[cells])
        return rows

    def added_to(self, estimator: Estimator, rows: Node, excess_legs: Node) -> Estimator:
        groups = len(self._model.probabilities)
        cost = groups * (_NANOSECONDS_PER_GROUP + _NANOSECONDS_PER_PAIR * groups)
        slopes = tile_sum(self._summed, [rows, estimator.weights], cost, (2, self.count, 1))
        return estimator.with_tile_sums({"slopes": slopes})

    def _summed(self, rows: Floats, weights: Floats) -> Floats:
        """`[protection or forgone premium, parameter, 1]`, summed over a tile's paths."""
        cells, distances = rows[0].astype(np.int64), np.abs(rows[1] - self._rank + 0.5)
        slopes = []
        for of_f, of_density in self._cells.weights:
            # Only a path with about as many defaults as the rank adds anything.
            reaches = np.where(of_density != 0, _FARTHEST + 1, _FARTHEST * (of_f != 0))
            paths = np.flatnonzero(distances < reaches[cells])
            both = np.array([of_f[cells[paths]], of_density[cells[paths]]]) * weights[paths]
            slopes.append(self._leg_slopes(rows.take(paths, axis=1), both))
        return np.array(slopes)[..., None]

    def _leg_slopes(self, rows: Floats, weights: Floats) -> Floats:
        """By parameter. `weights[2, path]` are those of F and of δ's term."""
        model, groups = self._model.factor_model, len(self._model.probabilities)
        scales, common = model.scale_and_common(rows[-model.factor_count :])
        hazards, halves = np.zeros(groups), np.zeros((groups, groups))
        names = np.array([1.0 / model.idiosyncratic, self._excess_payouts])
        for first in range(0, len(scales), _PATHS_AT_ONCE):
            block = slice(first, first + _PATHS_AT_ONCE)
            means = common[:, block].T @ model.loadings.T
            paths = np.vstack(
                [scales[block], weights[:, block], rows[: -model.factor_count, block]]
            )
            alive, paired = np.empty((2, *means.shape))
            _add_paths(
                hazards, halves, alive, paired, paths, means, names, self._cells.curves, self._rank
            )
            halves += alive.T @ paired
        return np.append(self._groups_of_names @ hazards, (halves + halves.T)[self._pairs])


@kernel
def _list_defaults(
    out: Floats, paths: Integers, groups: Integers, times: Floats, until: Floats
) -> None:
    """Count each path's defaults up to its time in row 0, and list the first ones' groups below."""
    for i in range(len(paths)):
        path = paths[i]
        if times[i] <= until[path]:
            out[0, path] += 1.0
            if out[0, path] < len(out):
                out[int(out[0, path]), path] = groups[i]


@summing_kernel
def _add_paths(
    hazards: Floats,
    halves: Floats,
    alive: Floats,
    paired: Floats,
    paths: Floats,
    means: Floats,
    names: Floats,
    curves: Floats,
    rank: int,
) -> None:
    """Add paths to the slopes `hazards[group]` and `halves[group, group]`, a pair's being the sum
    of its two halves. The halves of the names that are alive are left as `alive`ᵀ·`paired`.

    `paths` has the rows: the scale, the two weights, the cell, and the defaults as they are listed.
    `means` is a·Z, and `names` has each group's 1/b and δ.
    """
    groups = len(hazards)
    q, steepness, gone = np.empty(groups), np.empty(groups), np.empty(groups)
    growth, with_gone, by_hazard = np.empty(groups), np.empty(groups), np.zeros(groups)
    precisions, payouts = names[0], names[1]
    for path in range(paths.shape[1]):
        scale, weight, of_density = paths[0, path], paths[1, path], paths[2, path] * paths[0, path]
        curve, defaults = curves[int(paths[3, path])], int(paths[4, path])
        gone[:] = 0.0
        for slot in range(defaults):
            gone[int(paths[5 + slot, path])] = 1.0
        total_alive = total_gone = 0.0
        for g in range(groups):
            z = (scale * curve[0, g] - means[path, g]) * precisions[g]
            q[g], steepness[g] = (
                exp(-0.5 * z * z) * _DENSITY_AT_0 * precisions[g],
                z * precisions[g],
            )
            growth[g] = of_density * payouts[g] * curve[2, g]
            total_alive += (1.0 - gone[g]) * q[g] * growth[g]
            total_gone += gone[g] * q[g] * growth[g]
        e = _DIFFERENCES[defaults - rank + 3]
        # The slopes in one name's p, and half those in two names', with δ's term over all names.
        # A digit says how many of them had defaulted.
        one0 = weight * e[0, 0] + total_alive * e[1, 0] + total_gone * e[1, 1]
        one1 = weight * e[0, 1] + total_alive * e[1, 1] + total_gone * e[1, 2]
        two0 = 0.5 * (weight * e[1, 0] + total_alive * e[2, 0] + total_gone * e[2, 1])
        two1 = 0.5 * (weight * e[1, 1] + total_alive * e[2, 1] + total_gone * e[2, 2])
        two2 = 0.5 * (weight * e[1, 2] + total_alive * e[2, 2] + total_gone * e[2, 3])
        for g in range(groups):
            # The smoothed name's own part of δ's term is taken out, and its true slope put in.
            counted, sloped = growth[g] * q[g], growth[g] * steepness[g]
            u, v = (1.0 - gone[g]) * q[g], gone[g] * q[g]
            alive_alive = u * (two0 - counted * e[2, 0] - sloped * e[1, 0])
            gone_gone = v * (two2 - counted * e[2, 3] - sloped * e[1, 2])
            paired[path, g] = alive_alive + v * (two1 - counted * e[2, 2] - sloped * e[1, 1])
            with_gone[g] = gone_gone + u * (two1 - counted * e[2, 1] - sloped * e[1, 1])
            alive[path, g] = u
            direct = u * e[0, 0] + v * e[0, 1]
            single = u * (one0 - counted * e[1, 0]) + v * (one1 - counted * e[1, 2])
            by_hazard[g] += scale * curve[1, g] * (single - sloped * direct)
            by_hazard[g] += of_density * payouts[g] * curve[3, g] * direct
        for slot in range(defaults):
            other = int(paths[5 + slot, path])
            row, slope = halves[other], q[other]
            for g in range(groups):
                row[g] += slope * with_gone[g]
    for g in range(groups):
        hazards[g] += by_hazard[g]
