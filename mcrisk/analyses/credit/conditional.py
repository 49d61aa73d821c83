"""Conditional Monte Carlo for tranches: their legs' means given the common factors.

Given the factors, names default independently, so a tranche's expected loss L(t) by any time
follows from the distribution of the pool's loss. A leg that pays g(τ) for a loss at the time τ is
worth ∫ g dL. By parts, that is L(T) times the mean of g, less ∫ g′(t)·(L(t) − L(T)·t/T) dt. Each
path takes that small integral at one random time, so no quadrature biases it.

The distribution needs losses that are whole multiples of one unit, and one payout for all. Any
other pool is rounded to such a one, and what the rounding changes is sampled from drawn defaults.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcrisk.analyses.credit.defaults import OnePeriodDefaults
from mcrisk.analyses.credit.factor_model import normal_probabilities
from mcrisk.analyses.credit.terms import ContractTerms
from mcrisk.analyses.credit.writedowns import leg_table
from mcrisk.analytic.loss_distribution import LossDistribution
from mcrisk.graph import Node, concatenate
from mcrisk.graph.pointwise import pointwise
from mcrisk.numerics.arrays import Floats, Integers

_MOST_UNITS = 32
"""In the smallest loss, or the average one. Recoveries in steps of 5% need up to 20."""
_ROUNDING = 1e-12
"""Relative: of a loss that is a whole number of units."""
_BEST_GAIN = 200.0
"""Roughly the variance that conditioning saves beside Sobol points, if nothing is rounded. It was
measured on index tranches, in runs of about 20,000 paths."""
_PROBABILITY_NANOSECONDS, _STUDENT_NANOSECONDS, _PATH_NANOSECONDS = 25.0, 60.0, 120.0
"""The cost model's prices: of a group's two probabilities, of its t quantile, and of a path."""


class Tranches(NamedTuple):
    """A contract's tranches, as arrays. Their edges are in the pool's own units."""

    attachments: Floats
    detachments: Floats
    running_spreads: Floats


class Writedowns(NamedTuple):
    """`[group]`: what one default does to the pool."""

    sizes: Floats
    """How much of the pool it takes."""
    payouts: Floats
    """The protection paid for each unit that it takes."""


class RoundedPool:
    """A pool whose losses are rounded to whole units, and whose payouts to their mean."""

    def __init__(
        self, model: OnePeriodDefaults, pool: Writedowns, tranches: Tranches, unit: float
    ) -> None:
        counts = model.factor_model.counts
        chances = counts * model.probabilities
        self.unit, self.payout = unit, float(np.average(pool.payouts, weights=chances + 1e-300))
        units: Integers = np.rint(pool.sizes / unit).astype(np.int64) * (chances > 0)
        self.writedowns = Writedowns(np.multiply(unit, units), np.full(len(units), self.payout))
        self.most = int(counts @ units)
        paid, rounded = pool.sizes * pool.payouts, self.payout * self.writedowns.sizes
        self.unexplained = float(chances @ (paid - rounded) ** 2 / (chances @ paid**2 + 1e-300))
        """The share of the variance given the factors that the rounding leaves to be sampled."""
        self.is_exact = np.allclose(
            np.array(pool)[:, chances > 0], np.array(self.writedowns)[:, chances > 0], _ROUNDING, 0
        )
        edges = np.append(tranches.attachments, tranches.detachments) / unit
        cap = math.ceil(edges[edges < self.most * (1 - _ROUNDING)].max(initial=0.0))
        self.distribution = LossDistribution(counts, units, max(cap, 1))
        nu = model.factor_model.degrees_of_freedom
        each = _PROBABILITY_NANOSECONDS + _STUDENT_NANOSECONDS * bool(nu)
        self.nanoseconds = _PATH_NANOSECONDS + each * len(units) + 2 * self.distribution.nanoseconds
        """The cost model's time for a path, without any drawn defaults."""

    def effort(self, drawing_nanoseconds: float) -> float:
        """Roughly the time to an accuracy, over that of drawing the defaults at this cost."""
        cost = self.nanoseconds / drawing_nanoseconds + (0.0 if self.is_exact else 2.0)
        return cost * (self.unexplained + 1.0 / _BEST_GAIN)


class ConditionalLegs:
    """The legs of a rounded pool's tranches, given the factors."""

    def __init__(
        self,
        model: OnePeriodDefaults,
        pool: Writedowns,
        tranches: Tranches,
        terms: ContractTerms,
        drawing_nanoseconds: float,
    ) -> None:
        """It takes the unit that gives an accuracy soonest, beside that cost of drawing a path's
        defaults."""
        self._model, self._terms, self._tranches = model, terms, tranches
        chances = model.factor_model.counts * model.probabilities
        losing = (pool.sizes > 0) & (chances > 0)
        sizes = pool.sizes[losing] if losing.any() else np.ones(1)
        parts = sizes.min() / np.arange(1, _MOST_UNITS + 1)
        multiples = np.unique(sizes)[:, None] / parts
        common = parts[(abs(multiples / multiples.round() - 1) < _ROUNDING).all(axis=0)][:1]
        average = np.average(sizes, weights=chances[losing] if losing.any() else None)
        units = [*common, *(average / np.array([1, 2, 3, 4, 6, 8]))[: 6 * (np.ptp(sizes) > 0)]]
        pools = (RoundedPool(model, pool, tranches, float(unit)) for unit in units)
        self.pool = min(pools, key=lambda rounded: rounded.effort(drawing_nanoseconds))
        self._table = leg_table(terms)[:-1] * [self.pool.payout, 1.0]
        self._mean_effects = 0.5 * (self._table[1:] + self._table[:-1]).mean(axis=0)

    @cached_property
    def usual_legs(self) -> Floats:
        """`[3, tranche]`: `legs` where the factors are 0, at half of the maturity."""
        return self.legs(np.zeros((self._model.factor_model.factor_count + 1, 1)))[..., 0]

    def node(self, factors: Node, time_normal: Node) -> Node:
        """`legs` on the graph."""
        shape = (3, len(self._tranches.attachments))
        cost, scratch = self.pool.nanoseconds / math.prod(shape), 6 * len(self._model.probabilities)
        return pointwise(self.legs, concatenate([factors, time_normal]), cost, shape, scratch)

    @cached_property
    def _shares_lost(self) -> Floats:
        """`[tranche, row]`: each tranche's loss per unit, as a sum of the distribution's rows."""
        pool, cap = self.pool, self.pool.distribution.cap
        low, high = (edges[:, None] for edges in self._tranches[:2])
        lost = (pool.unit * np.arange(cap + 1) - low).clip(0.0, high - low)
        lost[lost < _ROUNDING * low] = 0.0
        most = pool.unit * pool.most * (1 - _ROUNDING)
        return np.hstack([lost, pool.unit * ((low < most) & (high >= most))]) / (high - low)

    def legs(self, normals: Floats) -> Floats:
        """`[3, tranche, path]`: the protection paid, the premium forgone and the loss, per unit.

        `normals[:, path]` are the factors, and last the one that picks the time.
        """
        model, width, cells = self._model, normals.shape[1], len(self._table) - 1
        places = normal_probabilities(normals[-1])
        factors = model.factor_model
        scales, common = factors.scale_and_common(normals[:-1])
        thresholds = np.empty((len(factors.counts), 2, width))
        thresholds[:, 0] = factors.thresholds[:, None]
        thresholds[:, 1] = model.thresholds_by(self._terms.maturity * places)
        thresholds *= scales
        thresholds -= (factors.loadings @ common)[:, None]
        thresholds /= factors.idiosyncratic[:, None, None]
        probabilities = normal_probabilities(thresholds.reshape(len(thresholds), -1))
        losses = self.pool.distribution.means(self._shares_lost, probabilities)
        final, earlier = losses[:, :width], losses[:, width:]
        cell = np.minimum(places * cells, cells - 1).astype(np.int64)
        slopes = cells * (self._table[cell + 1] - self._table[cell]).T
        legs = self._mean_effects[:, None, None] * final
        legs -= slopes[:, None] * (earlier - places * final)
        return np.concatenate([legs, final[None]])
