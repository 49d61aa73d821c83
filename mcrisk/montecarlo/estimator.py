"""An estimator: the named figures that a run averages, under one sampling design."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from mcrisk.graph import Node
from mcrisk.graph.program import Program
from mcrisk.montecarlo.estimation.batching import Workload
from mcrisk.montecarlo.estimation.columns import ColumnNodes, Columns
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling.sampler import drawing_nanoseconds
from mcrisk.simulation.driver import Driver

_SAMPLER_CALL_NANOSECONDS = 12_000.0
"""Python's overhead on each tile: once for the draw, and once more for each technique."""


@dataclass(frozen=True)
class Estimator:
    """The figures that a run averages, by name, and the design that draws their paths.

    Add figures with `with_means` and `with_tile_sums`, and read a tally back through `columns`.
    """

    driver: Driver
    design: Design
    weights: Node
    """Each path's weight. The figures are averaged as they stand, so they must include it."""
    means: ColumnNodes
    """The figures that have a value on each path."""
    payoffs: ColumnNodes
    """Values before any weight or control, for pilots and for checks of the error."""
    tile_sums: ColumnNodes | None = None
    """The figures that come already summed over a tile's paths, as adjoints do."""
    watched: tuple[Node, ...] = ()
    """Nodes that a plan reads from each tile itself, for a figure that is not a mean."""

    @classmethod
    def of(
        cls,
        driver: Driver,
        design: Design,
        weights: Node,
        means: Mapping[str, Node],
        payoffs: Mapping[str, Node] | None = None,
    ) -> Self:
        """An estimator of the mean of each named node, of any shape."""
        return cls(driver, design, weights, ColumnNodes(means), ColumnNodes(payoffs or {}))

    def with_means(self, means: Mapping[str, Node]) -> Self:
        """Add figures that have a value on each path, already multiplied by `weights`."""
        return replace(self, means=self.means.plus(means))

    def with_tile_sums(self, sums: Mapping[str, Node]) -> Self:
        """Add figures that are already weighted and summed over a tile's paths."""
        return replace(self, tile_sums=(self.tile_sums or ColumnNodes({})).plus(sums))

    def drawn_by(self, design: Design) -> Self:
        """The same figures under another design, sharing this one's program."""
        other = replace(self, design=design)
        vars(other)["program"] = self.program
        return other

    def path_values(self, name: str) -> Node:
        """What each path contributes to a figure's mean, weights and controls included."""
        return self.means.figures[name]

    @cached_property
    def columns(self) -> Columns:
        """The layout of a tally: the means, then the tile sums."""
        return self.means.columns + self.tile_sums.columns if self.tile_sums else self.means.columns

    @cached_property
    def program(self) -> Program:
        summed = [self.tile_sums.rows] if self.tile_sums else []
        return Program([self.payoffs.rows, self.weights, self.means.rows, *summed, *self.watched])

    @property
    def path_cost(self) -> tuple[float, int]:
        """One path's nanoseconds by the cost model, and the numbers that it keeps in memory."""
        return self.workload.nanoseconds, self.workload.rows

    @cached_property
    def workload(self) -> Workload:
        program, layout = self.program, self.driver.layout
        path_cost = program.path_nanoseconds + drawing_nanoseconds(layout, self.design)
        drawing_calls = _SAMPLER_CALL_NANOSECONDS * (1 + len(self.design.techniques))
        return Workload(program.rows, path_cost, program.tile_nanoseconds + drawing_calls)
