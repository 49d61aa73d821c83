"""The branch of each path that gives a regressed value its derivative at a margin call.

A deflated value V(s) is the mean, given the path up to s, of what the trade goes on to pay, Y(s).
So is its derivative. The CVA's derivative by V(s) is a weight w, and if w is known at s, then
E[w·dV(s)] = E[w·dY(s)]. But the weight of a margin call is known only at the close-out or, with a
minimum transfer, at the last date, and dY(s) depends on the same moves of the market.

A branch draws those moves afresh, and shares all others with its path. What it pays, Y′(s), is
independent of w given the path up to s, so E[w·dV(s)] = E[w·dY′(s)] exactly. A branch for each of
n calls would cost n paths. So each path has one, at a call chosen at random, and takes
Y + n·(Y′ − Y) there and Y at the others, which has the same mean.
"""

import numpy as np
from scipy.special import ndtri

from mcrisk.analyses.book_cva.netting_sets import BookNettingSets
from mcrisk.graph import Node, exceeds, sum_by
from mcrisk.numerics.arrays import Integers
from mcrisk.simulation.driver import Driver, RedrawnDriver
from mcrisk.simulation.timeline import positions

_BEYOND_ANY_NORMAL = 40.0


def branch_spans(sets: BookNettingSets, last_fixing: float) -> tuple[Integers, Integers]:
    """The margin calls before a last fixing whose weights are known only later, and when each is.
    Both are positions in the sets' times."""
    dates = np.arange(len(sets.times))
    known, close_outs = dates.copy(), positions(sets.times, sets.grid)
    for collateral in sets.regressed_collateral.values():
        calls = positions(sets.times, collateral.call_times(sets.grid))
        if collateral.minimum_transfer:  # today's balance, and each call's, may stay to the end
            known[np.append(0, calls)] = dates[-1]
        else:
            np.maximum.at(known, calls, close_outs)
    calls = np.flatnonzero((known > dates) & (sets.times < last_fixing))
    return calls, known[calls]


def random_branch(
    sets: BookNettingSets, driver: Driver, calls: Integers, ends: Integers
) -> tuple[Driver, Node]:
    """The driver of each path's branch, and `[date]`: n at the call where it starts, else 0."""
    edges = ndtri(np.linspace(0.0, 1.0, len(calls) + 1))
    passed = exceeds(driver.extra_normals(1), edges.clip(-_BEYOND_ANY_NORMAL, _BEYOND_ANY_NORMAL))
    chosen = passed[:-1] - passed[1:]
    steps = positions(sets.model.times, sets.times).astype(float)
    middles = np.arange(len(sets.model.times) - 1) + 0.5
    redrawn = exceeds(middles, steps[calls] @ chosen) * exceeds(steps[ends] @ chosen, middles)
    return RedrawnDriver(driver, redrawn), sum_by(calls, len(calls) * chosen, len(sets.times))
