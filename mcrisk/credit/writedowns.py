"""The legs of tranches and baskets along each path."""

import numpy as np

from mcrisk.credit.hazard import Terms
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import inlined, kernel

_CELLS = 2048
_MOST_COUNTED = 128


def leg_table(terms: Terms) -> Floats:
    """`[cell, 2]` at evenly spaced default times: the discount factor, and the premium that a unit
    written down then no longer pays. Both are continuous, and are interpolated linearly."""
    periods = terms.periods
    times = np.linspace(0.0, terms.maturity, len(periods) * -(-_CELLS // len(periods)) + 1)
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
    """Add to `out[3, layer, path]` the protection paid, the premium forgone and the loss.

    Each default takes `sizes` of the pool. A layer, `[attachment, detachment]`, is written down by
    its share of that, and pays `payouts` for each unit written down.
    """
    order = np.empty(len(paths), dtype=np.int64)
    scale, inverses = (len(table) - 2) / maturity, 1.0 / (layers[:, 1] - layers[:, 0])
    lowest, start = np.argsort(layers[:, 0]), 0
    while start < len(paths):
        path, count = paths[start], 0
        while start + count < len(paths) and paths[start + count] == path:
            count += 1
        if count > _MOST_COUNTED:
            order[:count] = np.argsort(times[start : start + count]) + start
        else:
            own = times[start : start + count]
            for i in range(count):  # a default's rank is a count, with no branch to mispredict
                rank = 0
                for j in range(count):
                    rank += (own[j] < own[i]) | ((own[j] == own[i]) & (j < i))
                order[rank] = start + i
        before = 0.0
        for rank in range(count):
            default = order[rank]
            after = before + sizes[default]
            discount, forgone = _at(table, times[default] * scale)
            for layer in lowest:
                if layers[layer, 0] >= after:
                    break
                share = min(after, layers[layer, 1]) - max(before, layers[layer, 0])
                if share > 1e-13:  # below that it is the rounding of a loss that ends on the edge
                    share *= inverses[layer]
                    out[0, layer, path] += share * discount * payouts[default]
                    out[1, layer, path] += share * forgone
                    out[2, layer, path] += share
            before = after
        start += count
