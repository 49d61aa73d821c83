"""Conditional Monte Carlo for a script: its last date's payment in closed form.

It applies when that payment is piecewise linear in one price, given the path so far. The breaks
are where the two sides of a condition, a `min` or a `max` meet. Between two breaks the payment is
a line, whose mean over that range of a lognormal price follows from Black's formula.

If the date reads several prices, that one price is their common factor: the code is run on each
of the path's own prices times it.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from mcrisk.analytic.black import black_d2, standard_deviation
from mcrisk.graph import Node, concatenate, constant, elementwise, path_input, stack
from mcrisk.graph.adjoint import derivative
from mcrisk.graph.branching import first_fault, greater, quotient
from mcrisk.graph.elementwise import absolute, kink, maximum, minimum, normal_cdf, where
from mcrisk.graph.interpreted import Formula, Loop
from mcrisk.graph.node import ancestry
from mcrisk.scripting.events import Events
from mcrisk.simulation.terminal import LognormalPrice
from mcrisk.simulation.timeline import FinalInterval

_MAX_BREAKS = 8  # each costs one more run of the last date's code
_MAX_LINES = 32  # that one expression may follow, over all its ranges
_MAX_NODES = 2_000  # of that code's graph
_HIGHEST_BREAK = 1e150
_POSSIBLE = 1e-9  # a range of prices that is less likely than this cannot fail the job

Line = tuple[Node, Node]
"""An intercept and a slope in the price. Neither depends on it."""
_ZERO, _ONE = constant(0.0), constant(1.0)


class _NotPiecewiseLinear(Exception):
    """Or it has too many pieces."""


@dataclass(frozen=True)
class _Breaks:
    prices: list[Node]
    """Every price at which the payment may bend or jump, in no order."""
    jumps: bool
    """Whether some condition is decided by the path so far, and so is not integrated out."""


class LastDate:
    """The events of a script's last date."""

    def __init__(self, events: Events) -> None:
        self._events = events
        self._earlier = int(np.searchsorted(events.columns, len(events.dates) - 1))
        self._last: list[int] = events.order[self._earlier :].tolist()
        self._assets = {asset for event in self._last for asset in events.assets_of(event)}
        self.asset = min(self._assets, default=0)
        self.has_several_assets = len(self._assets) > 1
        self._own_prices = [path_input() for _ in events.assets if self.has_several_assets]
        self.interval = FinalInterval(*np.append(0.0, events.dates)[-2:].tolist())

    def _run(self, price: Node) -> tuple[Node, Node]:
        """What the date pays at one price, and the fault that it leaves."""
        events, states, paid = self._events, self._events.states, _ZERO
        spots = [own * price for own in self._own_prices] or [price] * len(events.assets)
        for event in self._last:
            graph = events.translate(event, states=states, spots=spots)
            states, paid = graph.next_states, paid if graph.paid is None else paid + graph.paid
        return paid, states[-1]

    @cached_property
    def _breaks(self) -> _Breaks | None:
        events = self._events
        pays = len(events.dates) - 1 == events.payment_columns[-1]
        if not self._assets or not pays or events.dates[-1] == 0:
            return None
        price = path_input()
        try:
            return self._find_breaks(price, self._run(price)[0])
        except _NotPiecewiseLinear:
            return None

    def _find_breaks(self, price: Node, paid: Node) -> _Breaks:
        nodes = ancestry([paid], constants=False)
        if len(nodes) > _MAX_NODES:
            raise _NotPiecewiseLinear
        sloped = _require_linear(nodes, price)
        if self.has_several_assets:
            _require_no_spread(nodes, sloped, {price, *self._own_prices})
        tests = [
            n for n in nodes if n.varies and n.operation in (greater, minimum, maximum, absolute)
        ]
        compared = [source for test in tests for source in test.inputs]
        lines = _lines(compared, price, is_positive=self.has_several_assets)
        random = {state for state in self._events.states if self._events.randomness(state)}
        breaks: dict[object, Node] = {}
        jumps = False
        for test in tests:
            sides = [lines[source] for source in test.inputs] + [[(_ZERO, _ZERO)]]
            for (a, b), (c, d) in product(*sides[:2]):
                if _is_zero(slope := b - d):
                    jumps |= test.operation is greater and not random.isdisjoint(ancestry([a, c]))
                elif not (self.has_several_assets and _is_zero(c - a)):  # the factor is never 0
                    root = where(kink(absolute(slope), 0.0), (c - a) / slope, 0.0)
                    breaks.setdefault(root if root.varies else float(root.value), root)
        if len(breaks) > _MAX_BREAKS:
            raise _NotPiecewiseLinear
        return _Breaks(list(breaks.values()), jumps)

    @property
    def has_closed_form(self) -> bool:
        return self._breaks is not None

    @cached_property
    def jumps(self) -> bool:
        """Whether the payoff still jumps once its last date is in closed form."""
        assert self._breaks is not None
        earlier = np.unique(self._events.order[: self._earlier]).tolist()
        return self._breaks.jumps or any(map(self._events.random_tests, earlier))

    @cached_property
    def _formula(self) -> Formula:
        """From the states and a lognormal price, to the mean payment and the fault."""
        assert self._breaks is not None
        forward, variance, shift = path_input(), path_input(), path_input()
        breaks = [
            minimum(maximum(0.0, price + shift), _HIGHEST_BREAK) for price in self._breaks.prices
        ]
        for end in range(len(breaks), 1, -1):  # a bubble sort, on each path
            for i in range(end - 1):
                breaks[i : i + 2] = minimum(*breaks[i : i + 2]), maximum(*breaks[i : i + 2])
        deviation = standard_deviation(variance)
        d2s = [black_d2(forward, level, deviation) for level in breaks]
        # The chance of ending above each break, and the price's mean over those outcomes.
        chances = [_ONE, *map(normal_cdf, d2s), _ZERO]
        means = [forward, *(forward * normal_cdf(d2 + deviation) for d2 in d2s), _ZERO]
        ends = [_ZERO, *breaks, 2.0 * (breaks[-1] if breaks else _ZERO) + forward]
        mean, fault = _ZERO, self._events.states[-1]
        for i, (low, high) in enumerate(pairwise(ends)):
            inside = elementwise.stop_gradient(0.5 * (low + high) - shift)
            paid, its_fault = self._run(inside)
            chance = chances[i] - chances[i + 1]
            excess = means[i] - means[i + 1] - (inside + shift) * chance
            mean += paid * chance + derivative(paid, inside) * excess
            fault = maximum(fault, where(kink(chance, _POSSIBLE), its_fault, 0.0))
        # With no variance the price may sit on a break, where only the code itself can decide.
        is_random, (paid, its_fault) = kink(variance, 0.0), self._run(forward - shift)
        mean, fault = where(is_random, mean, paid), where(is_random, fault, its_fault)
        inputs = [*self._events.states, *self._own_prices, forward, variance, shift]
        return Formula(inputs, [mean, fault], [self._events.time])

    @cached_property
    def _loop(self) -> Loop:
        """The earlier dates' payments, and then the states that they leave."""
        events = self._events
        routines = [
            *map(events.paying, events.graphs),
            events.routine(events.states, events.states),
        ]
        return events.loop(routines, self._earlier)

    def payments(self, prices: Node, last: LognormalPrice) -> Node:
        """The script's payments, given the earlier dates' prices `[asset, date]` and, if it has
        several assets, the last date's too. That date's are summed, and replaced by their mean."""
        events, count = self._events, len(self._events.states)
        calls = np.bincount(events.order[: self._earlier], minlength=len(events.codes))
        shared = [times[:n] for times, n in zip(events.times, calls, strict=True)]
        outputs = self._loop.run(events.initial, prices, [*shared, np.zeros((1, 1))])
        own = [prices[:, -1]] if self.has_several_assets else []
        price = stack([last.forward + last.shift, last.variance, last.shift])
        mean = self._formula.run(
            concatenate([outputs[-count:], *own, price]),
            events.dates[-1:],
            jumps=self.jumps,
            inspect=events.faults.check,
        )
        return concatenate([outputs[:-count], mean[:1]])


def _is_zero(node: Node) -> bool:
    return not node.varies and bool(node.value == 0)


def _require_linear(nodes: list[Node], price: Node) -> set[Node]:
    """The nodes that have a slope in the price. Raises unless each is linear between its breaks."""
    sloped = {price}
    for node in nodes:
        count = sum(source in sloped for source in node.inputs)
        if not count or node.operation in (greater, first_fault):
            continue
        is_linear = node.operation in (elementwise.add, elementwise.subtract, where)
        is_linear |= node.operation in (minimum, maximum, absolute)
        is_linear |= node.operation is elementwise.multiply and count == 1
        is_linear |= node.operation is quotient and node.inputs[1] not in sloped
        if not is_linear:
            raise _NotPiecewiseLinear
        sloped.add(node)
    return sloped


def _require_no_spread(nodes: list[Node], sloped: set[Node], positive: set[Node]) -> None:
    """Raise if a condition sets one price against another. The common factor hardly moves such a
    spread, and so would leave its jump. `positive` starts with the prices."""
    spreads: set[Node] = set()
    for node in nodes:
        operation, is_mix = node.operation, sum(source in sloped for source in node.inputs) > 1
        if operation in (elementwise.add, elementwise.multiply, quotient, minimum, maximum) and all(
            source in positive or (not source.varies and source.value > 0) for source in node.inputs
        ):
            positive.add(node)
        elif not spreads.isdisjoint(node.inputs) or (
            is_mix and operation in (elementwise.add, elementwise.subtract, greater)
        ):
            if operation is greater:
                raise _NotPiecewiseLinear
            spreads.add(node)


def _lines(results: list[Node], price: Node, is_positive: bool) -> dict[Node, list[Line]]:
    """For each node behind the results: lines among which is the one that it follows on any range
    of the price. Lines through the origin do not cross if the price `is_positive`."""
    lines: dict[Node, list[Line]] = {price: [(_ZERO, _ONE)]}
    moved = {price}
    for node in ancestry(results, constants=False):
        operation = node.operation
        if node is price:
            continue
        if moved.isdisjoint(node.inputs):
            lines[node] = [(node, _ZERO)]
            continue
        moved.add(node)
        sources = [lines[source] for source in node.inputs]
        if operation is greater:
            lines[node] = [(_ZERO, _ZERO), (_ONE, _ZERO)]
        elif operation in (minimum, maximum) and is_positive and all(map(_is_ray, sources)):
            assert isinstance(operation, elementwise.Elementwise)
            lines[node] = [(_ZERO, operation(*(source[0][1] for source in sources)))]
        elif operation in (minimum, maximum, where):
            lines[node] = sources[-2] + sources[-1]
        elif operation is absolute:
            lines[node] = sources[0] + [(-a, -b) for a, b in sources[0]]
        else:
            assert isinstance(operation, elementwise.Elementwise)
            lines[node] = [_combined(operation, parts) for parts in product(*sources)]
        if len(lines[node]) > _MAX_LINES:
            raise _NotPiecewiseLinear
    return lines


def _is_ray(lines: list[Line]) -> bool:
    """Whether there is one line, through the origin."""
    return len(lines) == 1 and _is_zero(lines[0][0])


def _combined(operation: elementwise.Elementwise, parts: tuple[Line, ...]) -> Line:
    """An arithmetic operation on lines whose result is known to be a line."""
    intercepts, slopes = zip(*parts, strict=True)
    if all(map(_is_zero, slopes)):
        return operation(*intercepts), _ZERO
    if operation in (elementwise.add, elementwise.subtract):
        return operation(*intercepts), operation(*slopes)
    factors = [a if _is_zero(b) else b for a, b in parts]
    is_ray = any(_is_ray([part]) for part in parts if not _is_zero(part[1]))
    return _ZERO if is_ray else operation(*intercepts), operation(*factors)
