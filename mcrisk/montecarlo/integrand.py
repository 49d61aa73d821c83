"""What is to be averaged, and the estimator that a design makes of it."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from mcrisk.graph import Node, stack, total
from mcrisk.graph.program import Program
from mcrisk.montecarlo.estimation.columns import ColumnNodes
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling.weighted import entropy_weights
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.known_means import NO_KNOWN_MEANS, KnownMeans

KNOWN_MEANS = "known_means"
"""The name of the columns that a design's `checked_means` add to an estimator."""


@dataclass(frozen=True)
class Part:
    """A payoff that is reported, and controlled, by itself: one trade of a portfolio."""

    name: str
    value: Node
    offer_controls: Callable[[], list[ControlVariate]] = list
    """Called only if controls are tried, since they take time to build."""

    @cached_property
    def controls(self) -> list[ControlVariate]:
        return [control for control in self.offer_controls() if control.excess.varies]

    @property
    def is_hedged(self) -> bool:
        """Whether the gains of a hedge are among its controls."""
        return any(control.is_hedge for control in self.controls)


@dataclass(frozen=True)
class Integrand:
    """Discounted payoffs as functions of a driver's normals, before any variance reduction."""

    driver: Driver
    parts: Sequence[Part]
    conditioned: bool = False
    """Whether a closed form has taken the place of a draw."""
    warnings: Sequence[JobWarning] = ()
    figures: Mapping[str, Node] = field(default_factory=dict)
    """Further means that are reported, by name. They take no control."""
    offer_known_means: Callable[[], KnownMeans] = lambda: NO_KNOWN_MEANS
    total_name: str = "price"
    """Of the sum of several parts."""
    gains_from_conditioning: bool = False
    """Whether conditional Monte Carlo would take the place of a whole factor's draws."""

    @property
    def name(self) -> str:
        """The name of the total of the parts."""
        return self.parts[0].name if len(self.parts) == 1 else self.total_name

    @property
    def total(self) -> Node:
        """The sum of the parts."""
        return self.payoffs.figures[self.name]

    @cached_property
    def payoffs(self) -> ColumnNodes:
        """The total, the parts and the figures, before any weight or control."""
        return self._by_name([part.value for part in self.parts], self.figures)

    def _by_name(self, values: Sequence[Node], figures: Mapping[str, Node]) -> ColumnNodes:
        whole = values[0] if len(values) == 1 else total(stack(values))
        parts = {part.name: value for part, value in zip(self.parts, values, strict=True)}
        return ColumnNodes({self.name: whole, **parts, **figures})

    @cached_property
    def program(self) -> Program:
        return Program([self.payoffs.rows])

    @cached_property
    def known_means(self) -> KnownMeans:
        """The model's own and, last, the count of its rare branch if it has one."""
        offered, branch = self.offer_known_means(), self.driver.layout.branch
        if branch is None:
            return offered
        ratio = self.driver.branch_count() / branch.expected_count
        return offered + KnownMeans([f"the expected number of {branch.name}"], ratio[None])

    @property
    def is_hedged(self) -> bool:
        """Whether every part is."""
        return all(part.is_hedged for part in self.parts)

    @property
    def forwards(self) -> list[Node]:
        """The controls that are linear in traded prices, each less its mean."""
        return [c.excess for part in self.parts for c in part.controls if c.is_forward]

    def weights(self, design: Design) -> Node:
        """Each path's weight: the sampler's, or under `weighted` one that reprices the forwards."""
        if design.weighted:
            return entropy_weights(self.driver.weights, stack(self.forwards))
        return self.driver.weights

    def controlled(self, design: Design) -> list[Node]:
        """Each part less its controls. A part goes without if it offers others than those that
        were fitted, as when a scenario knocks a barrier out."""
        if design.slopes is None:
            return [part.value for part in self.parts]
        return [
            reduce(
                operator.sub,
                (s * control.excess for s, control in zip(slopes, part.controls, strict=True) if s),
                part.value,
            )
            if any(slopes) and len(slopes) == len(part.controls)
            else part.value
            for part, slopes in zip(self.parts, design.slopes, strict=True)
        ]

    def controlled_total(self, design: Design) -> Node:
        """The sum of the parts, less their controls."""
        return reduce(operator.add, self.controlled(design))

    @cached_property
    def _plain_estimator(self) -> Estimator:
        return Estimator(self.driver, Design(), self.driver.weights, self.payoffs, self.payoffs)

    def estimator(self, design: Design) -> Estimator:
        """The estimator of the total, each part and each figure, under a design."""
        if not (design.slopes or design.has_weights or design.checked_means):
            return self._plain_estimator.drawn_by(design)
        values, weights, figures = self.controlled(design), self.weights(design), self.figures
        if design.has_weights:
            baselines = design.baselines or np.zeros(len(values))
            values = [
                weights * (value - baseline) + baseline if value.varies else value
                for value, baseline in zip(values, baselines, strict=True)
            ]
            figures = {name: weights * figure for name, figure in figures.items()}
        is_plain = not (design.slopes or design.has_weights)
        means = self.payoffs if is_plain else self._by_name(values, figures)
        if design.checked_means:
            ratios = self.known_means.ratios[np.array(design.checked_means)]
            means = means.plus({KNOWN_MEANS: weights * ratios})
        return Estimator(self.driver, design, weights, means, self.payoffs)
