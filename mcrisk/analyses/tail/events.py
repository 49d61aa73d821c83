"""Rare events: a quadratic form of normals, or a sum of terms, reaches a threshold."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcrisk.analyses.tail.distributions import Distribution, solve_increasing
from mcrisk.graph import Node, exceeds, exp, where
from mcrisk.montecarlo.sampling.twisting import QuadraticForm, Twist, draw_twisted
from mcrisk.schema import limits
from mcrisk.schema.base import LIST, NUMBER, Spec, by_shape
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import WHOLE
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.driver import Driver

Bounded = Annotated[float, Field(ge=-1e50, le=1e50)]


@dataclass(frozen=True)
class Outcome:
    """What one path says of an event."""

    weight: Node
    """The likelihood ratio over exp(`log_unit`) where the event happens, else 0. The unit keeps
    the weights near 1, where their squares cannot underflow."""
    value: Node
    """The quantity whose mean, given the event, is reported."""
    log_unit: float = 0.0


class Event(Spec):
    """An event whose probability is wanted, with its own exponential tilt."""

    techniques: ClassVar[tuple[str, ...]] = ("importance", "sobol", "stratified", "antithetic")
    """The variance reduction techniques that it supports."""

    @abstractmethod
    def outcome(self, driver: Driver, tilted: bool) -> Outcome:
        """One path's outcome; if `tilted`, under the tilt that makes the event typical."""

    def known_probability(self) -> float | None:
        """0 or 1, if the event is impossible or certain."""
        return None

    def warnings(self, share_of_paths: float) -> list[JobWarning]:
        """The event's own warnings, given the weighted share of the paths that reached it."""
        return []


def _reaching(value: Node, threshold: float, weight: Node, log_unit: float) -> Outcome:
    """The outcome of the event that `value` is at least `threshold`."""
    return Outcome(where(exceeds(threshold, value), 0.0, weight), value, log_unit)


class QuadraticEvent(Event):
    """linear·Z + Zᵀ·quadratic·Z ≥ threshold, for standard normal Z."""

    type: Literal["quadratic_form"]
    linear: Annotated[list[Bounded], Field(min_length=1, max_length=limits.ASSETS)]
    """The coefficient of each standard normal."""
    quadratic: Annotated[
        Annotated[Bounded, NUMBER]
        | Annotated[
            list[Annotated[list[Bounded], Field(max_length=limits.ASSETS, fail_fast=True)]],
            Field(max_length=limits.ASSETS),
            LIST,
        ],
        by_shape("a number or a matrix"),
    ] = 0.0
    """A matrix, or a number that stands for that multiple of the identity."""
    threshold: Bounded
    """The level to reach, in the event's own unit."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        size, rows = len(self.linear), self.quadratic
        if isinstance(rows, list) and (len(rows) != size or any(len(row) != size for row in rows)):
            raise Refusal(f"must have {size} rows of {size} entries, as linear has", "quadratic")
        return self

    @property
    def _form(self) -> QuadraticForm:
        """The form in the eigenvectors of its matrix, where it has no cross terms."""
        if not isinstance(self.quadratic, list):
            return QuadraticForm(np.array(self.linear), np.full(len(self.linear), self.quadratic))
        matrix = np.array(self.quadratic)
        curvatures, vectors = np.linalg.eigh(0.5 * (matrix + matrix.T))
        return QuadraticForm(vectors.T @ self.linear, curvatures)

    def known_probability(self) -> float | None:
        form = self._form
        curved = form.curvatures != 0
        if form.linear[~curved].any():
            return None
        extreme = -0.25 * (form.linear[curved] ** 2 / form.curvatures[curved]).sum()
        if (form.curvatures >= 0).all() and self.threshold <= extreme:
            return 1.0
        return 0.0 if (form.curvatures <= 0).all() and self.threshold >= extreme else None

    def outcome(self, driver: Driver, tilted: bool) -> Outcome:
        form = self._form
        twist = form.twist_to(self.threshold) if tilted else Twist(probability=1.0)
        drawn = draw_twisted(form, [twist], driver, aligned=True)
        return _reaching(drawn.value, self.threshold, drawn.weight, drawn.log_unit)


class SumEvent(Event):
    """The sum of `count` independent terms is at least the threshold."""

    type: Literal["sum"]
    count: Annotated[int, Field(ge=1, le=10**9), WHOLE]
    """The number of independent terms."""
    term: Distribution
    """The distribution of each."""
    threshold: Bounded
    """The level to reach, in the event's own unit."""

    def known_probability(self) -> float | None:
        if self.threshold <= 0 and self.term.type != "normal":
            return 1.0
        return 0.0 if self.threshold > self.count * self.term.highest else None

    def outcome(self, driver: Driver, tilted: bool) -> Outcome:
        term, count = self.term, self.count
        threshold = (
            math.ceil(self.threshold) if term.type in ("poisson", "bernoulli") else self.threshold
        )
        # No finite tilt puts the mean on the highest possible sum, so stop half a unit short.
        goal = min(threshold, count * term.highest - 0.5) / count
        theta = (
            solve_increasing(term.tilted_mean, goal)
            if tilted and goal > term.tilted_mean(0.0)
            else 0.0
        )
        normal = driver.increments(np.ones(1), np.ones((1, 1)))[0, 0]
        value = term.from_normal(normal, count, theta)
        log_unit = count * term.cumulant(theta) - theta * threshold
        return _reaching(value, threshold, exp((threshold - value) * theta), log_unit)
