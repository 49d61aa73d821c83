"""Option prices from a local variance, by Dupire's forward equation. The forward is 1.

The prices have no arbitrage, whatever the variance. A fully implicit step is a martingale's
transition, so the calls on the grid are convex in strike and rise with time (Andreasen and Huge,
2011). Between the steps they are linear in time. Between the nodes they are the control points of a
cubic B-spline, which keeps both properties, and has a continuous density.
"""

import math
from functools import cached_property

import numpy as np

from mcrisk.marketdata.surfaces.implicit_steps import step_backward, step_forward, step_tangents
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.fields import SAME_TIME

KNOT_SPACING, _KNOT_SCALE = 0.27, 0.7
"""From one expiry to the next, σ² is one function of k/√t, as a smile's usual decay has it. It is
linear between knots, and flat outside them. They are evenly spaced in asinh(k/scale), the scale
being in typical standard deviations. The unknowns are ln σ² at the knots."""
_FEWEST_KNOTS, _MOST_KNOTS = 12, 18
"""On each side of the money. They reach 9 standard deviations, or up to 45 if the quotes do."""
_JUST_INSIDE = 1.0 + 1e-9  # so that the knot after a place is always its own interval's
_NODE_SPACING, _NODE_SCALE = 0.1, 0.5
"""The nodes are evenly spaced in asinh(k/scale), the scale being in standard deviations at the
first expiry. So every expiry has about ten nodes to a standard deviation near the money."""
_RESOLVED_DEVIATIONS, _SCENARIO_MARGIN = (9.0, 13.0, 25.0), 1.25
"""How far out the quotes may be, in their own standard deviations, for that spacing, half of it
and a quarter. Further out, prices fall too fast from one node to the next for the spline."""
_REACH, _REACH_YEARS, FARTHEST = 12.0, 10.0, 20.0
"""Prices are read to this many standard deviations at ten years or the last expiry, and at most to
this |k|."""
_SPARE = 0.6
"""In asinh(k/scale), beyond the reach, so that the ends of the grid, which absorb, do not show."""
LOWEST_VOLATILITY = 2.0**-8  # for the grid, where the quotes are all but 0
_FIRST_STEPS, _STEP_GROWTH, _LAST_TIME = 24, 0.06, 300.0
"""There are equal steps to the first expiry, and then each is at most this share of the time so
far."""
_FIRST_FROWN, _LATER_FROWN, _FROWN_REACH = 0.039, 0.021, 14.0
"""Those steps and nodes add an excess kurtosis of about 0.15. Lowering ln σ² by these multiples of
z², z standard deviations from the money, takes it out; the fall levels off at about that z."""


def nearest_the_money(times: Floats, log_moneyness: Floats, volatilities: Floats) -> Floats:
    """By expiry: the volatility that is quoted nearest the forward. `times` are in order."""
    firsts = np.searchsorted(times, np.unique(times))
    return volatilities[np.lexsort((np.abs(log_moneyness), times))[firsts]]


class ForwardEquation:
    """The grid for some quotes. Unknowns are `[interval·knot, lane]`.

    It follows from them only through rounded figures, so a small change in one leaves it as it is.
    """

    def __init__(self, times: Floats, log_moneyness: Floats, volatilities: Floats) -> None:
        """From each quote's time, in order, k and volatility."""
        self.expiries = expiries = np.unique(times)
        distances, volatilities = np.abs(log_moneyness), volatilities.clip(LOWEST_VOLATILITY)
        usual = np.median(nearest_the_money(times, log_moneyness, volatilities))
        self.typical_volatility = typical = 2.0 ** round(np.log2(usual))
        usual_reach = _REACH * typical * max(expiries[-1], _REACH_YEARS) ** 0.5
        self.reach = min(max(usual_reach, math.ceil(2 * distances.max())), FARTHEST)
        """The largest |k| at which prices may be read."""

        farthest = (distances / np.sqrt(times) / volatilities).max()
        halvings = int(np.searchsorted(_RESOLVED_DEVIATIONS[:-1], farthest))
        self.resolved_deviations = _RESOLVED_DEVIATIONS[halvings] * _SCENARIO_MARGIN
        """How far out a scenario may take a quote, in its own standard deviations."""
        spacing = _NODE_SPACING / 2**halvings
        scale = _NODE_SCALE * typical * expiries[0] ** 0.5
        count = math.ceil((math.asinh(self.reach / scale) + _SPARE) / spacing)
        strikes = np.exp(scale * np.sinh(spacing * np.arange(-count - 2, count + 3)))
        nodes = (strikes[1:-3] + strikes[2:-2] + strikes[3:-1]) / 3.0  # Greville's abscissae
        self.spline_knots, self.nodes = strikes / nodes[count], nodes / nodes[count]
        self.stencil = _stencil(self.nodes)
        self.times = _step_times(expiries)
        self.lengths = np.diff(self.times)

        def in_knots(k: Floats, times: Floats) -> Floats:
            return np.arcsinh(k / (_KNOT_SCALE * typical * np.sqrt(times))) / KNOT_SPACING

        side = min(max(math.ceil(in_knots(distances, times).max()), _FEWEST_KNOTS), _MOST_KNOTS)
        self.knots = 2 * side + 1
        """How many each interval has."""
        places = side + in_knots(np.log(self.nodes), self.times[1:, None].clip(expiries[0]))
        intervals = np.searchsorted(expiries[:-1], self.times[:-1, None], side="right")
        self.places = places.clip(0.0, self.knots - _JUST_INSIDE) + self.knots * intervals
        """`[step, node]`: where each stands among the unknowns."""

        level = 2.0 ** (round(4 * np.log2(usual)) / 4)
        z = np.sinh(KNOT_SPACING * np.arange(-side, side + 1)) * _KNOT_SCALE * typical / level
        frowns = np.where(expiries == expiries[0], _FIRST_FROWN, _LATER_FROWN)
        self.flat = (
            2 * np.log(level) - np.outer(frowns, z * z / (1 + (z / _FROWN_REACH) ** 2))
        ).ravel()
        """The unknowns that give about a flat surface."""

    @cached_property
    def polynomials(self) -> Floats:
        """`[derivative, spline, cell]`: the four B-splines of each cell, at its left end."""
        from scipy.interpolate import BSpline

        splines = BSpline(self.spline_knots, np.eye(len(self.nodes)), 3)
        cells = np.arange(len(self.nodes) - 3)
        own = cells + np.arange(4)[:, None]
        return np.array([splines(self.spline_knots[3:-4], n)[cells, own] for n in range(4)])

    def steps_of(self, times: Floats) -> Integers:
        """The step that ends at each time or after it."""
        return (np.searchsorted(self.times, times) - 1).clip(0, len(self.lengths) - 1)

    def middles(self, times: Floats) -> Floats:
        """The middle of the step that starts at each time or before it."""
        steps = self.steps_of(times + SAME_TIME)
        return self.times[steps] + 0.5 * self.lengths[steps]


def _stencil(nodes: Floats) -> Floats:
    """½K² times the second difference, and what that makes of the payoff's kink at K = 1."""
    gaps, inner = np.diff(nodes), nodes[1:-1]
    weights = inner * inner / (gaps[:-1] + gaps[1:])
    columns = [weights / gaps[:-1], weights / gaps[1:], weights * (inner == 1.0)]
    return np.pad(np.column_stack(columns), ((1, 1), (0, 0)))


def _step_times(expiries: Floats) -> Floats:
    ends = np.append(expiries, _LAST_TIME)
    counts = np.ceil(np.log(ends[1:] / ends[:-1]) / _STEP_GROWTH).astype(int)
    later = [np.geomspace(ends[i], ends[i + 1], n + 1)[1:] for i, n in enumerate(counts)]
    return np.concatenate([np.linspace(0.0, ends[0], _FIRST_STEPS + 1), *later])


class Prices:
    """The prices of the options out of the money at some times, and k `[option, lane]`."""

    def __init__(
        self, equation: ForwardEquation, unknowns: Floats, times: Floats, log_moneyness: Floats
    ) -> None:
        self._equation, lanes = equation, unknowns.shape[1]
        self._variances = np.exp(unknowns, order="C")
        self._steps = steps = equation.steps_of(times)
        self._values = np.zeros((steps.max(initial=0) + 2, len(equation.nodes), lanes))
        self._grid = (self._variances, equation.places, equation.lengths, equation.stencil)
        step_forward(self._values, *self._grid)

        self._lengths = equation.lengths[steps, None]
        self._shares = (times - equation.times[steps])[:, None] / self._lengths
        self.strikes = strikes = np.exp(log_moneyness)
        cells = np.searchsorted(equation.spline_knots[4:-4], strikes, side="right")
        self._offsets = strikes - equation.spline_knots[cells + 3]
        self._polynomials = equation.polynomials[:, :, cells]
        self._nodes = cells + np.arange(4)[:, None, None]
        self._within = self._nodes * lanes + np.arange(lanes)
        """The positions of the control points within one time's values."""
        flat = self._within + steps[:, None] * self._values[0].size
        before = self._values.take(flat)
        self._rises = self._values[1:].take(flat) - before
        side = np.where(log_moneyness >= 0.0, 1.0, -1.0)
        intrinsic = (side * (1.0 - equation.nodes[self._nodes])).clip(0.0)
        self._controls = before + self._shares * self._rises + intrinsic

    def _weights(self, order: int) -> Floats:
        """`[spline, option, lane]`: a derivative of the B-splines at the strikes."""
        weights = self._polynomials[3]
        for power in range(2, order - 1, -1):
            weights = self._polynomials[power] + weights * (self._offsets / (power + 1 - order))
        return weights

    def derivative(self, order: int, by_time: bool = False) -> Floats:
        """`[option, lane]`: the price differentiated so many times by strike, and by time."""
        controls = self._rises / self._lengths if by_time else self._controls
        return (self._weights(order) * controls).sum(axis=0)

    def pull_back(self, adjoints: dict[tuple[int, bool], Floats]) -> Floats:
        """The unknowns' adjoint, from those of some `derivative`s by their arguments."""
        ends = np.zeros((2, *self._within.shape))  # of each option's step
        for (order, by_time), adjoint in adjoints.items():
            weights = self._weights(order) * adjoint
            ends[0] += weights * (-1.0 / self._lengths if by_time else 1.0 - self._shares)
            ends[1] += weights * (1.0 / self._lengths if by_time else self._shares)
        # Few of the times have seeds. The others all read row 0, which stays empty.
        times = self._steps + np.arange(2)[:, None]
        is_seeded = np.bincount(times.ravel(), minlength=len(self._values)) > 0
        rows, size = np.where(is_seeded, np.cumsum(is_seeded), 0), self._values[0].size
        flat = rows[times][:, None, :, None] * size + self._within
        seeds = np.bincount(flat.ravel(), ends.ravel(), (rows.max() + 1) * size).view(np.float64)
        found, shape = np.zeros_like(self._variances), (-1, *self._values.shape[1:])
        step_backward(found, seeds.reshape(shape), rows, self._values, *self._grid)
        return found * self._variances

    def jacobian(self) -> Floats:
        """`[option, unknown]`: the derivatives of one lane's prices, which are all at expiries."""
        equation, weights, nodes = self._equation, self._weights(0), self._nodes[..., 0]
        values, variances = self._values[..., 0], self._variances[:, 0]
        found = np.zeros((len(self._steps), len(variances)))
        tangents, first = np.zeros((len(equation.nodes), 0)), 0
        for last in equation.steps_of(equation.expiries):
            tangents = np.hstack([tangents, np.zeros((len(tangents), equation.knots))])
            steps = equation.places[first : last + 1], equation.lengths[first : last + 1]
            step_tangents(tangents, values[first:], variances, *steps, equation.stencil)
            own, first = np.flatnonzero(self._steps == last), last + 1
            around = weights[:, own] * tangents[nodes[:, own]]
            found[own, : tangents.shape[1]] = around.sum(axis=0)
        return found * variances
