"""Bumps of an input, and the finite differences that are made of them."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from mcrisk.graph import Node
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Location

Figure = TypeVar("Figure", Node, Floats)


@dataclass(frozen=True)
class Bump:
    """An amount that is added to one input of a valuation."""

    target: str | Location
    """A Greek's direction (`delta`, `vega`, `rho`, or `theta` for the passing of time), or the
    place of one of the model's fields, such as `("rate", "zero_rates")`."""
    size: float
    elements: tuple[int, ...] = (0,)
    """Which entries move, if the target is an array: positions in the flattened array."""
    weights: tuple[float, ...] = (1.0,)
    """The multiple of `size` that each of those entries moves by, or one for all."""

    @classmethod
    def of_array(cls, target: Location, change: Floats) -> Self:
        """The bump that adds an array to a field of the same shape."""
        return cls(target, 1.0, tuple(range(change.size)), tuple(change.ravel().tolist()))

    def times(self, factor: float) -> Self:
        """The same bump, with its size multiplied."""
        return replace(self, size=factor * self.size)


BumpSet = tuple[Bump, ...]
"""Bumps that are applied together. The empty tuple is the unbumped valuation."""


def bumped(value: Any, target: str | Location, bumps: BumpSet) -> Floats:
    """A copy of a number or an array, with every bump of that target added."""
    result = np.array(value, dtype=np.float64)
    for bump in bumps:
        if bump.target == target:
            result.flat[list(bump.elements)] += bump.size * np.array(bump.weights)
    return result


@dataclass(frozen=True)
class FiniteDifference:
    """A derivative, approximated as Σ coefficient·figure(bumps) / divisor."""

    terms: tuple[tuple[BumpSet, float], ...]
    """Each bumped valuation, with its coefficient."""
    divisor: float

    @classmethod
    def central(cls, *steps: Bump) -> Self:
        """The central difference along each step in turn. The same step twice gives the second
        derivative, and no step gives the figure itself."""
        if len(steps) == 2 and steps[0] == steps[1]:
            up, down = steps[0], steps[0].times(-1.0)
            return cls((((up,), 1.0), ((), -2.0), ((down,), 1.0)), up.size**2)
        terms = tuple(
            (tuple(map(Bump.times, steps, signs)), math.prod(signs))
            for signs in itertools.product((1.0, -1.0), repeat=len(steps))
        )
        return cls(terms, math.prod(2.0 * step.size for step in steps))

    @classmethod
    def within(cls, step: Bump, is_valid: Callable[[Bump], bool]) -> Self:
        """A first derivative that uses valid bumps only: one-sided at the edge of an input's
        range, and 0 if the input can move neither way."""
        up, down = ((side,) if is_valid(side) else () for side in (step, step.times(-1.0)))
        return cls(((up, 1.0), (down, -1.0)), step.size * max(len(up) + len(down), 1))

    @property
    def scenarios(self) -> list[BumpSet]:
        """The bumped valuations that it needs."""
        return [bumps for bumps, _ in self.terms if bumps]

    def of(self, figure: Callable[[BumpSet], Figure]) -> Figure:
        """The derivative of a figure, which is given as a function of the bumps."""
        (first, _), *others = self.terms  # the first coefficient is always 1
        result = figure(first)
        for bumps, coefficient in others:
            term = figure(bumps)
            result = result - term if coefficient == -1.0 else result + term * coefficient
        return result * (1.0 / self.divisor) if others else result
