"""Smooths a script's conditions, so that its Greeks can be taken path by path.

Each test a > b becomes a ramp in the gap a − b. A pilot shows how the gaps are spread, which
decides each ramp:

- A gap that moves with the prices has a ramp centred on 0, as wide as the gap moves when the
  prices move by `Setup.smoothing`.
- If many paths have the same gap at or near 0, as max(S − K, 0) has, the ramp lies to one side, so
  that those paths keep their answer. So it does if the other side has a log of a negative number.
- A flag or a counter takes only a few values, and its ramp runs from the last that fails the test
  to the first that passes.

A ramp to one side, or a mixed variable that is then used nonlinearly, biases the value in
proportion to the width w. So the script is run at two widths, and Richardson's extrapolation
2·V(w) − V(2w) leaves a bias of order w².
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from mcrisk.graph import Node, absolute, concatenate, maximum, minimum, path_input, reshape, where
from mcrisk.graph.branching import ROUNDING, greater, smooth_step
from mcrisk.graph.interpreted import Loop, Routine
from mcrisk.graph.node import ancestry
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal
from mcrisk.scripting.events import Events, Randomness
from mcrisk.scripting.pilot import sample, unbumped
from mcrisk.simulation.equity import EquityPaths

MAX_TESTS = 250_000
"""Conditions, minima and maxima times their dates: the pilot keeps each on 64 paths or more."""
BIAS_FACTOR = 2.0
"""The extrapolated ramp's second moment, and so its bias, over that of one ramp."""

_CENTRED_LENGTH = 20.0**0.5  # of a ramp whose slope has a standard deviation of 1
_ONE_SIDED_LENGTH = _CENTRED_LENGTH / 6.0**0.5  # with the same second moment about its end
_NEAR_SHARE = 0.1  # of the paths on each side of a kink, for it to count as near today's market
_UNSEEN_STEP = 0.01  # of the smallest constant, for a counter whose step the pilot cannot tell
_TINY = 1e-300


@dataclass(frozen=True)
class _Gap:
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


class Smoothing:
    """A script's conditions under one model."""

    def __init__(self, events: Events, paths: EquityPaths) -> None:
        self._events, self._paths = events, unbumped(paths, events.dates)

    def _watched(self, event: int) -> list[Node]:
        """An event's gaps: those of its tests, its lowest restricted argument, and its kinks'."""
        events, graph = self._events, self._events.graphs[event]
        gaps = [
            where(greater(a, b), maximum(a - b, _TINY), minimum(a - b, 0.0))
            for a, b in events.random_tests(event)
        ]
        gaps.append(reduce(minimum, graph.restricted, events.time + 1.0))
        results = [*graph.next_states, *([] if graph.paid is None else [graph.paid])]
        for node in ancestry(results, constants=False):
            is_kink = any(node.operation is kind for kind in (minimum, maximum, absolute))
            if is_kink and events.randomness(node) is Randomness.CONTINUOUS:
                gaps.append(reduce(Node.__sub__, node.inputs))
        return gaps

    @cached_property
    def _pilot(self) -> tuple[list[list[_Gap]], float]:
        """Each event's gaps, and the first time at which a kink or a jump is near the market."""
        events, paths = self._events, self._paths
        graphs = enumerate(events.graphs)
        loop = events.loop([events.routine(g.next_states, self._watched(i)) for i, g in graphs])
        if loop.output_rows - len(events.order) > MAX_TESTS:
            raise Refusal(
                f"have {loop.output_rows - len(events.order):,} conditions, minima and maxima on "
                f"all their dates, and the limit for Greeks is {MAX_TESTS:,}; use fewer dates",
                "events",
            )
        prices = events.prices(paths, events.dates)
        outputs = loop.run(events.initial, prices, events.times)
        values = sample(concatenate([outputs, reshape(prices, prices.size)]), exaggerated=True)
        levels = np.abs((paths.spots + paths.process.shift).value[events.assets])
        gaps, first = [], float(events.dates[-1])
        with np.errstate(all="ignore"):
            values[~np.isfinite(values)] = np.nan
            deviations = _spreads(np.sort(values[len(outputs) :])).reshape(prices.shape)
            relative = (deviations / levels[:, None]).mean(axis=0) if events.assets else None
            for event in range(len(events.codes)):
                rows, tests = loop.rows_of(event).T, events.random_tests(event)
                columns = events.columns[events.order == event]
                gaps.append(
                    [
                        self._continuous(
                            values[row], values[rows[len(tests)]] < 0, relative[columns], event
                        )
                        if relative is not None and self._is_continuous(pair)
                        else self._discrete(values[row])
                        for pair, row in zip(tests, rows, strict=False)
                    ]
                )
                kinks = [self._is_continuous(pair) for pair in tests] + [False]
                watched = values[rows[kinks + [True] * (len(rows) - len(kinks))]]
                shares = np.minimum((watched > 0).mean(axis=2), (watched < 0).mean(axis=2))
                is_near = (shares >= _NEAR_SHARE).any(axis=0)
                first = float(events.dates[columns[is_near]].min(initial=first))
        return gaps, first

    def _is_continuous(self, pair: tuple[Node, Node]) -> bool:
        return self._events.randomness(*pair) is Randomness.CONTINUOUS

    def _continuous(self, gaps: Floats, is_undefined: Floats, relative: Floats, event: int) -> _Gap:
        """From `[call, path]`, and the prices' relative spread on each call's date."""
        ordered = np.sort(gaps)
        rounding = ROUNDING * np.nan_to_num(np.fmax.reduce(np.abs(ordered), axis=1))[:, None]
        typical = np.minimum(rounding, ROUNDING * 1e3 * _spreads(ordered)[:, None])
        repeats = np.diff(ordered) <= typical
        is_shared = np.abs(ordered) <= typical
        is_shared[:, 1:] |= repeats
        is_shared[:, :-1] |= repeats
        below, above = _nearest(np.where(is_shared, ordered, np.nan))
        levels = _spreads(np.sort(np.where(is_shared, np.nan, ordered))) / relative
        is_known = np.isfinite(levels) & (levels > 0)
        levels[~is_known] = np.median(levels[is_known]) if is_known.any() else self._unit
        # Tests on close dates bias one another, as w² over the move between two of them.
        times = self._events.schedules[event]
        levels *= np.where(times > 0, np.diff(times, prepend=0.0) / times, 1.0) ** 0.25
        undefined = _nearest(np.where(is_undefined, gaps, np.nan))
        return _Gap(levels, below.min(), above.min(), *undefined)

    def _discrete(self, gaps: Floats) -> _Gap:
        below, above = (float(side.min()) for side in _nearest(gaps))
        if np.isinf(below + above):  # one side is too rare for the pilot to have met it
            is_whole = not np.nan_to_num(gaps % 1.0).any()
            below, above = 0.0, min(above, self._unit * (1.0 if is_whole else _UNSEEN_STEP))
        return _Gap(np.empty(0), below, above, np.empty(0), np.empty(0))

    @cached_property
    def _unit(self) -> float:
        """The script's smallest number other than 0, or 1: no counter is likely to step by less."""
        sizes = [abs(float(node.value)) for node in self._events.nodes if not node.varies]
        return min([1.0, *(size for size in sizes if size > _TINY)])

    @property
    def first_kink_time(self) -> float:
        return self._pilot[1]

    @cached_property
    def _loop(self) -> Loop:
        return self._events.loop([self._routine(event) for event in range(len(self._events.codes))])

    def _routine(self, event: int) -> Routine:
        """An event with a ramp for each random test, whose slope and height are shared numbers."""
        events, ramps = self._events, []
        written = iter(events.graphs[event].comparisons)

        def ramp(a: Node, b: Node) -> Node:
            if not events.randomness(*next(written)):
                return greater(a, b)
            ramps.extend([path_input(), path_input()])
            return smooth_step((a - b) * ramps[-2] + ramps[-1])

        return events.paying(events.translate(event, ramp, is_smoothed=True), ramps)

    def _run(self, prices: Node, smoothing: float, stretch: float) -> Node:
        tables = []
        for times, gaps in zip(self._events.schedules, self._pilot[0], strict=True):
            numbers = [number for gap in gaps for number in gap.ramp(smoothing, stretch)]
            tables.append(np.column_stack(np.broadcast_arrays(times, *numbers)))
        return self._loop.run(self._events.initial, prices, tables)

    def payments(self, prices: Node, smoothing: float) -> Node:
        """The smoothed payments in order, from the prices `[asset, date]`."""
        return 2.0 * self._run(prices, smoothing, 1.0) - self._run(prices, smoothing, 2.0)


def _nearest(gaps: Floats) -> tuple[Floats, Floats]:
    """For each row, the distance from 0 to the nearest gap that fails its test, and to the nearest
    that passes. NaN stands for no gap."""
    below, above = np.where(gaps <= 0, -gaps, np.inf), np.where(gaps > 0, gaps, np.inf)
    return below.min(axis=1), above.min(axis=1)


def _spreads(ordered: Floats) -> Floats:
    """For each sorted row, with any NaN last: the standard deviation of a normal distribution that
    has its interquartile range or, if that is less, its density around 0."""
    last = np.maximum(np.isfinite(ordered).sum(axis=1) - 1, 0)

    def quantile(share: Floats | float) -> Floats:
        return ordered[np.arange(len(ordered)), np.rint(share * last).astype(np.int64)]

    centre = np.clip((ordered < 0).sum(axis=1) / (last + 1), 0.1, 0.9)
    around_zero = (quantile(centre + 0.1) - quantile(centre - 0.1)) / 0.507
    overall = (quantile(0.75) - quantile(0.25)) / 1.349
    return np.nan_to_num(np.minimum(overall, np.where(around_zero > 0, around_zero, np.inf)))
