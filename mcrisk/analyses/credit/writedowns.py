"""The legs of tranches and baskets along each path."""

import numpy as np
from numpy import uint32

from mcrisk.analyses.credit.defaults import Defaults
from mcrisk.marketdata.hazard import Terms
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import kernel

_CELLS = 2048
_MAX_SWAPS = 16  # for each default; past that, a general sort is cheaper
_ROUNDING = 1e-13  # of a loss that ends on an edge


def leg_table(terms: Terms) -> Floats:
    """`[cell, 2]` at evenly spaced default times: the discount factor, and the premium that a unit
    written down then no longer pays. Both are continuous, and are interpolated linearly."""
    periods = terms.periods
    times = np.linspace(0.0, terms.maturity, len(periods) * -(-_CELLS // len(periods)) + 1)
    coupons = periods.accruals * terms.discounts(periods.ends)
    running = np.minimum(np.searchsorted(periods.ends, times), len(periods) - 1)
    discounts = terms.discounts(times)
    remaining = np.cumsum(coupons[::-1])[::-1][running]
    forgone = remaining - (times - periods.starts[running]) * discounts
    return np.pad(np.column_stack([discounts, forgone]), ((0, 1), (0, 0)), mode="edge")


class Layers:
    """Layers of a pool, `[attachment, detachment]`, which may overlap. The losses are worked out
    on the slices between all their edges."""

    def __init__(self, layers: Floats, terms: Terms) -> None:
        low, high = layers[:, :1], layers[:, 1:2]
        self._edges = np.append(np.unique([0.0, *low.flat, *high.flat]), np.inf)
        self._shares = ((low <= self._edges[:-1]) & (self._edges[1:] <= high)) / (high - low)
        self._table = leg_table(terms)
        self._cells_per_year = (len(self._table) - 2) / terms.maturity

    def written_down(
        self, width: int, defaults: Defaults, sizes: Floats, payouts: Floats
    ) -> Floats:
        """`[3, layer, path]`: the protection paid, the premium forgone and the loss.

        An entry's default takes `sizes` of the pool, and pays `payouts` for each unit of that.
        """
        paths, places = defaults.paths, defaults.times * self._cells_per_year
        order = _in_time_order(paths, places, len(self._table))
        slices = np.zeros((3, len(self._edges) - 1, width))
        _write_down(
            slices, order, paths, defaults.entries, places, sizes, payouts, self._edges, self._table
        )
        out = np.zeros((3, len(self._shares), width))
        _add_slices(out, slices, self._shares)
        return out


def _in_time_order(paths: Integers, places: Floats, cells: int) -> Integers:
    """An order in which each path's defaults come by time."""
    order = np.empty(len(paths), np.uint32)
    if not _sort_by_cell(order, paths, places, cells):
        order[:] = np.argsort(places, kind="stable")
    return order


@kernel
def _sort_by_cell(order: Integers, paths: Integers, places: Floats, cells: int) -> bool:
    """A counting sort of the whole tile, since sorting each path's few defaults mispredicts.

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
    entries: Integers,
    places: Floats,
    sizes: Floats,
    payouts: Floats,
    edges: Floats,
    table: Floats,
) -> None:
    lost, reached = np.zeros(out.shape[2]), np.zeros(out.shape[2], np.uint32)
    for default in order:
        path, entry = uint32(paths[default]), uint32(entries[default])
        cell = uint32(places[default])
        share, following = places[default] - cell, cell + uint32(1)
        paid = (table[cell, 0] + share * (table[following, 0] - table[cell, 0])) * payouts[entry]
        forgone = table[cell, 1] + share * (table[following, 1] - table[cell, 1])
        before, after = lost[path], lost[path] + sizes[entry]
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
    for layer, part in np.ndindex(shares.shape):
        share = shares[layer, part]
        for leg in range(3 if share else 0):
            for path in range(out.shape[2]):
                out[leg, layer, path] += share * slices[leg, part, path]
