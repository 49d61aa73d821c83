"""Future values of caplets and swaptions under the cross-asset model, with no regression.

Seen in its own currency, a rate option depends on that currency's short rate alone. A caplet has
Black's formula. A swaption, European or Bermudan, is rolled back on a grid of the short rate, and
each path reads its value and its exercise off that grid.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcrisk.analytic.black import black
from mcrisk.graph import (
    Node,
    concatenate,
    constant,
    exceeds,
    exp,
    gather,
    maximum,
    normal_cdf,
    reshape,
    scan,
    sparse_product,
    sum_by,
    total,
)
from mcrisk.graph.linear_recurrence import linear_recurrence
from mcrisk.graph.tables import interpolate, normal_means
from mcrisk.models.cross_asset.gaussians import noise_covariances
from mcrisk.models.cross_asset.model import CrossAssetModel
from mcrisk.models.cross_asset.paths import CrossAssetPaths
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.timeline import dates_within, positions
from mcrisk.valuation.future_values.mapping import (
    FlowTimes,
    MappedFlows,
    NettedFlows,
    StandardBonds,
)

_POINTS, _REACH = 257, 6.4
"""Of the grid, and its standard deviations either way. A cell is then a twentieth of one, and a
value is within about 0.05% of the exact one."""
_CELLS_PER_DEVIATION = (_POINTS - 1) / (2.0 * _REACH)
_GRID = np.linspace(-_REACH, _REACH, _POINTS)
_SMALLEST_DEVIATION = 1e-9
"""Of the short rate. It gives the grid a width where σ is 0, or the exercise is today."""
_SMOOTHING = 0.05
"""In standard deviations: the width over which exercise is phased in, for a pathwise derivative."""
_NEVER = 1e3
"""In standard deviations: a boundary that no path reaches."""

Rows = tuple[Integers, Integers, Node]
"""Deflated values, each with the number of its option and of its date."""


def caplet_values(
    paths: CrossAssetPaths,
    currency: str,
    dates: Integers,
    flows: FlowTimes,
    forecasts: Node,
    strikes: Node,
) -> list[Rows]:
    """The options to receive forecast·P(start)/P(end) less strike, where both have one sign.
    `forecasts` and `strikes` are the present values of those two parts."""
    model, signs = paths.model, np.where(forecasts.value < 0, -1.0, 1.0)
    times, variances = model.times[dates], _variances_left(model, currency, flows)
    fixed = flows.fixings + 2.0 * SAME_TIME
    spans = (np.zeros(len(fixed)), np.minimum(fixed, flows.payments)), (fixed, flows.payments)
    found = []
    for has_fixed, span in enumerate(spans):
        when, caplets = dates_within(times, *span)
        if not len(caplets):
            continue
        now, own = dates[when], flows[caplets]
        bond = model.bond(currency, now, own.payments)
        if has_fixed:
            coupon = bond + own.growth(model, currency, now)
        else:
            slopes = own.slopes(model, currency, times[when])
            coupon = model.cash(currency, now) - model.state(currency, now) * slopes
        legs = concatenate(
            [
                paths.martingale(gaussians) * gather(values, caplets, signs[caplets])
                for gaussians, values in ((coupon, forecasts), (bond, strikes))
            ]
        )
        # A cap's holder gets the coupon for the strike, and a floor's the strike for the coupon.
        is_floor, rows = signs[caplets] < 0, np.arange(len(caplets))
        got, given = (gather(legs, rows + len(rows) * side) for side in (is_floor, ~is_floor))
        left = gather(variances, now * len(fixed) + caplets)
        found.append((caplets, when, black(1.0, got, given, left)))
    return found


def _variances_left(model: CrossAssetModel, currency: str, flows: FlowTimes) -> Node:
    """`[model's date, caplet]`, flattened: the variance of ln P(start)/P(end) still to come.

    Up to the fixing, the loading on σ·dW at time u is B(end − u) − B(start − u). A compounded rate
    then has B(end − u) up to its end.
    """
    driver = model.drivers.index(currency)
    reversion, times = model.mean_reversion(driver), model.times[:, None]
    at_fixing = model.slopes(currency, flows.ends - flows.fixings)
    at_fixing = at_fixing - model.slopes(currency, flows.starts - flows.fixings)
    to_fixing = (flows.fixings - times).clip(0.0)
    compounding = (flows.ends - np.maximum(times, flows.starts)).clip(0.0) * flows.is_overnight
    before = noise_covariances(reversion, to_fixing.ravel())[:, 0, 0].reshape(to_fixing.shape)
    during = noise_covariances(reversion, compounding.ravel())[:, 1, 1].reshape(to_fixing.shape)
    by_step = -np.diff(at_fixing**2 * before + during, axis=0, append=0.0)
    sigmas = concatenate([model.sigmas[driver], model.sigmas[driver][-1:]])  # the last is held
    added = reshape((sigmas * sigmas)[:, None] * by_step, len(times), 1, len(at_fixing))
    left = linear_recurrence(np.ones((len(times), 1, 1)), added, backward=True)
    return reshape(left, left.size)


def _positive_part(gains: Node) -> Node:
    """`[exercise, point]`: max(gain, 0). Its slope is the share of each point's cell that gains:
    with slopes of only 0 and 1, the boundary would be up to half a cell out in every risk."""
    values = gains.value
    rises = np.abs(np.gradient(values, axis=1))
    shares = np.divide(values, rises, out=np.sign(values), where=rises > 0)
    return np.maximum(values, 0.0) + (0.5 + shares).clip(0.0, 1.0) * (gains - values)


def _alive_step(alive: Node, exercised: Node, is_first: Node) -> Node:
    return (is_first + (1.0 - is_first) * alive) * (1.0 - exercised)


@dataclass(frozen=True)
class Swaptions:
    """Options on swaps in one currency. Arrays are by exercise date: an option's own are together,
    and in order.

    Each has a grid of y, the short rate's x less its mean under that date's forward measure. A
    value there is deflated, and divided by the martingale of the date's cash.
    """

    paths: CrossAssetPaths
    currency: str
    options: Integers
    expiries: Floats
    swaps: NettedFlows
    """Its portfolios are the swaps that the exercises enter."""

    def values(self, dates: Integers, is_smoothed: bool) -> list[Rows]:
        """What each option is worth before exercise, and what its swap is worth afterwards."""
        model, currency, count = self.paths.model, self.currency, len(self.options)
        times, is_first = model.times[dates], np.diff(self.options, prepend=-1) != 0
        payoffs, gains = self._rolled_back()
        exercised = self._exercised(gains, is_smoothed)
        (after,) = scan(_alive_step, [1.0], exercised=exercised, is_first=1.0 * is_first)
        alive = after[:-1] * ~is_first + is_first

        when, swaps = dates_within(times, self.expiries, self._last_payments)
        entered = MappedFlows(self.paths, currency, dates, self.swaps, count).deflated_values()
        entered = gather(reshape(entered, entered.size), swaps * len(dates) + when)
        found = [(self.options[swaps], when, entered * gather(alive * exercised, swaps))]

        since = np.where(is_first, 0.0, np.roll(self.expiries, 1))
        when, waited = dates_within(times, since, self.expiries)
        if len(waited):
            now = dates[when]
            bond, rate = (
                model.bond(currency, now, self.expiries[waited]),
                model.state(currency, now),
            )
            centred = self.paths.values(rate, -model.covariance(rate, bond))
            tables, scales = self._seen_from(now, waited, payoffs, waited)
            kept = interpolate(tables, np.arange(len(now)), centred * scales + _POINTS // 2)
            kept = maximum(kept, 0.0) * self.paths.martingale(bond) * gather(alive, waited)
            found.append((self.options[waited], when, kept))
        return found

    @cached_property
    def _dates(self) -> Integers:
        return positions(self.paths.model.times, self.expiries)

    @cached_property
    def _last_payments(self) -> Floats:
        ends = self.expiries.copy()
        np.maximum.at(ends, self.swaps.portfolios, self.swaps.times.payments)
        return ends

    @cached_property
    def _variances(self) -> Node:
        """Of x, on each of the model's dates."""
        model = self.paths.model
        return model.variance(model.state(self.currency, np.arange(len(model.times))))

    @cached_property
    def _deviations(self) -> Floats:
        """The unit of each grid. It is a fixed number, whatever σ does."""
        return np.sqrt(self._variances.value[self._dates]).clip(_SMALLEST_DEVIATION)

    def _bond_prices(self, exercises: Integers, slopes: Floats) -> Node:
        """`[..., exercise, point]`: exp(−b·y − ½·b²·Var y), for slopes `[..., exercise]`."""
        states = self._deviations[exercises, None] * _GRID
        convexities = exp(gather(self._variances, self._dates[exercises]) * (-0.5 * slopes**2))
        return reshape(convexities, *slopes.shape, 1) * np.exp(-slopes[..., None] * states)

    def _swap_values(self) -> Node:
        """`[exercise, point]`."""
        model, swaps, count = self.paths.model, self.swaps, len(self.options)
        bonds = StandardBonds(model, self.currency, self._dates, self._last_payments)
        slopes = swaps.times.slopes(model, self.currency, self.expiries[swaps.portfolios])
        weights = bonds.weights(swaps.portfolios, slopes).T.ravel()
        places = (np.arange(bonds.count)[:, None] * count + swaps.portfolios).ravel()
        flows = np.tile(np.arange(len(slopes)), bonds.count)
        held = sparse_product(weights, places, flows, swaps.present_values, bonds.count * count)
        prices = self._bond_prices(np.arange(count), bonds.slopes.T)
        return total(reshape(held, bonds.count, count, 1) * prices)

    def _seen_from(
        self, dates: Integers, exercises: Integers, payoffs: Node, rows: Integers
    ) -> tuple[Node, Floats]:
        """The mean of each exercise's payoff, which is that row of `payoffs`, seen from an earlier
        date: a table, and how many cells of it a unit of x moves."""
        model = self.paths.model
        reversion = model.mean_reversion(model.drivers.index(self.currency))
        decays = np.exp(-reversion * (self.expiries[exercises] - model.times[dates]))
        cells = _CELLS_PER_DEVIATION / self._deviations[exercises]
        to_come = gather(self._variances, self._dates[exercises], cells**2)
        to_come -= gather(self._variances, dates, (cells * decays) ** 2)
        return normal_means(payoffs, rows, to_come), cells * decays

    def _rolled_back(self) -> tuple[Node, Node]:
        """`[exercise, point]`: the option's value, and what exercise gains over waiting."""
        swaps, count = self._swap_values(), len(self.options)
        left = np.searchsorted(self.options, self.options, side="right") - 1 - np.arange(count)
        own = np.flatnonzero(left == 0)
        order, gains = [own], [gather(swaps, own)]
        payoffs = [_positive_part(gains[0])]
        for level in range(1, left.max() + 1):  # every option's last date but one, and so on
            own = np.flatnonzero(left == level)
            rows = np.searchsorted(order[-1], own + 1)
            tables, scales = self._seen_from(self._dates[own], own + 1, payoffs[-1], rows)
            slopes = self.paths.model.slopes(
                self.currency, self.expiries[own + 1] - self.expiries[own]
            )
            shifts = gather(self._variances, self._dates[own], slopes * scales)[:, None]
            places = shifts + ((scales * self._deviations[own])[:, None] * _GRID + _POINTS // 2)
            kept = interpolate(
                tables, np.arange(len(own)).repeat(_POINTS), reshape(places, places.size)
            )
            kept = maximum(reshape(kept, len(own), _POINTS), 0.0) * self._bond_prices(own, slopes)
            order.append(own)
            gains.append(gather(swaps, own) - kept)
            payoffs.append(_positive_part(gains[-1]) + kept)
        places_of = np.argsort(np.concatenate(order))
        return gather(concatenate(payoffs), places_of), gather(concatenate(gains), places_of)

    def _exercised(self, gains: Node, is_smoothed: bool) -> Node:
        """`[exercise]`: 1 on the paths where the option is exercised if it is still alive.

        That is one side of the state at which the gain is 0: of several, the likeliest.
        """
        model, count, gaining = self.paths.model, len(self.options), gains.value > 0
        crossings = gaining[:, 1:] != gaining[:, :-1]
        cells = np.where(crossings, np.abs(_GRID[1:]), np.inf).argmin(axis=1)
        sides = np.where(gaining[np.arange(count), cells + 1], 1.0, -1.0)
        crosses = np.flatnonzero(crossings.any(axis=1))
        boundaries = constant(np.where(crossings.any(axis=1), _GRID[cells], -_NEVER))
        below, above = (
            gather(reshape(gains, gains.size), crosses * _POINTS + cells[crosses] + side)
            for side in (0, 1)
        )
        boundaries += sum_by(crosses, below / (below - above), count, 1.0 / _CELLS_PER_DEVIATION)
        rate, cash = (of(self.currency, self._dates) for of in (model.state, model.cash))
        scales = sides / self._deviations
        means = model.covariance(rate, cash) * scales + boundaries * sides
        beyond = self.paths.values(rate * scales, -means)
        return normal_cdf(beyond / _SMOOTHING) if is_smoothed else exceeds(beyond, 0.0)
