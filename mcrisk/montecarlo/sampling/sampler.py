"""Puts the ways of drawing together: a source, strata, antithetic pairs, then importance."""

from dataclasses import dataclass

import numpy as np

from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling.importance import ImportanceSampler
from mcrisk.montecarlo.sampling.sobol import SobolNormals, sobol_nanoseconds
from mcrisk.montecarlo.sampling.standardised import standardise_motions
from mcrisk.montecarlo.sampling.stratified import Stratifier
from mcrisk.montecarlo.sampling.subspace import Subspace
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Key, Stream
from mcrisk.simulation.driver import Layout

# The cost model's prices, in nanoseconds.
_NORMAL_COST, _MIRROR_COST = 1.8, 0.6
_DIRECTION_COST_PER_NORMAL, _DIRECTION_COST = 0.5, 8.0
_STANDARDISING_COST, _SHUFFLE_COST = 10.0, 30.0


@dataclass(frozen=True)
class Block:
    """The paths of one tile: `groups` runs of `members` paths, each run from its own group."""

    first_group: int
    groups: int
    members: int
    first_member: int = 0

    @property
    def width(self) -> int:
        return self.groups * self.members


def drawing_nanoseconds(layout: Layout, design: Design) -> float:
    """The cost model's price of one path's normals."""
    each = sobol_nanoseconds(layout, design) if design.sobol else _NORMAL_COST
    each = 0.5 * each + _MIRROR_COST if design.antithetic else each
    each += _STANDARDISING_COST * design.matches_variances
    stratified = 1 + len(design.strata.further_directions) if design.strata else 0
    each_path = _SHUFFLE_COST * stratified * (stratified > 1)
    directions = len(design.density or ()) + stratified + bool(design.branch_share)
    each_path += directions * (_DIRECTION_COST_PER_NORMAL * layout.dimensions + _DIRECTION_COST)
    return each * layout.dimensions + each_path


class Sampler:
    """Fills tiles with normals and weights according to a design."""

    def __init__(self, layout: Layout, design: Design, key: Key, members: int, replicates: int):
        """Groups have `members` paths each; or there are `replicates` groups that keep growing."""
        self._key, self._design, self._layout = key, design, layout
        self._pair = 2 if design.antithetic else 1
        self._importance = self._stratifier = self._sobol = self._scrambles = None
        self.dimensions = layout.dimensions
        if layout.path_dimensions == 0:
            return
        if design.density:
            self._importance = ImportanceSampler(design.density, layout, design.branch_share)
            self.dimensions += self._importance.selectors
        if design.strata:
            count = members // self._pair
            self._stratifier = Stratifier(design.strata, Subspace(layout), count, design.rotate)
        if design.sobol:
            self._sobol = SobolNormals(layout, design, self.dimensions - layout.dimensions)
            if replicates:
                self._scrambles = self._sobol.scrambles(
                    (*key, "scramble"), replicates, design.rotate
                )

    def draw(self, normals: Floats, weights: Floats, block: Block, stream: Stream) -> None:
        """Fill `normals[dimension, path]` and `weights[path]`."""
        if self._design.antithetic:
            half = block.width // 2
            originals, their_weights = np.empty((self.dimensions, half)), np.empty(half)
            self._draw_originals(originals, their_weights, block, stream)
            normals[:, 0::2] = originals
            np.negative(originals, out=normals[:, 1::2])
            weights[0::2] = weights[1::2] = their_weights
        else:
            self._draw_originals(normals, weights, block, stream)
        if self._importance:
            self._importance.apply(normals, weights)
        if self._design.matches_variances and self._layout.path_dimensions:
            standardise_motions(normals, weights, self._layout)

    def _draw_originals(
        self, normals: Floats, weights: Floats, block: Block, stream: Stream
    ) -> None:
        """Pseudo-random or Sobol normals, stratified if asked, before any mirroring or shift."""
        weights.fill(1.0)
        if self._sobol is None:
            stream.fill_normals(normals)
        else:
            if self._scrambles is None:
                key = (*self._key, "scramble", block.first_group)
                seeds, rotations = self._sobol.scrambles(key, block.groups, self._design.rotate)
            else:
                # A last tile may run past the last replicate; those paths are never tallied.
                rows = (block.first_group + np.arange(block.groups)) % len(self._scrambles[0])
                seeds, rotations = self._scrambles[0][rows], self._scrambles[1][rows]
            self._sobol.fill(normals, stream, block.first_member // self._pair, seeds, rotations)
        if self._stratifier:
            self._stratifier.apply(normals, weights, stream)
