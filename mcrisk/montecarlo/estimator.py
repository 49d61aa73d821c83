"""An estimator: the named figures that a run averages, under one sampling design."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from mcrisk.graph import Node, concatenate, constant, reshape
from mcrisk.graph.program import Program
from mcrisk.montecarlo.estimation.batching import Workload
from mcrisk.montecarlo.estimation.columns import Columns, flatten
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling.sampler import drawing_nanoseconds
from mcrisk.simulation.driver import Driver

_SAMPLER_CALL_NANOSECONDS = 12_000.0
"""Python's overhead on each tile: once for the draw, and once more for each technique."""


@dataclass(frozen=True)
class Estimator:
    """The figures that a run averages, by name, and the design that draws their paths.

    Build one with `of` or `Integrand.estimator`, add figures with `with_means` and
    `with_tile_sums`, and read a tally back through `columns`.
    """

    driver: Driver
    design: Design
    payoffs: Node
    """`[payoff column]`: values before any weight or control, for pilots and error checks."""
    weights: Node
    """Each path's weight. The figures are averaged as they stand, so they must include it."""
    by_path: Node
    """`[column]`: the figures that have a value on each path."""
    by_tile: Node | None = None
    """`[column]`: the figures that come already summed over a tile's paths, as adjoints do."""
    watched: tuple[Node, ...] = ()
    """Nodes that a plan reads from each tile itself, for a figure that is not a mean."""
    columns: Columns = Columns({})  # noqa: RUF009
    """The names of the columns of `by_path`, then of `by_tile`."""
    payoff_columns: Columns = Columns({})  # noqa: RUF009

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
        payoffs = payoffs or {}
        return cls(
            driver,
            design,
            flatten(payoffs) if payoffs else constant([]),
            weights,
            flatten(means),
            columns=Columns.of(means),
            payoff_columns=Columns.of(payoffs),
        )

    def with_means(self, means: Mapping[str, Node]) -> Self:
        """Add figures that have a value on each path, already multiplied by `weights`."""
        assert self.by_tile is None, "add the means before the tile sums"
        by_path = flatten({"": self.by_path, **means})
        return replace(self, by_path=by_path, columns=self.columns + Columns.of(means))

    def with_tile_sums(self, sums: Mapping[str, Node]) -> Self:
        """Add figures that are already weighted and summed over a tile's paths."""
        earlier = [] if self.by_tile is None else [self.by_tile]
        by_tile = concatenate([*earlier, flatten(sums)])
        return replace(self, by_tile=by_tile, columns=self.columns + Columns.of(sums))

    def path_values(self, name: str) -> Node:
        """What each path contributes to a figure's mean, weights and controls included."""
        return reshape(self.by_path[self.columns.span(name)], *self.columns.shapes[name])

    @cached_property
    def program(self) -> Program:
        summed = [] if self.by_tile is None else [self.by_tile]
        return Program([self.payoffs, self.weights, self.by_path, *summed, *self.watched])

    @property
    def column_count(self) -> int:
        return len(self.by_path) + (0 if self.by_tile is None else len(self.by_tile))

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
