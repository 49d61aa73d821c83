"""Future values of caplets and swaptions under the cross-asset model, with no regression.

Seen in its own currency, a rate option depends on that currency's short rate alone. A caplet has
Black's formula. A swaption, European or Bermudan, is rolled back on a lattice of the short rate,
and each path reads its value and its exercise off that.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcrisk.analytic.black import black
from mcrisk.graph import (
    Node,
    concatenate,
    exceeds,
    gather,
    minimum,
    normal_cdf,
    reshape,
    scan,
    sparse_product,
    sqrt,
    stack,
    sum_by,
    total,
)
from mcrisk.graph.linear_recurrence import linear_recurrence
from mcrisk.models.cross_asset.gaussians import noise_covariances
from mcrisk.models.cross_asset.model import CrossAssetModel
from mcrisk.models.cross_asset.paths import CrossAssetPaths
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.timeline import dates_within, positions
from mcrisk.valuation.future_values.gaussian_lattice import (
    STATES,
    as_tables,
    bond_values,
    continuation_values,
    look_up,
    zero_crossings,
)
from mcrisk.valuation.future_values.mapping import (
    FlowTimes,
    MappedFlows,
    NettedFlows,
    StandardBonds,
)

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


def _alive_step(alive: Node, exercised: Node, is_first: Node) -> Node:
    return (is_first + (1.0 - is_first) * alive) * (1.0 - exercised)


@dataclass(frozen=True)
class Swaptions:
    """Options on swaps in one currency. Arrays are by exercise date: an option's own are together,
    and in order.

    A value on the lattice is deflated, and divided by the martingale of its date's cash.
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
        since = np.where(is_first, 0.0, np.roll(self.expiries, 1))
        open_dates, waited = dates_within(times, since, self.expiries)
        now, payoffs = dates[open_dates], self._swap_values()
        waiting = self._waiting(payoffs, now, waited)
        exercised = self._exercised(payoffs - waiting[:count], is_smoothed)
        (after,) = scan(_alive_step, [1.0], exercised=exercised, is_first=1.0 * is_first)
        alive = after[:-1] * ~is_first + is_first

        when, swaps = dates_within(times, self.expiries, self._last_payments)
        entered = MappedFlows(self.paths, currency, dates, self.swaps, count).deflated_values()
        entered = gather(reshape(entered, entered.size), swaps * len(dates) + when)
        found = [(self.options[swaps], when, entered * gather(alive * exercised, swaps))]

        if len(waited):
            kept = look_up(as_tables(waiting[count:], times[open_dates]), self._states(now))
            kept *= self.paths.martingale(model.cash(currency, now)) * gather(alive, waited)
            found.append((self.options[waited], open_dates, kept))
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
    def _deviations(self) -> Node:
        """Of x, on each of the model's dates."""
        model = self.paths.model
        variances = model.variance(model.state(self.currency, np.arange(len(model.times))))
        return sqrt(variances + _SMALLEST_DEVIATION**2)

    def _states(self, dates: Integers) -> Node:
        """The lattice's state on each path: x, standardised under each date's forward measure."""
        model = self.paths.model
        rate, cash = model.state(self.currency, dates), model.cash(self.currency, dates)
        centred = self.paths.values(rate, -model.covariance(rate, cash))
        return centred / gather(self._deviations, dates)

    def _swap_values(self) -> Node:
        """`[exercise, point]`."""
        model, swaps, count = self.paths.model, self.swaps, len(self.options)
        bonds = StandardBonds(model, self.currency, self._dates, self._last_payments)
        slopes = swaps.times.slopes(model, self.currency, self.expiries[swaps.portfolios])
        weights = bonds.weights(swaps.portfolios, slopes).T.ravel()
        places = (np.arange(bonds.count)[:, None] * count + swaps.portfolios).ravel()
        flows = np.tile(np.arange(len(slopes)), bonds.count)
        held = sparse_product(weights, places, flows, swaps.present_values, bonds.count * count)
        prices = bond_values(gather(self._deviations, self._dates) * bonds.slopes.T)
        return total(reshape(held, bonds.count, count, 1) * prices)

    def _waiting(self, payoffs: Node, dates: Integers, exercises: Integers) -> Node:
        """`[row, point]`: the value of waiting at each exercise, and then on some dates, each with
        the number of the next exercise."""
        model, count = self.paths.model, len(self.options)
        is_last, own = np.diff(self.options, append=-1) != 0, np.arange(count)
        starts = np.append(self._dates, dates)
        ends = self._dates[np.append(own + ~is_last, exercises)]
        gaps = model.times[ends] - model.times[starts]
        now, then = gather(self._deviations, starts), gather(self._deviations, ends)
        decays = np.exp(-model.mean_reversion(model.drivers.index(self.currency)) * gaps)
        steps = stack([minimum(now / then * decays, 1.0), now * model.slopes(self.currency, gaps)])
        nexts = np.append(np.where(is_last, count, own + 1), exercises)
        return continuation_values(payoffs, np.ones(1), nexts, steps)

    def _exercised(self, gains: Node, is_smoothed: bool) -> Node:
        """`[exercise]`: 1 on the paths where the option is exercised if it is still alive.

        That is one side of the state at which the gain is 0: of several, the likeliest.
        """
        count, gaining = len(self.options), gains.value > 0
        crossings = gaining[:, 1:] != gaining[:, :-1]
        cells = np.where(crossings, np.abs(STATES[1:]), np.inf).argmin(axis=1)
        sides = np.where(gaining[np.arange(count), cells + 1], 1.0, -1.0)
        rows = np.flatnonzero(crossings.any(axis=1))
        boundaries = sum_by(rows, zero_crossings(gains, rows, cells[rows]), count)
        boundaries += np.where(crossings.any(axis=1), 0.0, -_NEVER)
        beyond = (self._states(self._dates) - boundaries) * sides
        return normal_cdf(beyond / _SMOOTHING) if is_smoothed else exceeds(beyond, 0.0)
