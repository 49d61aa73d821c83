"""The distribution of a pool's loss when its names default independently, each by whole units.

It is kept up to a cap K, in K + 2 rows for each path: the chances of losing 0 to K − 1 units, the
chance of losing K or more, and the mean of what is lost beyond K. Each is built from positive
terms, so a senior tranche keeps its digits however small its loss.
"""

import math
from functools import cached_property

import numpy as np

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.elementary import exp, log
from mcrisk.numerics.intrinsics import select
from mcrisk.numerics.jit import borrowing_kernel, kernel

_CACHED_NUMBERS = 2**12  # a block of paths this large stays in a processor's first cache
_FEWEST_PATHS = 32  # in a block, for the sake of vector instructions
_TINY = 1e-300
_NEGLIGIBLE = 1e-150
"""A smaller chance is taken as 0. Products of two would be subnormal numbers, which are slow."""
_BINOMIAL_FROM = 8  # fewer equal names are cheaper to add one by one
_TERM_NANOSECONDS, _TAIL_NANOSECONDS, _ROW_NANOSECONDS = 2.5, 0.6, 0.5
"""The cost model's prices: of a binomial term below the cap and above it, and of adding a multiple
of one row to another."""


class _EqualNames:
    """A group whose number of defaults is binomial."""

    def __init__(self, group: int, count: int, size: int, cap: int) -> None:
        self.group, self.count, self.size = group, count, size
        self.below = min(math.ceil(cap / size), count + 1)
        """How many of its numbers of defaults lose less than the cap."""
        # With a mean under the cap, the terms are negligible nine deviations beyond it.
        self._terms = min(self.below + int(9 * self.below**0.5) + 20, count + 1)
        self.nanoseconds = _TERM_NANOSECONDS * self.below + _TAIL_NANOSECONDS * self._terms

    @cached_property
    def _choices(self) -> tuple[Floats, Floats]:
        """By k: ln C(n, k), and C(n, k)/C(n, k − 1)."""
        defaults = np.arange(1.0, self._terms)
        ratios = np.append(1.0, (self.count + 1 - defaults) / defaults)
        return np.cumsum(np.log(ratios)), ratios

    def rows(self, cap: int, probabilities: Floats) -> Floats:
        """The distribution of its own loss."""
        rows = np.zeros((cap + 2, probabilities.shape[1]))
        _binomial(rows, probabilities[self.group], self.count, self.size, *self._choices)
        return rows


class LossDistribution:
    """Large groups of equal names are binomial, and are convolved. The other names are added one at
    a time (Andersen, Sidenius and Basu, 2003)."""

    def __init__(self, counts: Integers, units: Integers, cap: int) -> None:
        """`units[group]` is what one default loses, and may be 0."""
        self._units, self.cap = units, cap
        self._singles = np.where(units > 0, counts, 0)
        large = np.flatnonzero(self._singles >= _BINOMIAL_FROM).tolist()
        large.sort(key=lambda group: -counts[group])
        self._groups = [_EqualNames(g, int(counts[g]), int(units[g]), cap) for g in large]
        self._singles[large] = 0

    @property
    def nanoseconds(self) -> float:
        """The cost model's time for one distribution."""
        rows = self.cap + self._singles @ (self.cap + self._units.clip(0, self.cap))
        rows += sum(self.cap * (4 + 0.5 * group.below) for group in self._groups[1:])
        return float(_ROW_NANOSECONDS * rows + sum(group.nanoseconds for group in self._groups))

    def means(self, payoffs: Floats, probabilities: Floats) -> Floats:
        """`[payoff, path]`: `payoffs[payoff, row]` times the rows, when each name defaults with
        `probabilities[group, path]`."""
        block = max(_CACHED_NUMBERS // self.cap // _FEWEST_PATHS, 2) * _FEWEST_PATHS
        blocks = np.split(probabilities, range(block, probabilities.shape[1], block), axis=1)
        return np.hstack([payoffs @ self._rows(np.ascontiguousarray(part)) for part in blocks])

    def _rows(self, probabilities: Floats) -> Floats:
        if self._groups:
            rows, stride = self._groups[0].rows(self.cap, probabilities), self._groups[0].size
        else:
            rows, stride = np.zeros((self.cap + 2, probabilities.shape[1])), 1
            rows[0] = 1.0
        for group in self._groups[1:]:
            _convolve(rows, stride, group.rows(self.cap, probabilities), group.size, group.below)
            stride = math.gcd(stride, group.size)
        most = sum(group.count * group.size for group in self._groups)
        _add_names(rows, probabilities, self._singles, self._units, most)
        return rows


@kernel
def _binomial(
    rows: Floats, chances: Floats, names: int, size: int, log_choices: Floats, ratios: Floats
) -> None:
    """Fill rows of zeros for equal names.

    Past the cap the terms are summed if the mean lies under it. Otherwise they are what the rest
    leave of 1 and of the mean, and are large enough to bear the cancellation.
    """
    cap, width = len(rows) - 2, len(chances)
    below = min(math.ceil(cap / size), names + 1)
    log_odds, log_none, odds, term = np.empty((4, width))
    mass, mean, tail, excess = np.zeros(width), np.zeros(width), np.zeros(width), np.zeros(width)
    for path in range(width):
        p = select(chances[path] > _TINY, chances[path], _TINY)
        q = select(p < 1.0 - 2.0**-53, 1.0 - p, 2.0**-53)
        odds[path], log_odds[path], log_none[path] = p / q, log(p / q), names * log(q)
    for k in range(below):
        row, log_choice = rows[k * size], log_choices[k]
        for path in range(width):
            value = exp(log_choice + k * log_odds[path] + log_none[path])
            row[path] = select(value > _NEGLIGIBLE, value, 0.0)
        for path in range(width):
            mass[path] += row[path]
            mean[path] += k * row[path]
    if below > names:
        return
    term[:] = rows[(below - 1) * size]
    for k in range(below, len(ratios)):
        ratio, beyond = ratios[k], float(k * size - cap)
        for path in range(width):
            value = term[path] * (ratio * odds[path])
            term[path] = value = select(value > _NEGLIGIBLE, value, 0.0)
            tail[path] += value
            excess[path] += beyond * value
    for path in range(width):
        is_summed, rest = names * chances[path] < below, 1.0 - mass[path]
        by_mean = size * (names * chances[path] - mean[path]) - cap * rest
        tail[path] = select(is_summed, tail[path], rest)
        excess[path] = select(is_summed, excess[path], by_mean)
    rows[cap], rows[cap + 1] = tail, excess


@kernel
def _convolve(rows: Floats, stride: int, other: Floats, size: int, terms: int) -> None:
    """Add an independent loss to one that is a multiple of `stride`. Below the cap, the `other`
    takes the first `terms` multiples of `size`. Its last two rows are overwritten."""
    cap, width = len(rows) - 2, rows.shape[1]
    tail, excess, reaching, beyond = rows[cap], rows[cap + 1], other[cap], other[cap + 1]
    # `reaching` and `beyond` follow the other's tail and excess over what `lost` leaves of the cap.
    moved = np.zeros(width)
    for lost in range(cap):
        row, next_down = rows[lost], other[cap - lost - 1]
        for path in range(width):
            moved[path] += row[path] * reaching[path]
            excess[path] += row[path] * beyond[path]
        for path in range(width):
            beyond[path] += reaching[path]
            reaching[path] += next_down[path]
    for path in range(width):
        excess[path] += tail[path] * beyond[path]
        tail[path] += moved[path]
    for lost in range(cap - 1, -1, -1):
        moved[:] = 0.0
        for k in range(min(terms, lost // size + 1)):
            if (lost - k * size) % stride == 0:
                for path in range(width):
                    moved[path] += rows[lost - k * size, path] * other[k * size, path]
        for path in range(width):
            rows[lost, path] = select(moved[path] > _NEGLIGIBLE, moved[path], 0.0)


@borrowing_kernel
def _add_names(
    rows: Floats, probabilities: Floats, counts: Integers, units: Integers, most: int
) -> None:
    """Add each group's names to a pool that can lose `most` units."""
    cap, width = len(rows) - 2, rows.shape[1]
    tail, excess = rows[cap], rows[cap + 1]
    for group in range(len(counts)):
        p, size = probabilities[group], units[group]
        for _ in range(counts[group]):
            for path in range(width):
                excess[path] += p[path] * size * tail[path]
            for lost in range(max(cap - size, 0), min(cap, most + 1)):
                row, beyond = rows[lost], float(lost + size - cap)
                for path in range(width):
                    moved = p[path] * row[path]
                    tail[path] += moved
                    excess[path] += beyond * moved
            most += size
            for lost in range(min(cap - 1, most), size - 1, -1):
                row, source = rows[lost], rows[lost - size]
                for path in range(width):
                    value = row[path] + p[path] * (source[path] - row[path])
                    row[path] = select(value > _NEGLIGIBLE, value, 0.0)
            for lost in range(min(size, cap)):
                row = rows[lost]
                for path in range(width):
                    row[path] -= p[path] * row[path]
