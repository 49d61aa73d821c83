"""The ramp that stands for a condition when it is smoothed.

Each test a > b becomes a ramp in the gap a − b. A pilot shows how the gaps are spread, which
decides each ramp:

- A gap that moves with the prices has a ramp centred on 0, as wide as the gap moves when the
  prices move by `Setup.smoothing`, and wider on later dates.
- If many paths have the same gap at or near 0, as max(S − K, 0) has, the ramp lies to one side, so
  that those paths keep their answer. So it does if the other side has a log of a negative number.
- A flag or a counter takes only a few values, and its ramp runs from the last that fails the test
  to the first that passes.
"""

from dataclasses import dataclass

import numpy as np

from mcrisk.graph.branching import ROUNDING
from mcrisk.numerics.arrays import Floats

_CENTRED_LENGTH = 20.0**0.5  # of a ramp whose slope has a standard deviation of 1
_ONE_SIDED_LENGTH = _CENTRED_LENGTH / 6.0**0.5  # with the same second moment about its end
_UNSEEN_STEP = 0.01  # of the smallest constant, for a counter whose step the pilot cannot tell
_OUTLIER = 1e3  # a gap of more spreads than this says nothing of the rounding near 0


@dataclass(frozen=True)
class Gap:
    """How the gap of one test is spread on the pilot's paths."""

    levels: Floats
    """`[call]`: its move for a unit relative move of the prices. Empty if it is discrete."""
    below: float
    above: float
    """The distances from 0 of the nearest values on each side that many paths share. For a
    discrete gap, its ramp."""
    undefined_below: Floats
    undefined_above: Floats
    """`[call]`: the distances of the nearest paths on which a log or a root has no value."""

    def ramp(self, smoothing: float, stretch: float) -> tuple[Floats | float, Floats | float]:
        """Its slope, and its height at a gap of 0, on a scale on which it runs from 0 to 1."""
        if not len(self.levels):
            length = self.below + self.above
            return 1.0 / length, self.below / length
        widths = smoothing * self.levels
        reach = _CENTRED_LENGTH * widths  # to either side, when it is stretched
        undefined = [(side <= reach).any() for side in (self.undefined_below, self.undefined_above)]
        keeps_below, keeps_above = (side <= reach.max() for side in (self.below, self.above))
        if not (keeps_below or keeps_above):
            if undefined[0] == undefined[1]:
                return 1.0 / (stretch * reach), 0.5
            keeps_below = undefined[0]
        elif keeps_below and keeps_above:
            keeps_below = self.below < self.above
        room = 0.5 * (self.above if keeps_below else self.below)
        lengths = np.minimum(_ONE_SIDED_LENGTH * widths, room)
        return 1.0 / (stretch * lengths), 0.0 if keeps_below else 1.0

    @staticmethod
    def continuous(gaps: Floats, is_undefined: Floats, moves: Floats, unit: float) -> "Gap":
        """From `[call, path]`, and for each call the relative move of the prices that moves the
        gap by its spread. `unit` is the level if the gap never varies."""
        ordered = np.sort(gaps)
        rounding = ROUNDING * np.nan_to_num(np.fmax.reduce(np.abs(ordered), axis=1))[:, None]
        typical = np.minimum(rounding, ROUNDING * _OUTLIER * spreads(ordered)[:, None])
        repeats = np.diff(ordered) <= typical
        is_shared = np.abs(ordered) <= typical
        is_shared[:, 1:] |= repeats
        is_shared[:, :-1] |= repeats
        below, above = _nearest(np.where(is_shared, ordered, np.nan))
        levels = spreads(np.sort(np.where(is_shared, np.nan, ordered))) / moves
        is_known = np.isfinite(levels) & (levels > 0)
        levels[~is_known] = np.median(levels[is_known]) if is_known.any() else unit
        undefined = _nearest(np.where(is_undefined, gaps, np.nan))
        return Gap(levels, below.min(), above.min(), *undefined)

    @staticmethod
    def discrete(gaps: Floats, unit: float) -> "Gap":
        """From `[call, path]`. No step of the gap is likely to be under `unit`."""
        below, above = (float(side.min()) for side in _nearest(gaps))
        if np.isinf(below + above):  # one side is too rare for the pilot to have met it
            is_whole = not np.nan_to_num(gaps % 1.0).any()
            below, above = 0.0, min(above, unit * (1.0 if is_whole else _UNSEEN_STEP))
        return Gap(np.empty(0), below, above, np.empty(0), np.empty(0))


def _nearest(gaps: Floats) -> tuple[Floats, Floats]:
    """For each row, the distance from 0 to the nearest gap that fails its test, and to the nearest
    that passes. NaN stands for no gap."""
    below, above = np.where(gaps <= 0, -gaps, np.inf), np.where(gaps > 0, gaps, np.inf)
    return below.min(axis=1), above.min(axis=1)


def spreads(ordered: Floats) -> Floats:
    """For each sorted row, with any NaN last: the standard deviation of a normal distribution that
    has its interquartile range or, if that is less, its density around 0."""
    last = np.maximum(np.isfinite(ordered).sum(axis=1) - 1, 0)

    def quantile(share: Floats | float) -> Floats:
        return ordered[np.arange(len(ordered)), np.rint(share * last).astype(np.int64)]

    centre = np.clip((ordered < 0).sum(axis=1) / (last + 1), 0.1, 0.9)
    around_zero = (quantile(centre + 0.1) - quantile(centre - 0.1)) / 0.507
    overall = (quantile(0.75) - quantile(0.25)) / 1.349
    return np.nan_to_num(np.minimum(overall, np.where(around_zero > 0, around_zero, np.inf)))
