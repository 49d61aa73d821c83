"""Names for the columns of a tally, so that a figure is put in and read back by its name."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mcrisk.graph import Node, concatenate, constant, reshape
from mcrisk.graph.node import Shape
from mcrisk.montecarlo.estimation.estimate import Estimate, estimates
from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.numerics.arrays import Floats


@dataclass(frozen=True)
class Columns:
    """The layout of a tally: named figures of any shape, flattened and laid end to end.

    A figure that is reported is named by its dotted path in the result, such as `profile.ee`, and
    its elements are then `profile.ee.0`, `profile.ee.1`, and so on. Warnings use those paths.
    """

    shapes: Mapping[str, Shape]

    @classmethod
    def scalars(cls, *names: str) -> Self:
        """One column for each name."""
        return cls(dict.fromkeys(names, ()))

    def __add__(self, other: "Columns") -> "Columns":
        repeated = self.shapes.keys() & other.shapes.keys()
        assert not repeated, f"two figures share a name: {repeated}"
        return Columns({**self.shapes, **other.shapes})

    def __len__(self) -> int:
        return sum(map(math.prod, self.shapes.values()))

    def __contains__(self, name: str) -> bool:
        return name in self.shapes

    @cached_property
    def _spans(self) -> dict[str, slice]:
        spans, start = {}, 0
        for name, shape in self.shapes.items():
            spans[name] = slice(start, start + math.prod(shape))
            start = spans[name].stop
        return spans

    def span(self, name: str) -> slice:
        """The columns that a figure takes."""
        return self._spans[name]

    def paths(self, name: str) -> list[str]:
        """The dotted path of each of a figure's elements."""
        return [".".join([name, *map(str, index)]) for index in np.ndindex(self.shapes[name])]

    def split(self, table: Floats) -> dict[str, Floats]:
        """Cut `[column, ...]` into each figure's `[*shape, ...]`."""
        assert len(table) == len(self)
        return {
            name: table[self._spans[name]].reshape((*shape, *table.shape[1:]))
            for name, shape in self.shapes.items()
        }

    def join(self, **samples: Floats) -> Floats:
        """Lay each figure's `[*shape, sample]` out as `[column, sample]`: `split` in reverse."""
        assert samples.keys() == self.shapes.keys()
        return np.vstack(
            [samples[name].reshape(-1, samples[name].shape[-1]) for name in self.shapes]
        )

    def estimates(self, moments: Moments, confidence: float) -> "Estimates":
        """Every figure's estimates, from the moments of the columns."""
        return Estimates(self, estimates(moments, confidence))


@dataclass(frozen=True)
class Estimates:
    """An estimate for each column, read by the figure's name."""

    columns: Columns
    values: Sequence[Estimate]

    def __getitem__(self, name: str) -> Estimate:
        """The estimate of a figure that is one number."""
        (estimate,) = self.elements(name)
        return estimate

    def get(self, name: str) -> Estimate | None:
        """Likewise, or None if the run has no such figure."""
        return self[name] if name in self.columns else None

    def elements(self, name: str) -> list[Estimate]:
        """The estimates of a figure's elements, the last axis running fastest."""
        return list(self.values[self.columns.span(name)])


@dataclass(frozen=True, eq=False)
class ColumnNodes:
    """Named nodes of any shape, and the one node that holds them all as columns."""

    figures: Mapping[str, Node]

    @cached_property
    def columns(self) -> Columns:
        return Columns({name: node.shape for name, node in self.figures.items()})

    @cached_property
    def rows(self) -> Node:
        """`[column]`."""
        flat = [reshape(node, node.size) for node in self.figures.values()]
        return concatenate(flat) if flat else constant([])

    def plus(self, figures: Mapping[str, Node]) -> "ColumnNodes":
        """With further figures after these."""
        assert self.figures.keys().isdisjoint(figures), "two figures share a name"
        return ColumnNodes({**self.figures, **figures})


def estimates_by_name(samples: Mapping[str, Floats], confidence: float) -> Estimates:
    """Estimates of figures from independent samples of each, `[*shape, sample]`."""
    columns = Columns({name: table.shape[:-1] for name, table in samples.items()})
    return columns.estimates(Moments.of(columns.join(**samples)), confidence)
