"""What is to be averaged, and the estimator that a design makes of it."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from mcrisk.graph import Node, concatenate, stack, total
from mcrisk.graph.program import Program
from mcrisk.montecarlo.estimation.batching import Workload
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling.sampler import drawing_nanoseconds
from mcrisk.montecarlo.sampling.weighted import entropy_weights
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.base import ControlVariate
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
    figures: Node | None = None
    """`[figure]`: further means that are reported, and that take no control."""

    @cached_property
    def payoffs(self) -> Node:
        """The columns before any weight or control."""
        return self._columns([part.value for part in self.parts], self.figures)

    @staticmethod
    def _columns(values: Sequence[Node], figures: Node | None) -> Node:
        """The headline, then its parts if it has several, then the figures."""
        parts = stack(values if len(values) == 1 else [total(stack(values)), *values])
        return parts if figures is None else concatenate([parts, figures])

    @property
    def first_figure(self) -> int:
        return len(self.payoffs) - (0 if self.figures is None else len(self.figures))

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

    def estimator(self, design: Design) -> "Estimator":
        """Columns whose mean over any group of paths estimates the payoffs' means."""
        values = self.controlled(design)
        weights, figures = self.weights(design), self.figures
        if design.density or design.strata or design.weighted:
            baselines = design.baselines or np.zeros(len(values))
            values = [
                weights * (value - baseline) + baseline if value.varies else value
                for value, baseline in zip(values, baselines, strict=True)
            ]
            figures = None if figures is None else weights * figures
        plain = not (design.slopes or design.density or design.strata or design.weighted)
        columns = self.payoffs if plain else self._columns(values, figures)
        return Estimator(self.driver, design, self.payoffs, weights, columns)


@dataclass(frozen=True)
class Estimator:
    driver: Driver
    design: Design
    payoffs: Node
    weights: Node
    by_path: Node
    """`[column]`: averaged over each group."""
    by_tile: Node | None = None
    """Further columns that come already summed over a tile's paths."""
    watched: tuple[Node, ...] = ()
    """Nodes that are read from each tile, for a figure that is not a mean."""

    @cached_property
    def program(self) -> Program:
        summed = [] if self.by_tile is None else [self.by_tile]
        return Program([self.payoffs, self.weights, self.by_path, *summed, *self.watched])

    @property
    def columns(self) -> int:
        return len(self.by_path) + (0 if self.by_tile is None else len(self.by_tile))

    @property
    def path_cost(self) -> tuple[float, int]:
        return self.workload.nanoseconds, self.workload.rows

    @cached_property
    def workload(self) -> Workload:
        program, layout = self.program, self.driver.layout
        path_cost = program.path_nanoseconds + drawing_nanoseconds(layout, self.design)
        drawing_calls = 12_000.0 * (1 + len(self.design.techniques))
        return Workload(program.rows, path_cost, program.tile_nanoseconds + drawing_calls)
