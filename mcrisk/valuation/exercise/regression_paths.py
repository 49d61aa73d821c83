"""The paths on which an exercise rule is fitted, date by date from the last."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcrisk.graph import broadcast
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Key
from mcrisk.simulation.exercisable import Martingale
from mcrisk.valuation.exercise.stopping import ExerciseProblem
from mcrisk.valuation.regression.sample import sample_backward

_ROUNDING = 1e-9
"""A martingale that moves by less than this share of its size does not move."""


@dataclass(frozen=True)
class DateSample:
    """The regression paths on one date. The last axis of each array is the path."""

    time: float
    payoff: Floats
    deflator: Floats
    state: Floats
    martingales: Floats
    shocks: Floats
    """The Brownian increments since the date before, as standard normals."""

    def hedge_moves(self, later: "DateSample", has_jumps: bool) -> Floats:
        """`[hedge, path]`: changes by the next date whose mean is 0 in every state.

        They are the Brownian increments, the first one's square (a gamma hedge), and the
        martingales' moves in this date's money. Under jumps those are left out: a bin of paths sees
        too few jumps for the mean of its moves to be near 0.
        """
        shocks, gains = later.shocks, (later.martingales - self.martingales) / self.deflator
        gains[np.ptp(gains, axis=1) <= _ROUNDING * np.abs(self.martingales).max(axis=1)] = 0.0
        return np.vstack([shocks, shocks[:1] * shocks[:1] - 1.0, gains[:0] if has_jumps else gains])


def dates_backward(
    option: ExerciseProblem, martingales: list[Martingale], key: Key, paths: int, stored_paths: int
) -> Iterator[DateSample]:
    """Simulate `paths` paths, in the memory that `stored_paths` take on all the dates."""
    times, deflators = option.times, option.deflators
    groups = [
        [option.payoffs],
        [deflators] if deflators.varies else [],
        option.state,
        [martingale.value for martingale in martingales],
        [option.shocks[factor] for factor in range(len(option.shocks))],
    ]
    nodes = [broadcast(node, (len(times),)) for group in groups for node in group]
    ends = np.cumsum([len(group) for group in groups])[:-1]
    sample = sample_backward(option.paths.driver, nodes, key, paths, stored_paths)
    for date, rows in zip(range(len(times) - 1, -1, -1), sample, strict=True):
        (payoff,), random_deflator, *rest = np.split(rows, ends)
        deflator = random_deflator[0] if deflators.varies else deflators.value[date]
        yield DateSample(times[date], payoff, np.full(payoff.shape, deflator), *rest)
