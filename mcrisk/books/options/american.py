"""American calls and puts on one underlying, by a lattice.

The value is the European one, which is known exactly, plus the lattice's American value less its
European one, so that most of the lattice's error cancels (Hull and White, 1988).
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcrisk.analytic.black import black
from mcrisk.books.resolved import ClosedFormTrades, Figure
from mcrisk.graph import Node, concatenate, constant, exp, maximum, minimum, reshape, sparse_product
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.underlying import Underlying
from mcrisk.numerics.arrays import Floats
from mcrisk.simulation.timeline import time_grid
from mcrisk.valuation.lattice import backward_induction

_LEVELS = 301
_DEVIATIONS = 8.0
"""The lattice's reach on each side, in at-the-money deviations. A skew makes one tail that long."""
_CROWDING = 2.5
"""Levels are sinh of even steps up to this, so six times closer in the middle than at the ends."""
_DEVIATION_RANGE = (0.01, 3.0)
"""Of the log price, for the lattice's scale: a scenario may raise a volatility of 0."""
_FEWEST_STEPS, _STEPS_PER_YEAR, _MOST_STEPS = 64, 24, 480
"""Of the coarser of the two lattices."""
_GRADING = 1.5
"""Times grow as this power of their number: most exercise comes early if the carry is high."""
_STEPS_PER_SAMPLE, _LEVELS_PER_SAMPLE = 6, 6
"""Reading a smile's local volatility at every point would take thirty times the lattice's time."""
_JUST_BEFORE = 1e-6
"""In years. A call is exercised this long before the price drops by a dividend."""
_SECONDS_PER_LATTICE, _SECONDS_PER_OPTION = 5e-4, 2e-4
"""The cost model's, with the fewest steps."""


@dataclass(frozen=True, kw_only=True)
class Americans(ClosedFormTrades):
    """Options on one underlying with one maturity."""

    method: ClassVar[str] = "lattice"

    underlying: str
    follows_smile: bool
    """Under local volatility; else at the at-the-money-forward volatilities."""
    maturity: float
    signs: Floats
    """1 for a call, and −1 for a put."""
    strikes: Floats

    @property
    def _steps(self) -> int:
        return int(np.clip(_STEPS_PER_YEAR * self.maturity, _FEWEST_STEPS, _MOST_STEPS))

    @property
    def seconds(self) -> float:
        seconds = _SECONDS_PER_LATTICE + _SECONDS_PER_OPTION * len(self.rows)
        return seconds * self._steps / _FEWEST_STEPS

    def figures(self, market: MarketGraph) -> dict[Figure, Node]:
        underlying = market.underlying(self.underlying)
        value = self._european(underlying) + maximum(self._premium(underlying), 0.0)
        return {"value": maximum(value, (underlying.spot - self.strikes) * self.signs)}

    def _european(self, underlying: Underlying) -> Node:
        times, strikes = np.full(len(self.rows), self.maturity), self.strikes
        if self.follows_smile:
            variance = underlying.total_variance(times, np.where(strikes > 0, strikes, 1.0))
        else:
            variance = underlying.at_the_money_variance(times[:1])
        forward, is_call = underlying.forward(times[:1]), 1.0 * (self.signs > 0)
        calls, puts = (black(sign, forward, strikes, variance) for sign in (1.0, -1.0))
        return (calls * is_call + puts * (1.0 - is_call)) * exp(underlying.log_discounts(times[:1]))

    def _premium(self, underlying: Underlying) -> Node:
        """What early exercise adds. Its error is in proportion to the time step, so it is
        extrapolated from two lattices, one with twice the other's steps."""
        times, logs = self._times(underlying), self._log_levels(underlying)
        levels, count = np.exp(logs), len(self.rows)
        variances, discounts = (
            self._variances(underlying, times, logs),
            exp(underlying.log_discounts(times)),
        )
        shares = underlying.forward(times) * discounts
        # Each option is there twice: with its right to exercise, and without.
        signs, strikes = np.tile(self.signs, 2), np.tile(self.strikes, 2)
        rights = np.append(self.signs, np.zeros(count))
        last = _averaged_payoffs(levels, shares[-1], discounts[-1] * strikes, signs)
        fine, coarse = (
            backward_induction(
                levels, steps, shares[:-1:n], discounts[:-1:n], last, rights, strikes
            )
            for n, steps in ((1, variances), (2, variances[0::2] + variances[1::2]))
        )
        values = 2.0 * fine - coarse
        return values[:count] - values[count:]

    def _times(self, underlying: Underlying) -> Floats:
        """Of the finer lattice. The coarser one has every second."""
        drops = underlying.dividend_times[underlying.dividend_times <= self.maturity]
        expiries = underlying.expiries[underlying.expiries < self.maturity]
        graded = self.maturity * np.linspace(0.0, 1.0, self._steps + 1) ** _GRADING
        dates = np.concatenate([drops - _JUST_BEFORE, drops, expiries, graded])
        return time_grid(dates, np.inf, refinement=2)

    def _log_levels(self, underlying: Underlying) -> Floats:
        """ln(price/forward). They follow today's volatility, and so are the same in a scenario."""
        variance = (underlying.today or underlying).at_the_money_variance(np.array([self.maturity]))
        deviation = np.clip(np.sqrt(variance.value[0]), *_DEVIATION_RANGE)
        spread = np.sinh(np.linspace(-_CROWDING, _CROWDING, _LEVELS)) / np.sinh(_CROWDING)
        return np.asarray(_DEVIATIONS * deviation * spread)

    def _variances(self, underlying: Underlying, times: Floats, logs: Floats) -> Node:
        """`[step, level]`, or `[step, 1]` where the level makes no difference."""
        if not (self.follows_smile and underlying.has_smile):
            totals = concatenate([[0.0], underlying.at_the_money_variance(times[1:])])
            return maximum(totals[1:] - totals[:-1], 0.0)[:, None]
        return _sampled_local_variances(underlying, times, logs)


def _sampled_local_variances(underlying: Underlying, times: Floats, logs: Floats) -> Node:
    """σ²Δt by `[step, level]`. The surface is read at every few levels, and is linear between them;
    and in the middle of each run of a few steps, which no quoted expiry falls within."""
    pieces = np.searchsorted(underlying.expiries, 0.5 * (times[:-1] + times[1:]))
    runs = np.arange(len(pieces)) // _STEPS_PER_SAMPLE + pieces  # neither term ever falls
    _, firsts, run_of_step = np.unique(runs, return_index=True, return_inverse=True)
    edges, samples = np.append(times[firsts], times[-1]), logs[::_LEVELS_PER_SAMPLE]
    middles = np.repeat(0.5 * (edges[:-1] + edges[1:]), len(samples))
    sampled = underlying.surface.local_variance(middles, constant(np.tile(samples, len(firsts))))
    places = np.interp(logs, samples, np.arange(len(samples)))
    below = np.minimum(places.astype(int), len(samples) - 2)
    sources = (len(samples) * run_of_step[:, None] + below).ravel()
    upper = np.outer(np.diff(times), places - below).ravel()
    weights = np.append(np.repeat(np.diff(times), len(logs)) - upper, upper)
    targets = np.tile(np.arange(len(sources)), 2)
    flat = sparse_product(weights, targets, np.append(sources, sources + 1), sampled, len(sources))
    return reshape(flat, len(pieces), len(logs))


def _averaged_payoffs(levels: Floats, share: Node, costs: Node, signs: Floats) -> Node:
    """`[level, option]`: each payoff's mean over the prices nearest to a level. A kink between two
    levels would make delta jump as the forward moves."""
    gains = (share * levels[:, None] - costs) * signs
    reach = share * (0.5 * np.gradient(levels))[:, None]
    covered = minimum(maximum(gains + reach, 0.0), 2.0 * reach)
    return covered * covered / (4.0 * reach) + maximum(gains - reach, 0.0)
