"""The legs of tranches along each path, as its defaults write them down in time order."""

import numpy as np
from numpy import uint32

from mcrisk.analyses.credit.defaults import Defaults
from mcrisk.analyses.credit.terms import ContractTerms
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import kernel

_CELLS = 2048
"""The fewest time cells in a leg table. It then fits a processor's first cache, and interpolation
is off by about 1e-8 at 5% over five years."""
_MAX_SWAPS = 16
"""For each default, in the insertion sort. Past that, a general sort is cheaper."""
_ROUNDING = 1e-13
"""A loss that ends this near an attachment has not passed it."""


def effects_of_default(terms: ContractTerms, times: Floats) -> Floats:
    """`[time, 2]`: the discount factor, and the value of the premium that a unit of notional
    written down then no longer pays."""
    periods = terms.periods
    coupons = periods.accruals * terms.discount_factors(periods.ends)
    current = np.minimum(np.searchsorted(periods.ends, times), len(periods) - 1)
    discounts = terms.discount_factors(times)
    remaining = np.cumsum(coupons[::-1])[::-1][current]
    return np.column_stack([discounts, remaining - (times - periods.starts[current]) * discounts])


def leg_table(terms: ContractTerms) -> Floats:
    """Those effects at evenly spaced times from today to the maturity. The last row is repeated,
    for interpolation."""
    periods = len(terms.periods)
    times = np.linspace(0.0, terms.maturity, periods * -(-_CELLS // periods) + 1)
    return np.pad(effects_of_default(terms, times), ((0, 1), (0, 0)), mode="edge")


class TrancheWaterfall:
    """Allocates a pool's losses to its tranches, which may overlap.

    The pool is cut into slices at every attachment and detachment. A default writes down the
    lowest slices that are left, and each tranche is a sum of slices.
    """

    def __init__(self, attachments: Floats, detachments: Floats, terms: ContractTerms) -> None:
        low, high = attachments[:, None], detachments[:, None]
        self._edges = np.append(np.unique([0.0, *attachments, *detachments]), np.inf)
        self._shares = ((low <= self._edges[:-1]) & (self._edges[1:] <= high)) / (high - low)
        self._table = leg_table(terms)
        self._cells_per_year = (len(self._table) - 2) / terms.maturity

    def legs(self, width: int, defaults: Defaults, sizes: Floats, payouts: Floats) -> Floats:
        """`[3, tranche, path]`: the protection paid, the premium forgone and the loss, per unit.

        A default in a group takes its `sizes` of the pool, and pays `payouts` for each unit.
        """
        paths, cells = defaults.paths, defaults.times * self._cells_per_year
        order = _in_time_order(paths, cells, len(self._table))
        slices = np.zeros((3, len(self._edges) - 1, width))
        _write_down(
            slices, order, paths, defaults.groups, cells, sizes, payouts, self._edges, self._table
        )
        out = np.zeros((3, len(self._shares), width))
        _add_slices(out, slices, self._shares)
        return out


def _in_time_order(paths: Integers, places: Floats, cells: int) -> Integers:
    """An order in which each path's defaults come by time. `places` are their times, in cells."""
    order = np.empty(len(paths), np.uint32)
    if not _sort_by_cell(order, paths, places, cells):
        order[:] = np.argsort(places, kind="stable")
    return order


@kernel
def _sort_by_cell(order: Integers, paths: Integers, places: Floats, cells: int) -> bool:
    """Sort all the tile's defaults by time cell, with a counting sort; return whether it ended.

    That is faster than sorting each path's few defaults, whose branches are unpredictable.
    Within a cell a path's defaults stay side by side, and insertion puts them in order. That is
    quadratic where they crowd into one cell, so there it gives up and returns False.
    """
    starts, swaps_left = np.zeros(cells + 1, np.uint32), _MAX_SWAPS * len(order)
    for place in places:
        starts[uint32(place) + uint32(1)] += uint32(1)
    for i in range(cells):
        starts[i + 1] += starts[i]
    for default in range(len(paths)):
        cell = uint32(places[default])
        slot = starts[cell]
        starts[cell] += uint32(1)
        order[slot] = default
    for slot in range(1, len(order)):
        default = order[slot]
        while slot and paths[order[slot - 1]] == paths[default]:
            if places[order[slot - 1]] <= places[default]:
                break
            order[slot - 1], order[slot] = default, order[slot - 1]
            slot -= 1
            swaps_left -= 1
        if swaps_left < 0:
            return False
    return True


@kernel
def _write_down(
    out: Floats,
    order: Integers,
    paths: Integers,
    groups: Integers,
    places: Floats,
    sizes: Floats,
    payouts: Floats,
    edges: Floats,
    table: Floats,
) -> None:
    """Add each default, in `order`, to the legs `out[3, slice, path]` of the slices it hits."""
    lost, reached = np.zeros(out.shape[2]), np.zeros(out.shape[2], np.uint32)
    for default in order:
        path, group = uint32(paths[default]), uint32(groups[default])
        cell = uint32(places[default])
        share, following = places[default] - cell, cell + uint32(1)
        paid = (table[cell, 0] + share * (table[following, 0] - table[cell, 0])) * payouts[group]
        forgone = table[cell, 1] + share * (table[following, 1] - table[cell, 1])
        before, after = lost[path], lost[path] + sizes[group]
        while True:
            current = reached[path]
            edge = edges[current + uint32(1)]
            amount = min(after, edge) - before
            out[0, current, path] += amount * paid
            out[1, current, path] += amount * forgone
            out[2, current, path] += amount
            if after <= edge + _ROUNDING:
                break
            before, reached[path] = edge, current + uint32(1)
        lost[path] = min(after, edge)


@kernel
def _add_slices(out: Floats, slices: Floats, shares: Floats) -> None:
    """`out[leg] += shares @ slices[leg]`, skipping the many shares that are 0."""
    for tranche, part in np.ndindex(shares.shape):
        share = shares[tranche, part]
        for leg in range(3 if share else 0):
            for path in range(out.shape[2]):
                out[leg, tranche, path] += share * slices[leg, part, path]
