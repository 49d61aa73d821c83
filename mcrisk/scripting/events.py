"""A script's events as routines of one loop over their dates."""

import ast
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np

from mcrisk.graph import Node, constant, path_input, stack
from mcrisk.graph.branching import greater
from mcrisk.graph.interpreted import Loop, Routine
from mcrisk.graph.node import ancestry
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.fields import SAME_TIME
from mcrisk.scripting.faults import Faults
from mcrisk.scripting.syntax import Code
from mcrisk.scripting.translation import Comparison, Context, Translation
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.timeline import distinct_times, positions


class Randomness(IntEnum):
    """How a value follows from the prices."""

    NONE = 0  # as a count of dates, or a barrier that steps down
    DISCRETE = 1  # only through conditions, as a flag or a counter
    CONTINUOUS = 2


@dataclass(frozen=True)
class EventGraph:
    """One event's code as a scalar graph."""

    next_states: list[Node]
    paid: Node | None
    restricted: list[Node]
    """The arguments of its logs, roots and powers."""
    comparisons: list[tuple[Node, Node]] = field(default_factory=list)
    """Each test a > b, in the order of the code."""


class Events:
    """A script's code and dates. A path's states are the variables that some event assigns, then
    whether the path is still running, then its first fault."""

    def __init__(
        self,
        variables: Mapping[str, float],
        codes: Sequence[Code],
        schedules: Sequence[Floats],
        asset_of: Callable[[ast.Call], int],
        owner: str = "",
    ) -> None:
        """`asset_of` gives the model's asset that a call of `spot` reads. A fault names `owner`."""
        self.codes, self.schedules, self._asset_of = codes, schedules, asset_of
        self.assets = sorted(set().union(*map(self.assets_of, range(len(codes)))))
        assigned = set().union(*(code.assigned for code in codes))
        self._names = sorted(assigned & variables.keys())
        self._constants = {name: constant(value) for name, value in variables.items()}
        self.initial = constant([*(variables[name] for name in self._names), 1.0, 0.0])
        self.states = [path_input() for _ in range(len(self.initial))]
        self.spots, self.time = [path_input() for _ in self.assets], path_input()
        self.faults = Faults(owner=owner)

        times = np.concatenate(schedules)
        self.dates = distinct_times(times)[int(times.min() > SAME_TIME) :]
        columns = positions(self.dates, times)
        by_time = np.argsort(columns, kind="stable")
        self.order = np.repeat(np.arange(len(codes)), [len(s) for s in schedules])[by_time]
        """The event of each call."""
        self.columns: Integers = columns[by_time]
        """Its date, as a position in `dates`."""

    def assets_of(self, event: int) -> set[int]:
        return set(map(self._asset_of, self.codes[event].calls("spot")))

    def translate(
        self,
        event: int,
        compare: Comparison = greater,
        *,
        is_smoothed: bool = False,
        states: Sequence[Node] | None = None,
        spots: Sequence[Node] | None = None,
    ) -> EventGraph:
        """An event's graph: by default on the routines' own states and prices."""
        comparisons = []

        def noted(a: Node, b: Node) -> Node:
            comparisons.append((a, b))
            return compare(a, b)

        def spot(call: ast.Call) -> Node:
            return (spots or self.spots)[self.assets.index(self._asset_of(call))]

        *values, running, fault = states or self.states
        names = self._constants | dict(zip(self._names, values, strict=True)) | {"time": self.time}
        location = ("events", event, "code")
        context = Context(self.faults, location, self.time, spot, noted, is_smoothed)
        # A script that never stops needs no weight on its payments.
        entered = running if self.stops else constant(1.0)
        code = Translation(self.codes[event], context, names, entered, fault)
        code.run(self.codes[event].body)
        running = running if code.running is entered else code.running
        following = [*(code.names[name] for name in self._names), running, code.fault]
        return EventGraph(following, code.paid, code.restricted, comparisons)

    @cached_property
    def stops(self) -> bool:
        return any(code.calls("stop") for code in self.codes)

    @cached_property
    def graphs(self) -> list[EventGraph]:
        """Each event with its conditions as they are written."""
        return [self.translate(event) for event in range(len(self.codes))]

    @cached_property
    def nodes(self) -> list[Node]:
        """Every node of those graphs, each after its inputs."""
        roots = [node for graph in self.graphs for node in graph.next_states]
        roots += [graph.paid for graph in self.graphs if graph.paid is not None]
        roots += [side for graph in self.graphs for pair in graph.comparisons for side in pair]
        return ancestry([*self.states, *self.spots, *roots], constants=False)

    @cached_property
    def _randomness(self) -> dict[Node, Randomness]:
        """Spread from the prices to whatever reads them, and from an assignment to its state."""
        readers: dict[Node, list[Node]] = {node: [] for node in self.nodes}
        for node in self.nodes:
            for source in node.inputs if node.varies else ():
                readers[source].append(node)
        for graph in self.graphs:
            for state, following in zip(self.states, graph.next_states, strict=True):
                readers[following].append(state)
        found, pending = dict.fromkeys(self.spots, Randomness.CONTINUOUS), list(self.spots)
        while pending:
            source = pending.pop()
            for node in readers[source]:
                level = Randomness.DISCRETE if node.operation is greater else found[source]
                if level > found.get(node, Randomness.NONE):
                    found[node] = level
                    pending.append(node)
        return found

    def randomness(self, *nodes: Node) -> Randomness:
        """The highest among some nodes of `graphs`."""
        return max(self._randomness.get(node, Randomness.NONE) for node in nodes)

    def random_tests(self, event: int) -> list[tuple[Node, Node]]:
        """An event's comparisons that depend on the prices."""
        return [pair for pair in self.graphs[event].comparisons if self.randomness(*pair)]

    @cached_property
    def jumps(self) -> bool:
        """Whether any event has one."""
        return any(map(self.random_tests, range(len(self.codes))))

    def routine(
        self, next_states: Sequence[Node], outputs: Sequence[Node], shared: Sequence[Node] = ()
    ) -> Routine:
        """A routine on this script's states and prices. Its first shared number is the time."""
        return Routine(self.states, next_states, outputs, self.spots, [self.time, *shared])

    def paying(self, graph: EventGraph, shared: Sequence[Node] = ()) -> Routine:
        """An event's routine, whose output is what it pays if it has a `pay`."""
        return self.routine(graph.next_states, [] if graph.paid is None else [graph.paid], shared)

    def loop(self, routines: Sequence[Routine], calls: int | None = None) -> Loop:
        """The loop of one routine for each event, or its first `calls` only. Any further routines
        are called once each, at the end."""
        order, columns = self.order[:calls], self.columns[:calls]
        further = np.arange(len(self.codes), len(routines))
        last = np.full(len(further), len(self.dates) - 1)
        return Loop(routines, np.append(order, further), np.append(columns, last))

    @cached_property
    def _loop(self) -> Loop:
        closing = self.routine(self.states, self.states[-1:])
        return self.loop([*map(self.paying, self.graphs), closing])

    def run(self, prices: Node) -> Node:
        """From the prices `[asset, date]`: the payments in order, and last each path's fault."""
        shared, check = [*self.times, np.zeros((1, 1))], self.faults.check
        return self._loop.run(self.initial, prices, shared, jumps=self.jumps, inspect=check)

    @property
    def times(self) -> list[Floats]:
        """For each event, `[call, 1]`: the time, which is its routine's first shared number."""
        return [schedule[:, None] for schedule in self.schedules]

    @cached_property
    def payment_columns(self) -> Integers:
        """The date of each call of an event that has a `pay`, as a position in `dates`."""
        pays = np.array([bool(code.calls("pay")) for code in self.codes])
        return self.columns[pays[self.order]]

    def prices(self, paths: EquityPaths, times: Floats) -> Node:
        """`[asset, time]`: the prices that the script reads."""
        if not (self.assets and len(times)):
            return constant(np.zeros((len(self.assets), len(times))))
        return stack([paths.prices(times, asset) for asset in self.assets])
