"""What a script's future value is regressed on.

The candidates are the prices, the script's own functions of several prices (a worst-of, a basket),
the volatility, and the live variables: those that are random and that a later payment reads. The
regression bends most freely in its first variable, so a pilot puts first the one in which the
value bends most. That may be a weighted sum of them all, as an Asian's expected average is.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcrisk.graph import Node, broadcast, concatenate, constant, reshape, stack, total
from mcrisk.graph.branching import greater
from mcrisk.graph.interpreted import Loop, Routine
from mcrisk.graph.node import ancestry
from mcrisk.numerics.arrays import Floats
from mcrisk.schema import limits
from mcrisk.schema.fields import SAME_TIME
from mcrisk.scripting.events import Events, Randomness
from mcrisk.scripting.pilot import sample, unbumped
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.product import PathState

_MAX_COMBINATIONS = 2  # of several prices; a script seldom has more than its worst-of
_MAX_PRICES = 24  # the pilot cannot weigh more, so their sum stands for them
_BINS = 8  # of a candidate's range, in which the pilot looks for a bend
_PATHS_PER_VARIABLE = 16  # with fewer on a date, the pilot learns nothing from it
_CLEAR_LEAD = 1.2  # the weighted sum is fitted on the pilot itself, so it must win by this factor


@dataclass(frozen=True)
class Ranking:
    """What the pilot found."""

    order: list[int]
    """The candidates, the most important first. −1 is their weighted sum."""
    weights: Floats
    """`[candidate, time]`: of that sum."""


class StateReader:
    """Reads a script's state at times between its events."""

    def __init__(self, events: Events, times: Floats) -> None:
        self._events, self._times = events, times
        self._calls_before = np.searchsorted(events.dates[events.columns], times + SAME_TIME)

    @cached_property
    def _relevant(self) -> set[Node]:
        """The nodes on which some payment depends, on its own date or from an earlier one."""
        events, found = self._events, set[Node]()
        pending = [graph.paid for graph in events.graphs if graph.paid is not None]
        places = {state: i for i, state in enumerate(events.states)}
        while pending:
            if (node := pending.pop()) not in found and node.varies:
                found.add(node)
                pending += node.inputs
                if node in places:
                    pending += [graph.next_states[places[node]] for graph in events.graphs]
        return found

    @cached_property
    def _sources(self) -> dict[Node, frozenset[Node]]:
        """The random states and the prices that each relevant node reads, in the code's order."""
        events, found = self._events, dict[Node, frozenset[Node]]()
        for node in filter(self._relevant.__contains__, events.nodes):
            own = frozenset([node] if not node.inputs and events.randomness(node) else [])
            found[node] = own.union(*(found.get(source, ()) for source in node.inputs))
        return found

    @cached_property
    def _live(self) -> list[Node]:
        return [state for state in self._events.states[:-2] if self._sources.get(state)]

    @cached_property
    def _regime(self) -> Node | None:
        """A test of one variable, such as a knock-in's flag. Of several, the last in the code."""
        tests = [
            node
            for node, sources in self._sources.items()
            if node.operation is greater and len(sources) == 1 and not sources - set(self._live)
            if self._events.time not in ancestry([node])
        ]
        if not tests:
            return None
        # An equality is two tests, of which only one ever holds for a flag.
        a, b = tests[-1].inputs
        is_equality = any(test.inputs == (b, a) for test in tests)
        return greater(a, b) + greater(b, a) if is_equality else tests[-1]

    @cached_property
    def _combinations(self) -> list[Node]:
        """The smallest expressions in the most prices, and in nothing else that is random."""
        events, spots = self._events, set(self._events.spots)
        of_prices = {
            node: len(sources)
            for node, sources in self._sources.items()
            if sources <= spots and events.randomness(node) is Randomness.CONTINUOUS
        }
        most = max([2, *of_prices.values()])
        first = [
            node
            for node, count in of_prices.items()
            if count == most and all(len(self._sources.get(s, ())) < most for s in node.inputs)
        ]
        return first[:_MAX_COMBINATIONS]

    @cached_property
    def _loop(self) -> Loop:
        """The events, and a last routine that writes the state at each time. Its dates follow
        those of the events among the columns of the prices."""
        events = self._events
        running, regime = events.states[-2], constant(0.0) if self._regime is None else self._regime
        # On a path that has stopped the variables run on, and may hold anything.
        written = [running * node for node in (regime, *self._combinations, *self._live)]
        routines: list[Routine] = [events.paying(graph) for graph in events.graphs]
        routines.append(events.routine(events.states, [running, *written]))
        own = len(events.dates) + np.arange(len(self._times))
        return Loop(
            routines,
            np.insert(events.order, self._calls_before, len(events.codes)),
            np.insert(events.columns, self._calls_before, own),
        )

    def _read(self, paths: EquityPaths) -> tuple[Node, Node, Node, list[Node]]:
        """The loop's outputs, and `[time]`: whether the path runs, its regime, each candidate."""
        events, times = self._events, self._times
        prices = events.prices(paths, np.append(events.dates, times))
        shared = [*events.times, times[:, None]]
        outputs = self._loop.run(events.initial, prices, shared, jumps=events.jumps)
        running, regime, *own = (outputs[rows] for rows in self._loop.rows_of(len(shared) - 1).T)
        combinations, live = own[: len(self._combinations)], own[len(self._combinations) :]
        spots = [paths.prices(times, asset) for asset in events.assets or [0]]
        spots = spots if len(spots) <= _MAX_PRICES else [total(stack(spots))]
        return outputs, running, regime, combinations + spots + live + paths.volatility_state(times)

    def state(self, paths: EquityPaths, ranking: Ranking) -> PathState:
        _, running, regime, candidates = self._read(paths)
        candidates.append(total(stack(candidates) * ranking.weights))
        return PathState(
            [candidates[position] for position in ranking.order],
            None if self._regime is None else regime,
            running if self._events.stops else None,
        )

    def rank(self, paths: EquityPaths) -> Ranking:
        """Regress what is still to be paid linearly on the candidates, date by date, and score each
        by how much of the rest a step function of it explains."""
        events, times = self._events, self._times
        paths = unbumped(paths, np.append(events.dates, times))
        outputs, running, regime, candidates = self._read(paths)
        count, weights = len(candidates), np.zeros((len(candidates), len(times)))
        if len(events.assets) < 2 and not self._live:
            return Ranking(list(range(count)), weights)
        is_payment = np.ones(len(outputs), dtype=bool)
        is_payment[self._loop.rows_of(len(events.codes))] = False
        paid_at = events.dates[events.payment_columns]
        payments = outputs[np.flatnonzero(is_payment)] * paths.deflators(paid_at)
        columns = stack([broadcast(node, times.shape) for node in (running, regime, *candidates)])
        values = sample(concatenate([payments, reshape(columns, columns.size)]))
        values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
        to_come = np.cumsum(values[: len(paid_at)][::-1], axis=0)[::-1]
        by_date = values[len(paid_at) :].reshape(*columns.shape, -1).swapaxes(0, 1)
        scores = np.zeros(count + 1)
        for date, first in enumerate(np.searchsorted(paid_at, times + SAME_TIME)):
            chosen = by_date[date, 0] > 0
            if first < len(paid_at) and chosen.sum() >= _PATHS_PER_VARIABLE * (count + 2):
                weights[:, date], bends = _fit(by_date[date, 1:][:, chosen], to_come[first, chosen])
                scores += bends
        order = np.argsort(-scores[:-1], kind="stable").tolist()
        if scores[-1] > _CLEAR_LEAD * scores[:-1].max():
            order.insert(0, -1)
        elif count > limits.REGRESSORS:  # the sum speaks for those that are left out
            order.insert(1, -1)
        return Ranking(order[: limits.REGRESSORS], weights)


def _fit(rows: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Regress the target on the regime and the candidates, which are the rows. Returns the
    candidates' slopes, and for each candidate and their sum the squares that its bins explain."""
    centred, sizes = rows - rows.mean(axis=1, keepdims=True), np.ptp(rows, axis=1)
    scales = np.where(sizes > 1e-10 * np.abs(rows).max(axis=1), sizes, np.inf)
    slopes = np.linalg.lstsq((centred / scales[:, None]).T, target, rcond=1e-8)[0] / scales
    residuals = target - target.mean() - slopes @ centred
    scores = []
    for values in (*rows[1:], slopes[1:] @ rows[1:]):
        bins = np.searchsorted(np.quantile(values, np.arange(1, _BINS) / _BINS), values)
        bins += _BINS * (rows[0] > 0)
        scores.append((np.bincount(bins, residuals) ** 2 / np.bincount(bins).clip(1)).sum())
    return slopes[1:], np.array(scores)
