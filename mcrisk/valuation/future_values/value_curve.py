"""A product's gain over a horizon, tabulated against the move of its one asset.

A regression is least accurate in the tails, which are all that VaR reads. A table is as accurate
there as anywhere, and follows a barrier's kink or a digital's jump by bisection.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np

from mcrisk.numerics.arrays import Floats
from mcrisk.schema.record import Array, Record

Revaluation = Callable[[Floats], Floats]
"""From the factors `[move]` by which the price grows to `[row, move]`. The first row has the
product's values, and each other one an independent part of their error, in its own sign."""

USUAL_MOVES = 90
"""About how many a table takes."""
_MAX_MOVES = 400
_FIRST_SPACING = 0.6
"""In asinh(move/deviation): that share of a deviation near 0, and ever wider beyond."""
_REACH = (np.log(10.0), 10.0, 50.0)
"""Of the log moves: a tenfold price or ten deviations, but no more than keeps eˣ finite."""
_SMALLEST_DEVIATION = 1e-4
_TOLERANCE = 2e-4
"""An interval is halved while the curve misses its middle by this share of the gain."""
_RELAXED_BEYOND = 5.0
"""In deviations. Further out, the tolerance grows with the square of the move."""
_NEGLIGIBLE_GAIN = 1e-5
"""As a share of the largest: an option far out of the money is not followed below it."""
_MAX_HALVINGS = 10
"""They leave a jump in an interval that under one scenario in a thousand falls in."""


class ValueCurve(Record):
    """The gain on one unit of a product, as a function of the factor by which its asset grows."""

    today: Array
    """Today's value, and then the parts of its error."""
    growths: Array
    """`[move]`, rising."""
    gains: Array
    """`[move]`."""
    errors: Array
    """`[part, move]`: independent parts of the gains' error, so that a weighted sum of the gains
    has the root sum of squares of theirs. The first is the interpolation's."""

    @classmethod
    def of(cls, today: Floats, at_horizon: Revaluation, deviation: float) -> Self:
        """`today` is `[row, 1]`, as a `Revaluation` gives it. `deviation` is about the standard
        deviation of the log price over the horizon."""

        def gains(moves: Floats) -> Floats:
            return np.insert(at_horizon(np.exp(moves)) - today, 1, 0.0, axis=0)

        deviation = max(deviation, _SMALLEST_DEVIATION)
        reach = np.arcsinh(min(max(_REACH[0], _REACH[1] * deviation), _REACH[2]) / deviation)
        count = 2 * int(np.ceil(reach / _FIRST_SPACING)) + 1
        moves = deviation * np.sinh(np.linspace(-reach, reach, count))
        rows = gains(moves)
        usual = np.abs(rows[0, np.abs(moves) < 2.0 * deviation]).max()
        usual = max(usual, _NEGLIGIBLE_GAIN * np.abs(rows[0]).max())

        intervals = np.arange(count - 1)
        for halving in range(_MAX_HALVINGS + 1):
            middles = 0.5 * (moves[intervals] + moves[intervals + 1])
            found = gains(middles)
            misses = found[0] - _interpolant(np.exp(moves), rows[0])(np.exp(middles))
            tolerances = _TOLERANCE * np.maximum(np.abs(found[0]), usual)
            tolerances *= 1.0 + (middles / (_RELAXED_BEYOND * deviation)) ** 2
            noise = np.linalg.norm(found[1:], axis=0)  # which no halving would remove
            is_open = np.abs(misses) > np.maximum(tolerances, 0.5 * noise)
            if halving == _MAX_HALVINGS or len(moves) + 3 * len(middles) > _MAX_MOVES:
                is_open[:] = False
            # With the middle in the table, the miss falls to an eighth, or to half at a kink.
            found[1] = np.where(is_open, 0.0, 0.5 * misses)
            moves = np.insert(moves, intervals + 1, middles)
            rows = np.insert(rows, intervals + 1, found, axis=1)
            places = np.searchsorted(moves, middles[is_open])
            intervals = np.union1d(places - 1, places)
            if not len(intervals):
                break
        return cls(
            today=today[:, 0], growths=np.exp(moves), gains=rows[0].copy(), errors=rows[1:].copy()
        )

    @cached_property
    def _inside(self) -> Callable[[Floats], Floats]:
        return _interpolant(self.growths, self.gains)

    def at(self, growths: Floats) -> Floats:
        """The gains. Beyond the table they are linear in the price."""
        inside = growths.clip(self.growths[0], self.growths[-1])
        low, high = (np.diff(self.gains) / np.diff(self.growths))[[0, -1]]
        return self._inside(inside) + (growths - inside) * np.where(growths < inside, low, high)

    def errors_at(self, growths: Floats) -> Floats:
        """`[part, scenario]`."""
        return np.array([np.interp(growths, self.growths, part) for part in self.errors])


def _interpolant(growths: Floats, gains: Floats) -> Callable[[Floats], Floats]:
    """Monotone cubics (Fritsch and Butland, 1984), which do not overshoot at a jump."""
    from scipy.interpolate import PchipInterpolator  # slow to import

    interpolant: Callable[[Floats], Floats] = PchipInterpolator(growths, gains)
    return interpolant
