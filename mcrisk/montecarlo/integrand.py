"""What is to be averaged, and the estimator that a design makes of it."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from mcrisk.graph import Node, stack, total
from mcrisk.graph.program import Program
from mcrisk.montecarlo.estimation.columns import Columns, flatten
from mcrisk.montecarlo.estimator import Estimator as Estimator
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling.weighted import entropy_weights
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.driver import Driver


@dataclass(frozen=True)
class Part:
    """A payoff that is reported, and controlled, by itself: one trade of a portfolio."""

    name: str
    value: Node
    offer_controls: Callable[[], list[ControlVariate]] = list

    @cached_property
    def controls(self) -> list[ControlVariate]:
        return [control for control in self.offer_controls() if control.excess.varies]


@dataclass(frozen=True)
class Integrand:
    driver: Driver
    parts: Sequence[Part]
    conditioned: bool = False
    warnings: Sequence[JobWarning] = ()
    figures: Mapping[str, Node] | Node = field(default_factory=dict)
    """Further means that are reported, by name. They take no control."""

    @property
    def name(self) -> str:
        """The name of the total of the parts."""
        return self.parts[0].name if len(self.parts) == 1 else "price"

    @cached_property
    def total(self) -> Node:
        """The sum of the parts, before any weight or control."""
        return self._total([part.value for part in self.parts])

    @staticmethod
    def _total(values: Sequence[Node]) -> Node:
        return values[0] if len(values) == 1 else total(stack(values))

    @property
    def _figures(self) -> Mapping[str, Node]:
        return {"figures": self.figures} if isinstance(self.figures, Node) else self.figures

    def _by_name(self, whole: Node, values: Sequence[Node]) -> dict[str, Node]:
        parts = {part.name: value for part, value in zip(self.parts, values, strict=True)}
        return {self.name: whole, **parts}

    @cached_property
    def _payoffs(self) -> dict[str, Node]:
        return {**self._by_name(self.total, [part.value for part in self.parts]), **self._figures}

    @cached_property
    def payoffs(self) -> Node:
        """`[column]`: the total, the parts and the figures, before any weight or control."""
        return flatten(self._payoffs)

    @cached_property
    def columns(self) -> Columns:
        """The names of the columns of `payoffs`."""
        return Columns.of(self._payoffs)

    @property
    def first_figure(self) -> int:
        return len(self.parts) + (len(self.parts) > 1)

    @property
    def column_names(self) -> list[str]:
        return ["price", *(part.name for part in self.parts)][: self.first_figure]

    @cached_property
    def program(self) -> Program:
        return Program([self.payoffs])

    @property
    def forwards(self) -> list[Node]:
        return [c.excess for part in self.parts for c in part.controls if c.is_forward]

    def weights(self, design: Design) -> Node:
        if design.weighted:
            return entropy_weights(self.driver.weights, stack(self.forwards))
        return self.driver.weights

    def controlled(self, design: Design) -> list[Node]:
        """Each part less its controls."""
        if design.slopes is None:
            return [part.value for part in self.parts]
        return [
            reduce(
                operator.sub,
                (s * control.excess for s, control in zip(slopes, part.controls, strict=True) if s),
                part.value,
            )
            for part, slopes in zip(self.parts, design.slopes, strict=True)
        ]

    def controlled_total(self, design: Design) -> Node:
        return reduce(operator.add, self.controlled(design))

    def estimator(self, design: Design) -> Estimator:
        """The estimator of the total, each part and each figure, under a design."""
        values = self.controlled(design)
        weights, figures = self.weights(design), self._figures
        if design.density or design.strata or design.weighted:
            baselines = design.baselines or np.zeros(len(values))
            values = [
                weights * (value - baseline) + baseline if value.varies else value
                for value, baseline in zip(values, baselines, strict=True)
            ]
            figures = {name: weights * figure for name, figure in figures.items()}
        means = self.payoffs
        if design.slopes or design.density or design.strata or design.weighted:
            means = flatten({**self._by_name(self._total(values), values), **figures})
        return Estimator(
            self.driver,
            design,
            self.payoffs,
            weights,
            means,
            columns=self.columns,
            payoff_columns=self.columns,
        )
