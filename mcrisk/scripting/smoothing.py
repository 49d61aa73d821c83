"""Smooths a script's conditions, so that its Greeks can be taken path by path.

Each test a > b becomes a ramp in the gap a − b, which a pilot places (see `ramps`).

A ramp to one side, or a mixed variable that is then used nonlinearly, biases the value in
proportion to the width w. So the script is run at two widths, and Richardson's extrapolation
2·V(w) − V(2w) leaves a bias of order w².
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np

from mcrisk.graph import (
    Node,
    absolute,
    concatenate,
    maximum,
    minimum,
    path_input,
    reshape,
    stack,
    total,
    where,
)
from mcrisk.graph.branching import greater, smooth_step
from mcrisk.graph.interpreted import Loop, Routine
from mcrisk.graph.node import ancestry
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal
from mcrisk.scripting.events import Events, Randomness
from mcrisk.scripting.faults import tolerating_faults
from mcrisk.scripting.pilot import sample, unbumped
from mcrisk.scripting.ramps import Gap, spreads
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.scheme import MAX_SMOOTHING, default_smoothing

MAX_TESTS = 250_000
"""Conditions, minima and maxima times their dates: the pilot keeps each on 64 paths or more."""
BIAS_FACTOR = 2.0
"""The extrapolated ramp's second moment, and so its bias, over that of one ramp."""

_MEASURED_ASSETS = 4  # enough to tell the prices' spread, which is only a scale
_NEAR_SHARE = 0.1  # of the paths on each side of a kink, for it to count as near today's market
_CLEAR = 4.0  # standard errors of the pilot
_NEGLIGIBLE = 5e-4  # a bias of this share of the payoff's deviation is under 1% of most Greeks
_NARROWEST = 0.1  # any narrower, and the noise would outweigh what is gained
_TINY = 1e-300


@dataclass(frozen=True)
class _Pilot:
    gaps: list[list[Gap]]
    """Of each event's random tests."""
    first_kink_time: float
    usual_smoothing: float
    """What `Setup.smoothing` is by default, for this script alone."""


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

    def _sample(self) -> tuple[list[Floats], Floats]:
        """For each event, what is watched `[gap, call, path]`; and the prices' relative spread on
        each date. NaN stands for any number that is not finite."""
        events, paths = self._events, self._paths
        graphs = enumerate(events.graphs)
        loop = events.loop([events.routine(g.next_states, self._watched(i)) for i, g in graphs])
        if (tests := loop.output_rows - len(events.order)) > MAX_TESTS:
            raise Refusal(
                f"have {tests:,} conditions, minima and maxima on all their dates, and the limit "
                f"for Greeks is {MAX_TESTS:,}; use fewer dates",
                "events",
            )
        prices = events.prices(paths, events.dates)
        outputs = loop.run(events.initial, prices, events.times)
        prices = prices[:_MEASURED_ASSETS]
        values = sample(concatenate([outputs, reshape(prices, prices.size)]), exaggerated=True)
        values[~np.isfinite(values)] = np.nan
        widths = spreads(np.sort(values[len(outputs) :])).reshape(prices.shape)
        levels = np.abs((paths.spots + paths.process.shift).value[events.assets[:_MEASURED_ASSETS]])
        relative = (widths / levels[:, None]).sum(axis=0) / max(len(levels), 1)
        return [values[loop.rows_of(event).T] for event in range(len(events.codes))], relative

    def _first_kink(self, watched: list[Floats]) -> int:
        """The first date on which a kink or a jump is near the market; else the last date."""
        events = self._events
        first = len(events.dates) - 1
        for event, gaps in enumerate(watched):
            chosen = [*map(self._is_continuous, events.random_tests(event)), False]
            kinks = gaps[chosen + [True] * (len(gaps) - len(chosen))]
            shares = np.minimum((kinks > 0).mean(axis=2), (kinks < 0).mean(axis=2))
            is_near = (shares >= _NEAR_SHARE).any(axis=0)
            first = int(events.columns[events.order == event][is_near].min(initial=first))
        return first

    @cached_property
    def _pilot(self) -> _Pilot:
        events, found = self._events, []
        with np.errstate(all="ignore"):
            watched, relative = self._sample()
            first = self._first_kink(watched)
            usual = default_smoothing(float(relative[-1]), float(relative[first]))
            # After the first kink a ramp widens with the prices' spread, for the same bias.
            relative = np.minimum(relative, relative[first])
            for event, (gaps, times) in enumerate(zip(watched, events.schedules, strict=True)):
                tests, columns = events.random_tests(event), events.columns[events.order == event]
                # Tests on close dates bias one another, as w² over the move between two of them.
                crowding = np.where(times > 0, np.diff(times, prepend=0.0) / times, 1.0) ** 0.25
                room = crowding * MAX_SMOOTHING * relative[first] / usual
                moves = relative[columns] / np.fmin(room, 1.0)
                found.append(
                    [
                        Gap.continuous(gap, gaps[len(tests)] < 0, moves, self._unit)
                        if self._is_continuous(pair)
                        else Gap.discrete(gap, self._unit)
                        for pair, gap in zip(tests, gaps, strict=False)
                    ]
                )
        return _Pilot(found, float(events.dates[first]), usual)

    def _is_continuous(self, pair: tuple[Node, Node]) -> bool:
        return self._events.randomness(*pair) is Randomness.CONTINUOUS

    @cached_property
    def _unit(self) -> float:
        """The script's smallest number other than 0, or 1: no counter is likely to step by less."""
        sizes = [abs(float(node.value)) for node in self._events.nodes if not node.varies]
        return min([1.0, *(size for size in sizes if size > _TINY)])

    @property
    def first_kink_time(self) -> float:
        return self._pilot.first_kink_time

    @cached_property
    def _loop(self) -> Loop:
        return self._events.loop([self._routine(event) for event in range(len(self._events.codes))])

    def _routine(self, event: int) -> Routine:
        """An event with a ramp for each random test, whose slope and height are shared numbers."""
        events, ramps = self._events, []
        written = iter(events.graphs[event].comparisons)

        def ramp(a: Node, b: Node) -> Node:
            if not (randomness := events.randomness(*next(written))):
                return greater(a, b)
            ramps.extend([path_input(), path_input()])
            height = (a - b) * ramps[-2] + ramps[-1]
            # A mixed flag is a probability already, which a straight ramp hands on.
            is_straight = randomness is Randomness.DISCRETE
            return minimum(1.0, maximum(0.0, height)) if is_straight else smooth_step(height)

        return events.paying(events.translate(event, ramp, is_smoothed=True), ramps)

    def _run(self, prices: Node, smoothing: float, stretch: float) -> Node:
        tables = []
        for times, gaps in zip(self._events.schedules, self._pilot.gaps, strict=True):
            numbers = [number for gap in gaps for number in gap.ramp(smoothing, stretch)]
            tables.append(np.column_stack(np.broadcast_arrays(times, *numbers)))
        return self._loop.run(self._events.initial, prices, tables)

    @cached_property
    def narrowing(self) -> float:
        """What every width is multiplied by, if the pilot finds that the usual ones would bias the
        value. They do where a mixed counter is tested date after date."""
        events, usual = self._events, self._pilot.usual_smoothing
        if not usual > 0:
            return 1.0
        prices = events.prices(self._paths, events.dates)
        runs = [self._run(prices, usual, stretch) for stretch in (1.0, 2.0, 4.0)]
        with np.errstate(all="ignore"), tolerating_faults():
            sharp, *smoothed = sample(stack([*map(total, [events.run(prices)[:-1], *runs])]))
            factors = [1.0]
            for stretch, (narrow, wide) in zip((1.0, 2.0), pairwise(smoothed), strict=True):
                errors = 2.0 * narrow - wide - sharp
                if (bias := abs(errors.mean())) > _CLEAR * errors.std() / len(errors) ** 0.5:
                    factors.append(stretch * (_NEGLIGIBLE * sharp.std() / bias) ** 0.5)
        return max(min(factors), _NARROWEST)

    def payments(self, prices: Node, smoothing: float) -> Node:
        """The smoothed payments in order, from the prices `[asset, date]`."""
        smoothing *= self.narrowing
        return 2.0 * self._run(prices, smoothing, 1.0) - self._run(prices, smoothing, 2.0)
