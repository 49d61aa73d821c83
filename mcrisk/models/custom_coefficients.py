"""A drift and a volatility that the user writes, and the interpreted steps made of them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcrisk.graph import Node, concatenate, constant, path_input, sqrt, stack
from mcrisk.graph.adjoint import derivative
from mcrisk.graph.elementwise import add, multiply, subtract
from mcrisk.graph.interpreted import Formula, Loop, Routine
from mcrisk.graph.node import ancestry
from mcrisk.models.diffusion import increment
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import within
from mcrisk.scripting.expressions import Expression
from mcrisk.scripting.faults import Faults
from mcrisk.scripting.syntax import parse_expression
from mcrisk.scripting.translation import Context
from mcrisk.simulation.scheme import Scheme


class Point(NamedTuple):
    """The coefficients at one x and time."""

    drift: float
    drift_slope: float
    volatility: float


class Coefficients:
    """The drift and the volatility as scalar graphs, and the routines that are made of them.

    A routine's shared numbers are a step's start and its length.
    """

    def __init__(self, drift: str, volatility: str) -> None:
        self.x, self._scale, self._fault, self._time = (path_input() for _ in range(4))
        self._length, self.faults = path_input(), Faults()
        self._codes = {}
        for field, text in (("drift", drift), ("volatility", volatility)):
            with within(field):
                self._codes[field] = parse_expression(text, ("x", "time"))
        self.drift, self.volatility = self._at(self._time)
        self._centred = self._at(self._time + 0.5 * self._length)
        """From the middle of a step, which brings the terms in ∂/∂t that order 2 needs."""

    def _at(self, time: Node) -> tuple[Expression, Expression]:
        found: list[Expression] = []
        names = {"x": self.x, "time": time}
        for field, code in self._codes.items():
            fault = found[-1].fault if found else self._fault
            context = Context(self.faults, ("model", field), time)
            found.append(Expression.of(code, names, context, fault))
        return found[0], found[1]

    @cached_property
    def jumps(self) -> bool:
        return self.drift.jumps_in(self.x) or self.volatility.jumps_in(self.x)

    @cached_property
    def are_polynomials(self) -> bool:
        """In x, so that their derivatives are smooth and bounded near every point."""
        moved = {self.x}
        for node in ancestry([self.drift.value, self.volatility.value]):
            if not moved.isdisjoint(node.inputs):
                moved.add(node)
        return all(node.operation in (None, add, subtract, multiply) for node in moved)

    @cached_property
    def has_linear_drift(self) -> bool:
        slope = derivative(self.drift.value, self.x)
        return not self.drift.jumps_in(self.x) and self.x not in ancestry([slope])

    def _step(self, scheme: Scheme, normal: Node | None) -> tuple[Node, Node]:
        """The next x, and the fault. With no normal, the step has no volatility."""
        drift, volatility = (
            self._centred if scheme.weak_order == 2 else (self.drift, self.volatility)
        )
        deviation = volatility.value * (self._scale * sqrt(self._length))
        if normal is None:
            deviation = normal = constant(0.0)
        change = increment(scheme.name, self.x, drift.value * self._length, deviation, normal)
        return self.x + change, volatility.fault

    def paths(self, scheme: Scheme, spot: Node, scale: Node, normals: Node, times: Floats) -> Node:
        """`[date]`: x along a path. `scale` multiplies the volatility."""
        normal, states, steps = path_input(), [self.x, self._scale, self._fault], len(times) - 1
        following, fault = self._step(scheme, normal)
        shared = [self._time, self._length]
        routines = [
            Routine(states, states, [self.x]),
            Routine(states, [following, self._scale, fault], [following], [normal], shared),
            Routine(states, states, [self._fault]),
        ]
        loop = Loop(routines, np.repeat([0, 1, 2], [1, steps, 1]), np.r_[0, :steps, 0])
        numbers = [np.empty((1, 0)), _starts_and_lengths(times), np.empty((1, 0))]
        initial, check = stack([spot, scale, 0.0]), self.faults.check
        return loop.run(initial, normals, numbers, jumps=self.jumps, inspect=check)[:-1]

    def mean_path(self, scheme: Scheme, spot: Node, times: Floats) -> tuple[Node, Node]:
        """`[date]`: x with no volatility, and its derivative by the spot."""
        growth, steps = path_input(), len(times) - 1
        following, _ = self._step(scheme, None)
        after = [following, growth * derivative(following, self.x)]
        routine = Routine([self.x, growth], after, after, [], [self._time, self._length])
        loop = Loop([routine], np.zeros(steps, dtype=np.int64), np.arange(steps))
        rows = loop.run(
            stack([spot, 1.0]), constant(np.empty((0, 0))), [_starts_and_lengths(times)]
        )
        return concatenate([spot[None], rows[0::2]]), concatenate([[1.0], rows[1::2]])

    def _on_steps(self, value: Node, prices: Node, times: Floats) -> Node:
        """`[step]`: a function of x and the time, at the start of each step."""
        routine, steps = Routine([], [], [value], [self.x], [self._time, self._length]), len(prices)
        loop = Loop([routine], np.zeros(steps, dtype=np.int64), np.arange(steps))
        return loop.run(constant([]), prices[None], [_starts_and_lengths(times)], jumps=self.jumps)

    def volatilities(self, prices: Node, times: Floats) -> Node:
        return self._on_steps(self.volatility.value, prices, times)

    def cannot_cross_zero(self, times: Floats) -> bool:
        """Whether at x = 0 there is no volatility and no downward drift, at any of these times."""
        zeros, ends = constant(np.zeros(len(times))), np.append(times, times[-1])
        drifts = self._on_steps(self.drift.value, zeros, ends).value
        return not (self.volatilities(zeros, ends).value.any() or (drifts < 0).any())

    def drifted(self, scheme: Scheme, prices: Node, times: Floats) -> Node:
        return self._on_steps(self._step(scheme, None)[0], prices, times)

    @cached_property
    def _at_a_point(self) -> Formula:
        outputs = [self.drift.value, derivative(self.drift.value, self.x), self.volatility.value]
        return Formula([self.x, self._time], outputs)

    def today(self, x: float) -> Point:
        """The coefficients at one x, today."""
        return Point(*self._at_a_point.run(constant([x, 0.0])).value.tolist())


def _starts_and_lengths(times: Floats) -> Floats:
    return np.column_stack([times[:-1], np.diff(times)])
