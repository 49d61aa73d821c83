"""The exercise boundary of an option whose value depends on one state variable.

With one variable the exercise region is an interval, so the regressions can be local: each uses
only the paths that lie near the point in question, and no global basis limits their accuracy.
"""

import math
from collections.abc import Sequence

import numpy as np

from mcrisk.graph import Node, constant, maximum, minimum
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.record import Array, Record
from mcrisk.valuation.regression.fit import solve_normal_equations

UNBOUNDED = 1e300
"""Stands for an infinite end of an interval."""
NEVER = np.array([[UNBOUNDED, -UNBOUNDED]] * 2)
ALWAYS = np.array([[-UNBOUNDED, UNBOUNDED], [UNBOUNDED, -UNBOUNDED]])

_SIGNIFICANT = 3.0
"""Standard errors by which waiting must win, deep in the money, to make a second boundary."""
_WINDOW = 0.7
"""Half the width of the regression around a boundary, in deviations of one step's move. Over that
range the advantage of exercise is close to a cubic."""
_MIN_WINDOW_PATHS = 32
"""On each side of the boundary, where the paths are sparse."""
_STEP_SAMPLE = 256
"""Paths on each side from which the deviation of a step is measured."""
_SAME_STATE = 1e-12
"""Paths that differ by less than this share of the variable differ by rounding alone."""


class Boundaries(Record):
    """The exercise region on each date, as intervals of the state variable."""

    intervals: Array
    """`[date, side, end]`. The first side is where the payoff falls with the variable, as a put's
    does, and the second where it rises. A straddle has both."""

    def at(self, state: Sequence[Node]) -> Node:
        """`[date]`: positive inside the region. Ends that never bind cost nothing."""
        (variable,) = state
        inside: Node | None = None
        for low, high in self.intervals.transpose(1, 2, 0):
            is_open = low < high
            if not is_open.any():
                continue
            if (low[is_open] == -UNBOUNDED).all():
                depth = high - variable
            elif (high[is_open] == UNBOUNDED).all():
                depth = variable - low
            else:
                depth = minimum(high - variable, variable - low)
            inside = depth if inside is None else maximum(inside, depth)
        return constant(np.full(len(self.intervals), -1.0)) if inside is None else inside


def fit_boundaries(
    variable: Floats, payoff: Floats, advantage: Floats, step_moves: Floats, following: Floats
) -> tuple[Floats, Floats]:
    """One date's exercise region `[side, end]`, and what its sampling error costs on each path.

    The paths are sorted by `variable`. `advantage` is the payoff less the hedged cash flow of
    waiting, and `step_moves` the variable's change by the next date, whose region is `following`.
    """
    losses = np.zeros(len(variable))
    if variable[-1] - variable[0] <= _SAME_STATE * abs(variable[0]):
        return (ALWAYS if payoff[0] > 0 and advantage.mean() > 0 else NEVER), losses
    lowest = int(payoff.argmin())
    rising = slice(None, lowest - 1 if lowest else None, -1)
    intervals = NEVER.copy()
    # Each side is searched from deep in the money outward, so the rising one is mirrored.
    for side, (paths, sign) in enumerate([(slice(0, lowest + 1), 1), (rising, -1)]):
        count = int(np.count_nonzero(payoff[paths]))
        known = sign * following[side, ::sign]
        if count < 2:
            found = (-UNBOUNDED, known[1]) if known[1] < sign * variable[paths][0] else None
        else:
            found = _interval(
                sign * variable[paths][:count],
                advantage[paths][:count],
                step_moves[paths][:count],
                float(known[1]),
                losses[paths][:count],
            )
        if found and found[0] < found[1]:
            intervals[side] = sign * np.array(found)[::sign]
    return intervals, losses


def _interval(
    variable: Floats, advantage: Floats, step_moves: Floats, next_boundary: float, losses: Floats
) -> tuple[float, float]:
    """The interval on which exercise gains most over the sample (Andersen, 1999).

    The variable rises from the deepest path in the money. The interval reaches that end unless
    waiting is clearly better there, which negative rates can bring about.
    """
    gains = np.append(0.0, np.cumsum(advantage))
    last = int((gains - np.minimum.accumulate(gains)).argmax())
    first = int(gains[: last + 1].argmin())
    if not (_is_significant(-advantage[:first]) and _is_significant(advantage[first:last])):
        first, last = 0, int(gains.argmax())
    # A boundary beyond every path is taken from the next date, for the sake of bumped paths.
    if last == 0:
        return -UNBOUNDED, next_boundary if next_boundary < variable[0] else -UNBOUNDED
    low = _crossing(variable, advantage, step_moves, first, losses) if first else -UNBOUNDED
    if last == len(variable):
        return low, next_boundary if next_boundary > variable[-1] else UNBOUNDED
    return low, _crossing(variable, advantage, step_moves, last, losses)


def _is_significant(samples: Floats) -> bool:
    return bool(samples.sum() > _SIGNIFICANT * np.linalg.norm(samples))


def _crossing(
    variable: Floats, advantage: Floats, step_moves: Floats, index: int, losses: Floats
) -> float:
    """Where the advantage is 0, from a cubic fitted around the path at `index`.

    A boundary that is off by ε loses ½·|slope|·ε² per unit of the paths' density. That is added to
    `losses`, with the fit's own variance for ε².
    """
    guess = 0.5 * float(variable[index - 1] + variable[index])
    near = slice(max(index - _MIN_WINDOW_PATHS, 0), index + _MIN_WINDOW_PATHS)
    reach = _WINDOW * float(step_moves[max(index - _STEP_SAMPLE, 0) : index + _STEP_SAMPLE].std())
    start, stop = np.searchsorted(variable, [guess - reach, guess + reach])
    window = slice(min(start, near.start), max(stop, near.stop))
    offsets = variable[window] - guess
    width = float(offsets[-1] - offsets[0])
    if len(offsets) < _MIN_WINDOW_PATHS or width <= 0:
        return guess
    scaled = offsets / width
    powers = np.array([np.ones(len(scaled)), scaled, scaled * scaled, scaled * scaled * scaled])
    inverse = solve_normal_equations(powers @ powers.T, np.eye(len(powers)))
    coefficients = inverse @ (powers @ advantage[window])
    fitted = coefficients @ powers
    variance = float(np.var(advantage[window] - fitted)) * inverse[0, 0]
    # A slope that the noise hides would make the loss infinite; it is at most the noise itself.
    slope = max(abs(coefficients[1]), 2.0 * math.sqrt(variance))
    losses[window] += 0.5 * variance / slope if slope > 0 else 0.0
    crossings = np.flatnonzero((fitted[:-1] > 0) != (fitted[1:] > 0))
    if not len(crossings):
        return guess
    left = crossings[np.abs(offsets[crossings]).argmin()]
    share = fitted[left] / (fitted[left] - fitted[left + 1])
    return guess + float(offsets[left] + share * (offsets[left + 1] - offsets[left]))
