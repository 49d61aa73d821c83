"""Future values of many cash flows in one currency, at a cost that follows the dates alone.

On each date, the flows are mapped onto a few standard bonds. A bond's price is a smooth function of
its slope B, so Lagrange weights on Chebyshev knots in B do that to any accuracy. The holdings of
one date map exactly onto the bonds of the date before, so each flow is mapped only once.

A coupon that is running also depends on its path's past: the interest compounded so far, or a term
rate that has fixed. Most of that moves with today's short rate, and is mapped as a bond is. The
rest is small, and linear in a few past states, whose coefficients add up over the coupons.
"""

import math
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

from mcrisk.graph import Node, concatenate, gather, reshape, sparse_product, sum_by
from mcrisk.graph.linear_recurrence import linear_recurrence
from mcrisk.models.cross_asset.bridge import Resets
from mcrisk.models.cross_asset.gaussians import Gaussians
from mcrisk.models.cross_asset.model import CrossAssetModel
from mcrisk.models.cross_asset.paths import CrossAssetPaths
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.chebyshev import chebyshev_knots, lagrange_weights
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.rates import EXTREME_DEVIATIONS
from mcrisk.simulation.timeline import dates_within

_MAX_ERROR = 1e-6
"""Of a mapped flow, as a share of it, with the short rate `EXTREME_DEVIATIONS` from its mean."""
_MAX_BONDS = 32
_MAX_LINEAR_DEVIATION = 0.012
"""Of a running coupon's own past, as a share of its notional. Up to it, taking that as linear moves
the coupon's own 99% quantile by under 0.1%. A coupon with more gets its own exponential."""
_SMALLEST_RANGE = 1e-6
"""Of the bonds' slopes, so that the knots stay apart when one flow is left."""


@dataclass(frozen=True)
class FlowTimes:
    """Flows that pay P(start)/P(end) of an index, in years from today. For a known amount, all four
    times are that of its payment."""

    payments: Floats
    fixings: Floats
    """From then on the flow depends on its past: a term rate's fixing, or an overnight start."""
    starts: Floats
    ends: Floats
    is_overnight: NDArray[np.bool_]

    def __getitem__(self, rows: Integers) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    def resets(self, amounts: Floats | float = 1.0) -> Resets:
        periods = np.where(self.is_overnight, 1.0, self.ends - self.starts)
        return Resets(self.fixings, self.is_overnight, amounts * periods)

    def slopes(self, model: CrossAssetModel, currency: str, times: Floats) -> Floats:
        """Before its fixing, a flow moves as one bond with this B does."""
        start, end, payment = (
            model.slopes(currency, later - times)
            for later in (self.starts, self.ends, self.payments)
        )
        return start + (payment - end)

    def growth(self, model: CrossAssetModel, currency: str, dates: Integers) -> Gaussians:
        """The random part of ln P(start)/P(end), as seen on a date after each flow's fixing."""
        start, end = (model.slopes(currency, t - self.fixings) for t in (self.starts, self.ends))
        past = model.at_resets(currency, self.resets())
        still_to_compound = model.slopes(currency, self.ends - model.times[dates])
        present = Gaussians.of(model.drivers.index(currency), dates, still_to_compound, 1.0)
        return present * self.is_overnight + past * np.where(self.is_overnight, -1.0, end - start)


class StandardBonds:
    """On each of some dates, the bonds that stand for all those up to a last maturity."""

    def __init__(
        self,
        model: CrossAssetModel,
        currency: str,
        dates: Integers,
        last_maturity: Floats | float,
        lowest_slope: float = 0.0,
    ) -> None:
        highest = model.slopes(currency, last_maturity - model.times[dates])
        self._halves = 0.5 * np.maximum(highest - lowest_slope, _SMALLEST_RANGE)
        self._centres = lowest_slope + self._halves
        deviations = np.sqrt(model.variance(model.state(currency, dates)).value)
        self.count = _bond_count(float((self._halves * deviations).max()), currency)
        self.slopes = self._centres[:, None] + self._halves[:, None] * chebyshev_knots(self.count)
        """`[date, bond]`."""

    def weights(self, dates: Integers, slopes: Floats) -> Floats:
        """`[..., bond]`: the holdings that stand for one bond of each slope, in present values."""
        return lagrange_weights((slopes - self._centres[dates]) / self._halves[dates], self.count)


def _bond_count(reach: float, currency: str) -> int:
    """`reach` is the most by which half the range of slopes moves a log price, in one deviation.

    With n knots, the error of exp(−b·z − ½·b²) is about 2·(reach/2)ⁿ·Heₙ(z)/n!.
    """
    for count in range(2, _MAX_BONDS + 1):
        growth = max(EXTREME_DEVIATIONS, math.sqrt(count)) + reach
        if 2.0 * (0.5 * reach * growth) ** count <= _MAX_ERROR * math.factorial(count):
            return count
    raise Refusal(
        f"makes the prices of long {currency} bonds too volatile to be simulated: their logs have "
        f"a standard deviation of {2.0 * reach:.3g}. Check sigma (1% is 0.01) and mean_reversion",
        "models",
        currency,
    )


@dataclass(frozen=True)
class NettedFlows:
    """The flows of several portfolios in one currency."""

    times: FlowTimes
    portfolios: Integers
    spreads: Floats
    """A continuous rate that is added to the discount curve's."""
    present_values: Node
    """In the numeraire's currency, before the spread."""


class MappedFlows:
    """Values the flows on some of the model's dates, which start with today."""

    def __init__(
        self, paths: CrossAssetPaths, currency: str, dates: Integers, flows: NettedFlows, count: int
    ) -> None:
        """`count` is the number of portfolios."""
        self._paths, self._model, self._currency = paths, paths.model, currency
        self._flows, self._count, self._all_dates = flows, count, len(dates)
        self._dates = dates[paths.model.times[dates] < flows.times.payments.max() - SAME_TIME]
        self._times = paths.model.times[self._dates]

    def deflated_values(self) -> Node:
        """`[portfolio, date]`, after each date's payments."""
        model, currency, flows = self._model, self._currency, self._flows.times
        dates, running = dates_within(self._times, flows.fixings + 2.0 * SAME_TIME, flows.payments)
        # The variance of a coupon's past, given the short rate now, is about a third of this.
        spans = (flows.ends - flows.starts)[running] ** 2 * (
            self._times[dates] - flows.fixings[running]
        )
        sigma = model.sigmas[model.drivers.index(currency)].value.max()
        is_linear = sigma * sigma * spans <= 3.0 * _MAX_LINEAR_DEVIATION**2
        parts = self._exact_coupons(dates[~is_linear], running[~is_linear])
        dates, running = dates[is_linear], running[is_linear]
        slopes: Floats = np.zeros(0)
        if len(running):
            now = self._dates[dates]
            excess = self._coupons(dates, running) - model.cash(currency, now)
            rate = model.state(currency, now)
            slopes = -model.covariance(excess, rate).value / model.variance(rate).value.clip(1e-300)
            parts += self._pasts(dates, running, excess + rate * slopes, slopes)
        values = sum(parts, self._bonds(dates, running, slopes))
        return reshape(values, self._count, self._all_dates)

    def _targets(self, dates: Integers, rows: Integers) -> Integers:
        return self._flows.portfolios[rows] * self._all_dates + dates

    def _coupons(self, dates: Integers, rows: Integers) -> Gaussians:
        """The G of running coupons."""
        flows, now = self._flows.times[rows], self._dates[dates]
        bond = self._model.bond(self._currency, now, flows.payments)
        return bond + flows.growth(self._model, self._currency, now)

    def _exact_coupons(self, dates: Integers, rows: Integers) -> list[Node]:
        if not len(rows):
            return []
        prices = self._paths.martingale(self._coupons(dates, rows))
        size, weights = self._count * self._all_dates, gather(self._flows.present_values, rows)
        return [sum_by(self._targets(dates, rows), prices, size, weights)]

    def _bonds(self, running_dates: Integers, running: Integers, running_slopes: Floats) -> Node:
        """The value of the standard bonds. They stand for every flow that has not yet fixed, and
        for the part of each running coupon that moves with the short rate."""
        model, currency, flows, times = self._model, self._currency, self._flows, self._times
        payments, lowest = flows.times.payments, running_slopes.min(initial=0.0)
        bonds = StandardBonds(model, currency, self._dates, payments.max(), lowest)
        shape = len(times), bonds.count, self._count

        def holdings(dates: Integers, rows: Integers, slopes: Floats, scales: Floats) -> Node:
            weights = bonds.weights(dates, slopes) * scales[:, None]
            numbers = dates[:, None] * bonds.count + np.arange(bonds.count)
            places = numbers * self._count + flows.portfolios[rows, None]
            entries = weights.ravel(), places.ravel(), rows.repeat(bonds.count)
            return reshape(sparse_product(*entries, flows.present_values, math.prod(shape)), *shape)

        # A flow joins the holdings on the last date before it fixes, and they are carried back.
        plain = np.flatnonzero(flows.spreads == 0)
        until = np.minimum(flows.times.fixings + SAME_TIME, payments - SAME_TIME)
        last = np.searchsorted(times, until[plain]) - 1
        slopes = flows.times[plain].slopes(model, currency, times[last])
        joining = holdings(last, plain, slopes, np.ones(len(plain)))
        held = linear_recurrence(self._carried_back(bonds), joining, backward=True)

        # A spread's discount factor changes with the date, so such a flow is mapped on each.
        spread = np.flatnonzero(flows.spreads)
        dates, rows = dates_within(times, np.zeros(len(spread)), payments[spread])
        terms = payments[spread[rows]] - times[dates]
        held += holdings(
            np.append(dates, running_dates),
            np.append(spread[rows], running),
            np.append(model.slopes(currency, terms), running_slopes),
            np.append(np.exp(-flows.spreads[spread[rows]] * terms), np.ones(len(running))),
        )

        ends = np.zeros(self._count)
        np.maximum.at(ends, flows.portfolios, payments)
        is_held = np.broadcast_to(times[:, None, None] < ends - SAME_TIME, shape)
        dates, numbers, portfolios = np.nonzero(is_held)
        weights = gather(reshape(held, held.size), np.flatnonzero(is_held))
        now = self._dates.repeat(bonds.count)
        prices = self._paths.martingale(
            model.cash(currency, now) - model.state(currency, now) * bonds.slopes.ravel()
        )
        entries = portfolios * self._all_dates + dates, dates * bonds.count + numbers
        return sparse_product(weights, *entries, prices, self._count * self._all_dates)

    def _carried_back(self, bonds: StandardBonds) -> Floats:
        """`[date, bond, next date's bond]`. A slope b is B(Δ) + e^(−aΔ)·b a time Δ earlier."""
        reversion = self._model.mean_reversion(self._model.drivers.index(self._currency))
        gaps = self._model.slopes(self._currency, np.diff(self._times))[:, None]
        slopes = gaps + (1.0 - reversion * gaps) * bonds.slopes[1:]
        matrices = np.zeros((len(self._times), bonds.count, bonds.count))
        matrices[:-1] = bonds.weights(np.arange(len(gaps))[:, None], slopes).swapaxes(1, 2)
        return matrices

    def _pasts(
        self, dates: Integers, rows: Integers, pasts: Gaussians, slopes: Floats
    ) -> list[Node]:
        """What running coupons are worth beyond their bonds.

        Let y be the short rate's x, and δ a coupon's past, each less its mean under the date's
        forward measure. The coupon is worth cash·exp(−b·y + δ), scaled to its mean. The bond is the
        part with δ = 0, and the rest is taken as cash·(δ − b·(y·δ − Cov(y, δ))).
        """
        paths, model, size = self._paths, self._model, self._count * self._all_dates
        loadings, coupons, states = paths.entries(pasts)
        keys = (dates[coupons] * len(paths.states) + states) * self._count
        keys, entries = np.unique(keys + self._flows.portfolios[rows[coupons]], return_inverse=True)
        pairs, pair_of = np.unique(keys // self._count, return_inverse=True)
        pair_dates, pair_states = np.divmod(pairs, len(paths.states))
        read, now = paths.at_rows(pair_states), self._dates[pair_dates]
        means = model.covariance(read, model.cash(self._currency, now))
        with_rate = model.covariance(read, model.state(self._currency, now))
        targets = keys % self._count * self._all_dates + pair_dates[pair_of]

        def weights(scales: Floats) -> Node:
            values = self._flows.present_values
            return sparse_product(scales, entries, rows[coupons], values, len(keys))

        def summed(weights: Node, by_pair: Node) -> Node:
            return sum_by(targets, weights, size, gather(by_pair, pair_of))

        def on_paths(weights: Node, constants: Node) -> Node:
            places = (
                np.append(targets, np.arange(size)),
                np.append(pair_states[pair_of], [0] * size),
            )
            rows = sparse_product(concatenate([weights, -constants]), *places, paths.states, size)
            return reshape(rows, self._count, self._all_dates)

        level, tilt = weights(loadings), weights(-slopes[coupons] * loadings)
        levels = on_paths(level, summed(level, means) + summed(tilt, with_rate))
        tilts = on_paths(tilt, summed(tilt, means))
        padded = np.append(self._dates, [0] * (self._all_dates - len(self._dates))).astype(np.int64)
        cash, rate = model.cash(self._currency, padded), model.state(self._currency, padded)
        centred = paths.values(rate, -model.covariance(rate, cash))
        return [reshape(paths.martingale(cash) * (levels + centred * tilts), size)]
