"""The legs of tranches and baskets along each path."""

import numpy as np

from mcrisk.credit.hazard import Terms
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import inlined, kernel

_CELLS = 8192


def leg_table(terms: Terms) -> Floats:
    """`[cell, 2]` at evenly spaced default times: the discount factor, and the premium that a unit
    written down then no longer pays. Both are continuous, and are interpolated linearly."""
    periods, times = terms.periods, np.linspace(0.0, terms.maturity, _CELLS + 1)
    coupons = periods.accruals * terms.discounts(periods.ends)
    running = np.minimum(np.searchsorted(periods.ends, times), len(periods) - 1)
    discounts = terms.discounts(times)
    forgone = (
        np.cumsum(coupons[::-1])[::-1][running] - (times - periods.starts[running]) * discounts
    )
    return np.pad(np.column_stack([discounts, forgone]), ((0, 1), (0, 0)), mode="edge")


@inlined
def _at(table: Floats, place: float) -> tuple[float, float]:
    cell = int(place)
    share = place - cell
    discount = table[cell, 0] + share * (table[cell + 1, 0] - table[cell, 0])
    return discount, table[cell, 1] + share * (table[cell + 1, 1] - table[cell, 1])


@kernel
def _in_time_order(order: Integers, times: Floats, start: int, stop: int) -> None:
    if stop - start > 64:
        order[: stop - start] = np.argsort(times[start:stop]) + start
        return
    for i in range(stop - start):  # each default's rank is a count, with no branch to mispredict
        rank = 0
        for j in range(stop - start):
            rank += (times[start + j] < times[start + i]) | (
                (times[start + j] == times[start + i]) & (j < i)
            )
        order[rank] = start + i


@kernel
def write_down(
    out: Floats,
    paths: Integers,
    times: Floats,
    sizes: Floats,
    payouts: Floats,
    layers: Floats,
    table: Floats,
    maturity: float,
) -> None:
    """Add to `out[path, layer, 3]` the protection paid, the premium forgone and the loss.

    Each default takes `sizes` of the pool. A layer, `[attachment, detachment]`, is written down by
    its share of that, and pays `payouts` for each unit written down.
    """
    order, start, scale = np.empty(len(paths), dtype=np.int64), 0, (len(table) - 2) / maturity
    while start < len(paths):
        path, stop = paths[start], start
        while stop < len(paths) and paths[stop] == path:
            stop += 1
        _in_time_order(order, times, start, stop)
        before = 0.0
        for rank in range(stop - start):
            default = order[rank]
            after = before + sizes[default]
            discount, forgone = _at(table, times[default] * scale)
            for layer in range(len(layers)):
                share = min(after, layers[layer, 1]) - max(before, layers[layer, 0])
                if share > 1e-13:  # below that it is the rounding of a loss that ends on the edge
                    share /= layers[layer, 1] - layers[layer, 0]
                    out[path, layer, 0] += share * discount * payouts[default]
                    out[path, layer, 1] += share * forgone
                    out[path, layer, 2] += share
            before = after
        start = stop
